/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The workloads of src/strides.rs, for a contender in C. Its file defines pool_create(), pool_enter(),
 * pool_leave(), get(), put(), get_bulk(), put_bulk() and NAME, and then includes this one.
 */
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

/* As in src/strides.rs. */
enum { BURST = 64, BULK = 32, STRIDE = 2048, PARCEL = 16, PARCELS = 16 };
enum { EMPTY, FULL, LAST };

struct parcel {
	_Alignas(128) atomic_uchar state;
	void *blocks[PARCEL];
};

static inline void *used(void *block)
{
	__asm__ volatile("" : : "r"(block) : "memory");
	return block;
}

static inline void relax(void)
{
#ifdef __x86_64__
	__builtin_ia32_pause();
#else
	__asm__ volatile("isb");
#endif
}

static void *take(void *local)
{
	return get(local);
}

static void give(void *local, void *block)
{
	put(local, block);
}

static void pairs(void *local)
{
	for (int i = 0; i < STRIDE; i++)
		put(local, used(get(local)));
}

static void bursts(void *local)
{
	void *held[BURST];

	for (int burst = 0; burst < STRIDE / BURST; burst++) {
		for (int i = 0; i < BURST; i++)
			held[i] = used(get(local));
		for (int i = 0; i < BURST; i++)
			put(local, held[i]);
	}
}

static void bulks(void *local)
{
	void *held[BULK];

	for (int bulk = 0; bulk < STRIDE / BULK; bulk++) {
		get_bulk(local, held, BULK);
#pragma GCC unroll BULK
		for (int i = 0; i < BULK; i++)
			used(held[i]);
		put_bulk(local, held, BULK);
	}
}

static void churn(void *local, void **held, const uint16_t *picks)
{
	for (int i = 0; i < STRIDE; i++) {
		void **place = held + picks[i];

		put(local, *place);
		*place = used(get(local));
	}
}

static void produce(void *local, struct parcel *queue, bool touches)
{
	for (int n = 0; n < STRIDE / PARCEL; n++) {
		struct parcel *parcel = queue + n % PARCELS;
		void *blocks[PARCEL];

		for (int i = 0; i < PARCEL; i++) {
			uint64_t *line = blocks[i] = used(get(local));

			for (int word = 0; touches && word < 8; word++)
				line[word] = i;
		}
		while (atomic_load_explicit(&parcel->state, memory_order_acquire) != EMPTY)
			relax();
		__builtin_memcpy(parcel->blocks, blocks, sizeof(blocks));
		atomic_store_explicit(&parcel->state, FULL, memory_order_release);
	}
}

static size_t consume(void *local, struct parcel *queue, bool touches)
{
	uint64_t sum = 0;

	for (size_t n = 0;; n++) {
		struct parcel *parcel = queue + n % PARCELS;
		void *blocks[PARCEL];
		int state;

		while ((state = atomic_load_explicit(&parcel->state, memory_order_acquire)) == EMPTY)
			relax();
		__builtin_memcpy(blocks, parcel->blocks, sizeof(blocks));
		atomic_store_explicit(&parcel->state, EMPTY, memory_order_release);
		if (state == LAST) {
			used((void *)sum);
			return n * PARCEL;
		}
		for (int i = 0; i < PARCEL; i++) {
			for (int word = 0; touches && word < 8; word++)
				sum ^= ((uint64_t *)blocks[i])[word];
			put(local, blocks[i]);
		}
	}
}

/* Calls in src/in_c.rs. */
const struct {
	void *(*create)(unsigned int blocks, unsigned int block_size, unsigned int cache);
	void *(*enter)(void *pool, unsigned int cache);
	void (*leave)(void *local);
	typeof(take) *take;
	typeof(give) *give;
	typeof(pairs) *pairs, *bursts, *bulks;
	typeof(churn) *churn;
	typeof(produce) *produce;
	typeof(consume) *consume;
} NAME = { pool_create, pool_enter, pool_leave, take, give, pairs, bursts, bulks, churn, produce, consume };
