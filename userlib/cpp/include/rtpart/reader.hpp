// SPDX-License-Identifier: GPL-2.0 OR MIT
// Part of <rtpart.hpp>: readers, which each get every block that is published.
#ifndef RTPART_READER_HPP
#define RTPART_READER_HPP

#include <memory>
#include <string_view>

#include "block.hpp"
#include "waiting.hpp"

namespace rtpart {

namespace detail {

// A name as the C functions take it. They would cut one with a zero byte short, so it becomes a bad one.
inline std::string c_name(std::string_view name)
{
	return std::string(name.find('\0') == name.npos ? name : "");
}

} // namespace detail

/// A block that a Reader has got. Destroying it returns it, and until then the reader stays open.
/// In a forked child, destroying it does nothing.
class ReaderBlock : public detail::Bytes<ReaderBlock> {
public:
	ReaderBlock() noexcept = default;
	ReaderBlock(ReaderBlock &&other) noexcept { swap(other); }

	ReaderBlock &operator=(ReaderBlock &&other) noexcept
	{
		ReaderBlock(std::move(other)).swap(*this);
		return *this;
	}

	~ReaderBlock()
	{
		if (data_)
			rtpart_reader_ret(reader_.get(), data_);
	}

	const std::byte *data() const noexcept { return static_cast<const std::byte *>(data_); }
	std::size_t size() const noexcept { return size_; }

	/// What the publisher gave with it.
	std::uint64_t tag() const noexcept { return tag_; }

	/// Returns it now.
	void reset() noexcept { ReaderBlock().swap(*this); }

	void swap(ReaderBlock &other) noexcept
	{
		reader_.swap(other.reader_);
		std::swap(data_, other.data_);
		std::swap(size_, other.size_);
		std::swap(tag_, other.tag_);
	}

private:
	friend class Reader;

	std::shared_ptr<rtpart_reader> reader_;
	const void *data_ = nullptr;
	std::size_t size_ = 0;
	std::uint64_t tag_ = 0;
};

/// Gets each block that is published while it is open. Threads may share it, and a forked child
/// opens its own.
///
/// With depth 0 it misses nothing, and needs write permission. With depth N, at most N blocks wait for it,
/// older ones are missed, and it can have N more in hand.
class Reader {
public:
	Reader() noexcept = default;
	Reader(Reader &&) noexcept = default;
	Reader &operator=(Reader &&) noexcept = default;

	/// Finds a partition by name, on this node or else another, and opens a reader of it.
	static Result<Reader> open(std::string_view name, std::uint32_t depth)
	{
		std::size_t block_size = 0;
		PartId id = 0;

		if (rtpart_status status =
			    partition_ident(detail::c_name(name).c_str(), RTPART_ALL_NODES, &id, &block_size))
			return detail::Failure(status);
		return open(id, block_size, depth);
	}

	/// Takes the oldest block. If none comes in time, the error is Status::timeout.
	/// Unless the time-out is 0, it is a cancellation point.
	Result<ReaderBlock> get(Timeout timeout = {}) const
	{
		ReaderBlock block;

		if (rtpart_status status =
			    rtpart_reader_get(reader_.get(), timeout.ns(), &block.data_, &block.tag_))
			return detail::Failure(status);
		block.reader_ = reader_;
		block.size_ = block_size_;
		return block;
	}

	/// A get that never waits.
	Result<ReaderBlock> try_get() const noexcept { return get(std::chrono::seconds(0)); }

	/// A descriptor for an event loop, which is readable while a block waits.
	Result<Descriptor> poll_fd() const noexcept
	{
		int fd = -1;

		if (rtpart_status status = rtpart_reader_poll_fd(reader_.get(), &fd))
			return detail::Failure(status);
		return Descriptor(fd);
	}

	/// How many blocks were pushed out before it got them.
	std::uint64_t missed() const noexcept { return rtpart_reader_missed(reader_.get()); }

private:
	friend class Partition;

	static Result<Reader> open(PartId id, std::size_t block_size, std::uint32_t depth)
	{
		rtpart_reader *opened = nullptr;
		Reader reader;

		if (rtpart_status status = rtpart_reader_open(id, depth, &opened))
			return detail::Failure(status);
		reader.reader_.reset(opened, rtpart_reader_close);
		reader.block_size_ = block_size;
		return reader;
	}

	std::shared_ptr<rtpart_reader> reader_;
	std::size_t block_size_ = 0;
};

} // namespace rtpart

#endif
