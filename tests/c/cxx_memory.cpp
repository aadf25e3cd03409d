// SPDX-License-Identifier: GPL-2.0
// Stashes, objects and containers in C++, and that their fast paths leave the heap alone.
#include "cxx.hpp"

#include <atomic>
#include <linux/rtpart.h>
#include <set>

static std::atomic<int> allocations;

// The sanitizers have their own.
#ifndef SANITIZED
__attribute__((noinline)) void *operator new(std::size_t size) { return ++allocations, malloc(size); }
__attribute__((noinline)) void operator delete(void *memory) noexcept { free(memory); }
__attribute__((noinline)) void operator delete(void *memory, std::size_t) noexcept { free(memory); }
#endif

// Takes all that the stash can give, which must be different blocks, and counts them.
static std::size_t drain(rtpart::Stash &stash)
{
	std::vector<rtpart::StashBlock> held;
	std::set<const std::byte *> starts;

	while (auto block = stash.get()) {
		REQUIRE(starts.insert(block->data()).second && block->size() == BLOCK_SIZE);
		std::fill(block->begin(), block->end(), std::byte{1});
		held.push_back(*std::move(block));
	}
	return held.size();
}

static void a_stash_refills_and_gives_its_surplus_back()
{
	const auto pool = create(32);
	auto stash = *pool.stash(4);
	const std::byte *newest = stash.get()->data();

	REQUIRE(stash.get()->data() == newest && out(pool) == 4);
	EQUAL(drain(stash), 32);
	REQUIRE(out(pool) <= 8);
	stash = {};
	EQUAL(out(pool), 0);
	REFUSED(invalid_parameter, stash.get());
}

static void a_stash_is_its_first_users_and_its_blocks_go_anywhere()
{
	const auto pool = create(8);
	auto stash = *pool.stash(4);
	rtpart::StashBlock dropped, kept;

	std::thread([&] { dropped = *stash.get(), kept = *stash.get(); }).join();
	// This one gets the stack and the thread-local data of the last.
	std::thread([&] {
		EQUAL(rtpart::cause(stash.get().error()), RTPART_CAUSE_OTHER_THREAD);
		dropped.reset();
	}).join();
	EQUAL(out(pool), 3);
	stash = {};
	kept[0] = std::byte{1};
	EQUAL(out(pool), 1);
	kept.reset();
	EQUAL(out(pool), 0);
}

static void a_consumers_stash_takes_blocks_in()
{
	const auto pool = create(64), other = create(1);
	auto own = *pool.stash(4);
	std::array<rtpart::StashBlock, 8> slots;
	std::atomic<unsigned> sent{0}, taken{0};
	constexpr unsigned total = 2000;

	std::thread consumer([&] {
		auto stash = *pool.stash(4);

		for (unsigned n = 0; n < total; taken = ++n) {
			while (sent == n)
				std::this_thread::yield();
			REQUIRE(slots[n % 8][0] == std::byte(n));
			n % 5 ? stash.put(std::move(slots[n % 8])) : slots[n % 8].reset();
		}
	});
	for (unsigned n = 0; n < total; sent = ++n) {
		while (n - taken == 8)
			std::this_thread::yield();
		slots[n % 8] = *own.get();
		slots[n % 8][0] = std::byte(n);
	}
	consumer.join();
	own.put(*other.stash(1)->get());
	own.put({});
	REQUIRE(out(other) == 0 && drain(own) == 64);
}

static void a_stashs_block_can_be_handed_on()
{
	const auto pool = create(4);
	auto stash = *pool.stash(4);
	const auto reader = *pool.reader(0);

	EQUAL(*stash.get()->publish(9), 1);
	const rtpart::Block adopted = *pool.adopt(*stash.get()->into_handle());
	EQUAL(drain(stash), 2);
	EQUAL(reader.get()->tag(), 9);
	EQUAL(drain(stash), 3);
	REFUSED(invalid_block, rtpart::StashBlock().publish());
}

static void one_that_somebody_else_has_returned_is_not_given_twice()
{
	const auto pool = create(2);
	auto stash = *pool.stash(2);
	rtpart::StashBlock block = *stash.get();

	in_child([&, start = block.data()] { WORKS(partition_ret_blk(pool.id(), start)); });
	const rtpart::Block again = *pool.get();
	block.reset();
	EQUAL(drain(stash), 1);
}

