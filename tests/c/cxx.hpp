// SPDX-License-Identifier: GPL-2.0
// What the tests of <rtpart.hpp> have in common. They compile with and without exceptions.
#include <array>
#include <rtpart.hpp>
#include <thread>
#include <vector>

#include "cases.h"

using namespace std::chrono_literals;
using rtpart::Status;

#define REFUSED(status, result) EQUAL((result).error().default_error_condition().value(), int(Status::status))

inline rtpart::Partition create(std::size_t blocks, std::size_t size = BLOCK_SIZE)
{
	rtpart::Builder builder(NAME);

	return *builder.contiguous(blocks * size).block_size(size).direct(path).reclaim().readers(2).create();
}

inline std::uint32_t out(const rtpart::Partition &pool) { return pool.info()->out; }

template <class Work> void in_child(Work work)
{
	const pid_t child = fork();

	if (child == 0) {
		work();
		_exit(0);
	}
	REQUIRE(child > 0 && succeeds(child));
}
