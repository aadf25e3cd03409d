// SPDX-License-Identifier: GPL-2.0
// Partitions, blocks, handles, readers and errors in C++.
#include "cxx.hpp"

#include <linux/rtpart.h>
#include <poll.h>
#include <sys/resource.h>

static_assert(!std::is_copy_constructible_v<rtpart::Block> &&
	      std::is_nothrow_move_assignable_v<rtpart::Block>);
static_assert(std::is_same_v<decltype(rtpart::ReaderBlock().data()), const std::byte *>);
static_assert(rtpart::Timeout(2ms).ns() == 2'000'000 && rtpart::Timeout(-1s).ns() == 0);
static_assert(rtpart::Timeout(std::chrono::hours::max()).ns() < 0);

static void a_block_goes_back_once_however_it_is_moved()
{
	const auto pool = create(2);
	{
		rtpart::Block first = *pool.get(), second = *pool.get();

		REFUSED(no_more_memory, pool.get());
		EQUAL(first.end() - first.begin(), BLOCK_SIZE);
		second[3] = std::byte{7};
		first = std::move(second);
		REQUIRE(first[3] == std::byte{7} && !second && second.size() == 0);
		EQUAL(out(pool), 1);
		REQUIRE(pool.remove() == Status::partition_in_use);

		void *raw = pool.get()->release();
		EQUAL(out(pool), 2);
		rtpart::Block(pool.id(), raw, pool.block_size()).reset();
		EQUAL(out(pool), 1);
	}
	REQUIRE(!pool.remove());
	REFUSED(object_deleted, pool.get());
}

static void the_builders_words_arrive()
{
	static std::uint64_t own[64];
	rtpart::Builder builder(NAME);
	const auto pool =
		*builder.contiguous(8).memory(own, sizeof(own)).block_size(48).mode(0640).readers(3).create();
	const auto info = *rtpart::Partition::open(NAME)->info();

	REQUIRE(info.id == pool.id() && info.mode == 0640 && info.readers == 3 && pool.blocks() == 10);
	REQUIRE(pool.area()->start == reinterpret_cast<std::byte *>(own) && pool.area()->length == 480);
	EQUAL(builder.open_or_create()->id(), pool.id());
	REFUSED(name_exists, builder.unique_name().create());
	REFUSED(invalid_block_size, builder.block_size(64).open_or_create());
	REFUSED(invalid_parameter, rtpart::Partition::open(std::string_view(NAME "\0x", sizeof(NAME) + 1)));
}

static void an_error_keeps_its_cause()
{
	const auto pool = create(2);
	const std::error_code first = pool.reader(3).error(), second = pool.stash(0).error();

	REQUIRE(first == Status::invalid_parameter && second == Status::invalid_parameter &&
		first != Status::timeout);
	EQUAL(rtpart::cause(first), RTPART_CAUSE_DEPTH);
	EQUAL(rtpart::cause(second), RTPART_CAUSE_EMPTY_STASH);
	REQUIRE(first.message().find("INVALID_PARAMETER: a reader's depth") == 0);
	REQUIRE(!pool.get().error());
}

static void a_failure_has_no_value()
{
#ifdef __cpp_exceptions
	try {
		rtpart::Partition::open(NAME).value();
	} catch (const std::system_error &error) {
		REQUIRE(error.code() == Status::name_not_found);
		return;
	}
	FAIL("%s", "nothing was thrown");
#else
	in_child([] {
		signal(SIGABRT, [](int) { _exit(0); });
		close(2);
		rtpart::Partition::open(NAME).value();
		_exit(1);
	});
#endif
}

static void a_wait_ends_with_a_block_or_its_time()
{
	const auto pool = create(1);
	rtpart::Block held = *pool.get();
	const auto start = std::chrono::steady_clock::now();

	REFUSED(timeout, pool.get_wait(0.02s));
	REQUIRE(std::chrono::steady_clock::now() - start >= 19ms);
	std::thread waiter([&] { REQUIRE(pool.get_wait()); });
	while (pool.info()->waiters == 0)
		std::this_thread::sleep_for(1ms);
	held.reset();
	waiter.join();
	EQUAL(out(pool), 0);
}

