// SPDX-License-Identifier: GPL-2.0 OR MIT
// Part of <rtpart.hpp>: a partition that is mapped into this process.
#ifndef RTPART_PARTITION_HPP
#define RTPART_PARTITION_HPP

#include "reader.hpp"
#include "stash.hpp"

namespace rtpart {

/// This process's mapping of all of a partition's blocks.
struct Area {
	std::byte *start;
	std::size_t length;
};

/// Names a partition. It is cheap to copy, any thread or forked child may use it, and destroying it
/// deletes nothing. Its id() is for the C functions.
class Partition {
public:
	Partition() noexcept = default;

	/// Finds a partition by name, on this node or else another, and maps it.
	static Result<Partition> open(std::string_view name)
	{
		std::size_t block_size = 0;
		PartId id = 0;

		if (rtpart_status status =
			    partition_ident(detail::c_name(name).c_str(), RTPART_ALL_NODES, &id, &block_size))
			return detail::Failure(status);
		return from_id(id);
	}

	/// Maps the partition with this id.
	static Result<Partition> from_id(PartId id) noexcept
	{
		Partition partition;

		partition.id_ = id;
		if (rtpart_status status = rtpart_prepare(id))
			return detail::Failure(status);
		Result<rtpart_partition_info> info = partition.info();
		if (!info)
			return info.failure();
		partition.block_size_ = static_cast<std::size_t>(info->block_size);
		partition.blocks_ = info->blocks;
		return partition;
	}

	PartId id() const noexcept { return id_; }
	std::size_t block_size() const noexcept { return block_size_; }
	std::size_t blocks() const noexcept { return blocks_; }

	/// Does the work of this thread's first use now, before a real-time loop.
	[[nodiscard]] std::error_code prepare() const noexcept
	{
		return detail::Failure(rtpart_prepare(id_)).error();
	}

	/// Takes a free block. It never waits.
	Result<Block> get() const noexcept
	{
		void *block = nullptr;

		if (rtpart_status status = partition_get_blk(id_, &block))
			return detail::Failure(status);
		return Block(id_, block, block_size_);
	}

	/// Takes a block, and waits for one. Unless the time-out is 0, it is a cancellation point.
	Result<Block> get_wait(Timeout timeout = {}) const
	{
		void *block = nullptr;

		if (rtpart_status status = rtpart_get_wait(id_, timeout.ns(), &block))
			return detail::Failure(status);
		return Block(id_, block, block_size_);
	}

	/// Takes over the block that `handle` names.
	Result<Block> adopt(const Handle &handle) const noexcept
	{
		void *block = nullptr;

		if (handle.id != id_)
			return detail::Failure(Status::invalid_block);
		if (rtpart_status status = rtpart_adopt(&handle, &block))
			return detail::Failure(status);
		return Block(id_, block, block_size_);
	}

	/// Sets `count` blocks aside for one thread, all or none.
	Result<Stash> stash(std::uint32_t count) const noexcept
	{
		rtpart_stash *stash = nullptr;

		if (rtpart_status status = rtpart_stash_open(id_, count, &stash))
			return detail::Failure(status);
		return Stash(stash);
	}

	Result<Reader> reader(std::uint32_t depth) const { return Reader::open(id_, block_size_, depth); }

	/// A descriptor for an event loop, which is readable while a block is free.
	Result<Descriptor> poll_fd() const noexcept
	{
		int fd = -1;

		if (rtpart_status status = rtpart_poll_fd(id_, &fd))
			return detail::Failure(status);
		return Descriptor(fd);
	}

	/// The mapping lasts until the partition is deleted. A block's offset is the same in every process.
	Result<Area> area() const noexcept
	{
		std::size_t length = 0;
		void *start = nullptr;

		if (rtpart_status status = rtpart_area(id_, &start, &length))
			return detail::Failure(status);
		return Area{static_cast<std::byte *>(start), length};
	}

	/// Its attributes and counters. It is not for a real-time loop.
	Result<rtpart_partition_info> info() const noexcept
	{
		rtpart_partition_info info{};

		info.size = sizeof(info);
		if (rtpart_status status = rtpart_info(id_, &info))
			return detail::Failure(status);
		return info;
	}

	/// Deletes it, unless a block is out. With RTPART_FORCED_DELETE, it does so anyway.
	[[nodiscard]] std::error_code remove(std::uint32_t options = 0) const noexcept
	{
		return detail::Failure(partition_delete(id_, options)).error();
	}

private:
	PartId id_ = 0;
	std::size_t block_size_ = 0;
	std::size_t blocks_ = 0;
};

} // namespace rtpart

#endif