static void one_outlives_its_stash_and_its_partition()
{
	const auto pool = create(4);
	auto stash = *pool.stash(2);

	// So the get is served inline.
	stash.put(*create(1).stash(1)->get());
	rtpart::StashBlock block = *stash.get();
	REQUIRE(!pool.remove(RTPART_FORCED_DELETE));
	REFUSED(object_deleted, stash.get());
	stash = {};
	const auto next = create(4);
	auto successor = *next.stash(2);
	block[0] = std::byte{1};
	successor.put(std::move(block));
	EQUAL(drain(successor), 4);
}

struct Counted {
	explicit Counted(int *counter) : living(counter) { ++*living; }
	~Counted() { --*living; }
	int *living;
};

static void an_object_lives_in_a_block()
{
	struct alignas(128) Aligned {};
	const auto pool = create(1, 192);
	int living = 0;
	auto object = *rtpart::make_unique<const Counted>(pool, &living);

	REQUIRE(living == 1 && static_cast<const void *>(object.get()) == pool.area()->start);
	REFUSED(no_more_memory, rtpart::make_unique<int>(pool));
	EQUAL(rtpart::cause(rtpart::make_unique<Aligned>(pool).error()), RTPART_CAUSE_DOES_NOT_FIT);
	REFUSED(invalid_block_size, (rtpart::make_unique<std::array<char, 193>>(pool)));
	object.reset();
	REQUIRE(living == 0 && out(pool) == 0);
#ifdef __cpp_exceptions
	try {
		(void)rtpart::make_unique<std::vector<char>>(pool, SIZE_MAX);
	} catch (const std::length_error &) {
		living = -1;
	}
	REQUIRE(living == -1 && out(pool) == 0);
#endif
}

static void a_resource_picks_the_smallest_block_that_will_do()
{
	const auto large = create(2, 1024), small = create(1, 72);
	rtpart::MemoryResource pools({large, small}, std::pmr::new_delete_resource());
	{
		std::pmr::vector<char> first(72, &pools);
		REQUIRE(out(small) == 1 && out(large) == 0);
		std::pmr::vector<char> second(8, &pools), third(2000, &pools);
		REQUIRE(out(small) == 1 && out(large) == 1);
	}
	void *aligned = pools.allocate(8, 16);
	REQUIRE(out(small) == 0 && out(large) == 1);
	pools.deallocate(aligned, 8, 16);
	EQUAL(out(large), 0);
#ifdef __cpp_exceptions
	try {
		FAIL("it gave %p", rtpart::MemoryResource{small}.allocate(73, 1));
	} catch (const std::bad_alloc &) {
	}
#endif
}

static void a_child_frees_and_destroys_nothing_of_its_parents()
{
	const auto pool = create(8);
	rtpart::MemoryResource resource({pool}, std::pmr::new_delete_resource());
	std::pmr::vector<char> text(8, &resource);
	int living = 0;
	auto object = *rtpart::make_unique<Counted>(pool, &living);
	auto stash = *pool.stash(2);
	rtpart::StashBlock block = *stash.get();

	in_child([&] {
		REQUIRE(!block && block.size() == 0);
		REFUSED(illegal_use, stash.get());
		block = {};
		stash = {};
		object.reset();
		text.resize(16);
		EQUAL(living, 1);
		REQUIRE(!has_module() || out(pool) == 4);
	});
	EQUAL(drain(stash), 5);
}

static void the_real_time_path_allocates_nothing()
{
	const auto pool = create(8);
	auto stash = *pool.stash(2);
	const auto reader = *pool.reader(1);
	rtpart::MemoryResource resource{pool};
	const int before = allocations;

	REQUIRE(pool.adopt(*pool.get_wait(1s)->into_handle())->publish() && reader.get(1s));
	REQUIRE(stash.get()->publish() && reader.try_get() && reader.try_get().error() == Status::timeout);
	REQUIRE(rtpart::make_unique<int>(pool) && std::pmr::vector<int>(4, &resource).size() == 4);
	EQUAL(allocations, before);
}

TESTS(BOTH_ANYWHERE(a_stash_refills_and_gives_its_surplus_back),
      BOTH_ANYWHERE(a_stash_is_its_first_users_and_its_blocks_go_anywhere),
      BOTH_ANYWHERE(a_consumers_stash_takes_blocks_in), BOTH_ANYWHERE(a_stashs_block_can_be_handed_on),
      BOTH_PATHS(one_that_somebody_else_has_returned_is_not_given_twice),
      BOTH_ANYWHERE(one_outlives_its_stash_and_its_partition), BOTH_ANYWHERE(an_object_lives_in_a_block),
      BOTH_ANYWHERE(a_resource_picks_the_smallest_block_that_will_do),
      BOTH_ANYWHERE(a_child_frees_and_destroys_nothing_of_its_parents),
      BOTH_ANYWHERE(the_real_time_path_allocates_nothing))