static void a_handle_works_once_and_in_its_own_partition()
{
	const auto pool = create(2), other = create(2);
	rtpart::Block block = *pool.get();
	const std::byte *start = block.data();
	const rtpart::Handle handle = *block.into_handle();

	REFUSED(invalid_block, block.into_handle());
	REFUSED(invalid_block, other.adopt(handle));
	REQUIRE(pool.adopt(handle)->data() == start);
	REFUSED(invalid_block, pool.adopt(handle));
	EQUAL(out(pool), 0);
}

static void readers_share_a_block_that_outlives_them()
{
	const auto pool = create(4);
	auto deep = *pool.reader(0), shallow = *rtpart::Reader::open(NAME, 1);
	const rtpart::Descriptor events = *deep.poll_fd();
	pollfd readable{events.get(), POLLIN, 0};

	REFUSED(timeout, deep.try_get());
	EQUAL(poll(&readable, 1, 0), 0);
	for (std::uint64_t tag : {1, 2}) {
		rtpart::Block block = *pool.get();

		std::fill(block.begin(), block.end(), std::byte(tag));
		REQUIRE(*block.publish(tag) == 2 && !block);
	}
	EQUAL(poll(&readable, 1, -1), 1);
	EQUAL(deep.get(1s)->tag(), 1);
	rtpart::ReaderBlock kept = *shallow.get();
	EQUAL(shallow.missed(), 1);
	deep = {};
	shallow = {};
	REQUIRE(out(pool) == 1 && kept.tag() == 2 && kept[kept.size() - 1] == std::byte{2});
	kept.reset();
	REQUIRE(out(pool) == 0 && *pool.get()->publish() == 0);
}

static void a_child_frees_nothing_of_its_parents()
{
	const auto pool = create(4);
	auto reader = *pool.reader(1);

	REQUIRE(pool.get()->publish());
	rtpart::ReaderBlock read = *reader.get();
	rtpart::Block block = *pool.get();
	for (bool has_attached : {false, true}) {
		in_child([&] {
			REQUIRE(!has_attached || !has_module() || pool.get());
			REFUSED(invalid_block, block.publish());
			REFUSED(invalid_block, block.into_handle());
			block = {};
			read = {};
			reader = {};
		});
		EQUAL(out(pool), 2);
	}
	EQUAL(*block.publish(), 1);
}

static void a_block_is_not_lost_while_no_descriptor_is_free()
{
	const auto pool = create(2);
	rtpart::Block block = *pool.get();
	rlimit old, none;

	REQUIRE(!getrlimit(RLIMIT_NOFILE, &old));
	none = {0, old.rlim_max};
	closefrom(3);
	REQUIRE(!setrlimit(RLIMIT_NOFILE, &none));
	block.reset();
	REQUIRE(!setrlimit(RLIMIT_NOFILE, &old));
	const std::array<rtpart::Block, 2> all = {*pool.get(), *pool.get()};
}

TESTS(BOTH_ANYWHERE(a_block_goes_back_once_however_it_is_moved), ONCE_ANYWHERE(the_builders_words_arrive),
      ONCE_ANYWHERE(an_error_keeps_its_cause), ONCE_ANYWHERE(a_failure_has_no_value),
      BOTH_ANYWHERE(a_wait_ends_with_a_block_or_its_time),
      BOTH_ANYWHERE(a_handle_works_once_and_in_its_own_partition),
      BOTH_ANYWHERE(readers_share_a_block_that_outlives_them),
      BOTH_ANYWHERE(a_child_frees_nothing_of_its_parents),
      BOTH_PATHS(a_block_is_not_lost_while_no_descriptor_is_free))
