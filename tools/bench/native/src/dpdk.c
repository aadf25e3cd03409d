// SPDX-License-Identifier: GPL-2.0
/* DPDK's mempool as plain functions. Its get and put are inlined into them. */

#define _GNU_SOURCE
#include <rte_config.h>

#include <rte_eal.h>
#include <rte_lcore.h>
#include <rte_mempool.h>
#include <sched.h>
#include <stdio.h>

int dpdk_start(void)
{
	static char *arguments[] = { "bench", "--no-huge", "--no-pci", "--no-shconf", "--no-telemetry",
				     "-m", "64", "--log-level", "error", "-l", NULL };
	static char cpu[16];

	/* One core of its own, so that it starts no workers. */
	snprintf(cpu, sizeof(cpu), "%d", sched_getcpu());
	arguments[RTE_DIM(arguments) - 1] = cpu;
	return rte_eal_init(RTE_DIM(arguments), arguments);
}

struct rte_mempool *dpdk_create(const char *driver, unsigned int blocks, unsigned int block_size,
				unsigned int cache)
{
	static unsigned int pools;
	char name[RTE_MEMPOOL_NAMESIZE];
	struct rte_mempool *pool;

	snprintf(name, sizeof(name), "pool%u", pools++);
	pool = rte_mempool_create_empty(name, blocks, block_size, cache, 0, SOCKET_ID_ANY,
					RTE_MEMPOOL_F_NO_IOVA_CONTIG);
	if (!pool || rte_mempool_set_ops_byname(pool, driver, NULL) ||
	    rte_mempool_populate_default(pool) < 0) {
		rte_mempool_free(pool);
		return NULL;
	}
	return pool;
}

void *dpdk_get(struct rte_mempool *pool)
{
	void *block;

	return rte_mempool_get(pool, &block) ? NULL : block;
}

void dpdk_put(struct rte_mempool *pool, void *block)
{
	rte_mempool_put(pool, block);
}
