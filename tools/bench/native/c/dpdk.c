// SPDX-License-Identifier: GPL-2.0
/* DPDK's mempool on its default driver, the ring. */

#define _GNU_SOURCE
#include <rte_config.h>

#include <err.h>
#include <pthread.h>
#include <rte_eal.h>
#include <rte_lcore.h>
#include <rte_mempool.h>
#include <rte_version.h>
#include <stdio.h>

#define MUST(call) do { if (unlikely(call)) errx(1, "DPDK: %s", #call); } while (0)

/* With one core of its own, it starts no workers. */
static void *start(void *unused)
{
	static char cpu[16];
	static char *arguments[] = { "bench", "--no-huge", "--no-pci", "--no-shconf", "--no-telemetry",
				     "-m", "64", "--log-level", "error", "-l", cpu };

	snprintf(cpu, sizeof(cpu), "%d", sched_getcpu());
	MUST(rte_eal_init(RTE_DIM(arguments), arguments) < 0);
	printf("# %s.\n", rte_version());
	fflush(stdout);
	return unused;
}

static void *pool_create(unsigned int blocks, unsigned int block_size, unsigned int cache)
{
	static unsigned int pools;
	char name[RTE_MEMPOOL_NAMESIZE];
	pthread_t starter;

	/* DPDK pins the thread that starts it. */
	if (!pools)
		MUST(pthread_create(&starter, NULL, start, NULL) || pthread_join(starter, NULL));
	snprintf(name, sizeof(name), "pool%u", pools++);
	return rte_mempool_create(name, blocks, block_size, cache, 0, NULL, NULL, NULL, NULL,
				  SOCKET_ID_ANY, RTE_MEMPOOL_F_NO_IOVA_CONTIG);
}

/* Only a registered thread has a cache. */
static void *pool_enter(void *pool, __rte_unused unsigned int cache)
{
	MUST(rte_thread_register());
	return pool;
}

static void pool_leave(__rte_unused void *pool)
{
	rte_thread_unregister();
}

static __rte_always_inline void *get(struct rte_mempool *pool)
{
	void *block;

	MUST(rte_mempool_get(pool, &block));
	return block;
}

#define put			rte_mempool_put
#define get_bulk(...)		MUST(rte_mempool_get_bulk(__VA_ARGS__))
#define put_bulk		rte_mempool_put_bulk
#define NAME			dpdk_mempool
#include "strides.h"
