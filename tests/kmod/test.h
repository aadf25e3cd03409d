/* SPDX-License-Identifier: GPL-2.0 */
#ifndef RTPART_TEST_H
#define RTPART_TEST_H

#include <linux/rtpart_driver.h>

#define NAME		"driver-test"
#define BLOCKS		8
#define BLOCK_BYTES	64

/* A failed expectation fails the case, which goes on. These work in any context. */
void expect_equal(u64 got, u64 wanted, const char *what, int line);

#define EQUAL(got, wanted)	expect_equal(got, wanted, #got, __LINE__)
#define EXPECT(condition)	expect_equal(!!(condition), true, #condition, __LINE__)
#define GIVES(status, call)	expect_equal(call, RTPART_##status, #call, __LINE__)

/* Whether the call gave RTPART_OK, which is expected. */
#define WORKS(call) ({						\
	unsigned int status_ = (call);				\
	expect_equal(status_, RTPART_OK, #call, __LINE__);	\
	status_ == RTPART_OK;					\
})

/* A partition of BLOCKS blocks, with a reference to it. */
struct pool {
	u64 pid;
	struct rtpart_ref *ref;
};

bool pool_create(struct pool *pool, u32 options);
/* Expects that exactly BLOCKS different blocks can be had, and deletes it. */
void pool_finish(struct pool *pool);

/* Whether anybody has requested the page at this physical address. */
bool is_claimed(u64 address);

void run_in_hardirq(void (*function)(void *), void *argument);

/* The cases. Their argument is the number that was written to their file. */
void own_memory(u64 options);
void statuses(u64 options);
void physical(u64 address);
void under_locks(u64 address);
void delete_in_open(u64 pid);
void device_in_open(u64 address);
void publish(u64 options);
void hardirq(u64 options);
void nmi(u64 options);
void softirq(u64 options);
void atomic_sections(u64 options);
void reference_in_hardirq(u64 options);
void publish_in_hardirq(u64 options);
void reference_after_delete(u64 options);
void interrupt_storm(u64 options);
void hold_block(u64 pid);
void return_held_block(u64 unused);
void add_device(u64 address);
void add_wide_device(u64 address);
void remove_device(u64 unused);
void claim_in_removal(u64 address);
void leave_region(u64 address);
void add_drivers(u64 probes_fail);
void remove_drivers(u64 unused);

/* Undo what a process left half done. */
void unpublish(void);
void drop_held_block(void);

#endif /* RTPART_TEST_H */
