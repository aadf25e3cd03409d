// SPDX-License-Identifier: GPL-2.0 OR MIT
// Part of <rtpart.hpp>: a block that this process holds.
#ifndef RTPART_BLOCK_HPP
#define RTPART_BLOCK_HPP

#include <cstddef>

#include "result.hpp"

namespace rtpart {

using PartId = rtpart_part_id;

/// Names a block on its way to another process. It is 24 plain bytes, and can be adopted once.
using Handle = rtpart_handle;

namespace detail {

// What makes every kind of block a contiguous range, so that std::span and the algorithms take it.
template <class Block> class Bytes {
public:
	auto begin() const noexcept { return self().data(); }
	auto end() const noexcept { return self().data() + self().size(); }
	auto &operator[](std::size_t at) const noexcept { return self().data()[at]; }
	explicit operator bool() const noexcept { return self().data() != nullptr; }

private:
	const Block &self() const noexcept { return static_cast<const Block &>(*this); }
};

} // namespace detail

/// Owns a block, and returns it when it is destroyed, on any thread. It has whatever its last user
/// left there. In a forked child it stays the parent's: destroying it there does nothing.
class Block : public detail::Bytes<Block> {
public:
	Block() noexcept = default;

	/// Takes over a block that a C function has given to this process.
	Block(PartId id, void *data, std::size_t size) noexcept
		: id_(id), data_(static_cast<std::byte *>(data)), size_(size), epoch_(rtpart_epoch())
	{
	}

	Block(Block &&other) noexcept { swap(other); }

	Block &operator=(Block &&other) noexcept
	{
		Block(std::move(other)).swap(*this);
		return *this;
	}

	~Block() { reset(); }

	std::byte *data() const noexcept { return data_; }
	std::size_t size() const noexcept { return size_; }
	PartId partition() const noexcept { return id_; }

	/// Gives it to every open Reader, with a tag such as a length, and counts those. It never waits.
	/// Unless it fails, this is empty afterwards.
	Result<std::uint32_t> publish(std::uint64_t tag = 0) noexcept
	{
		std::uint32_t readers = 0;

		if (!is_own())
			return detail::Failure(Status::invalid_block);
		if (rtpart_status status = rtpart_publish(id_, data_, tag, &readers))
			return detail::Failure(status);
		(void)release();
		return readers;
	}

	/// Gives it up for another process to adopt. Unless it fails, this is empty afterwards.
	Result<Handle> into_handle() noexcept
	{
		Handle handle{};

		if (!is_own())
			return detail::Failure(Status::invalid_block);
		if (rtpart_status status = rtpart_handle_of(id_, data_, &handle))
			return detail::Failure(status);
		(void)release();
		return handle;
	}

	/// Returns it now.
	void reset() noexcept
	{
		if (is_own())
			rtpart_drop(id_, data_);
		(void)release();
	}

	/// Gives it up without returning it, for the C functions.
	[[nodiscard]] std::byte *release() noexcept
	{
		size_ = 0;
		return std::exchange(data_, nullptr);
	}

	void swap(Block &other) noexcept
	{
		std::swap(id_, other.id_);
		std::swap(data_, other.data_);
		std::swap(size_, other.size_);
		std::swap(epoch_, other.epoch_);
	}

private:
	bool is_own() const noexcept { return data_ && epoch_ == rtpart_epoch(); }

	PartId id_ = 0;
	std::byte *data_ = nullptr;
	std::size_t size_ = 0;
	std::uint32_t epoch_ = 0;
};

} // namespace rtpart

#endif
