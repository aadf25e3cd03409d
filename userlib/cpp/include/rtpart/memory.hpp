// SPDX-License-Identifier: GPL-2.0 OR MIT
// Part of <rtpart.hpp>: objects and containers in blocks.
#ifndef RTPART_MEMORY_HPP
#define RTPART_MEMORY_HPP

#include <algorithm>
#include <initializer_list>
#include <memory_resource>
#include <new>
#include <vector>

#include "partition.hpp"

namespace rtpart {

/// Destroys an object and returns its block. In a forked child it does neither: both are the parent's.
template <class T> class Deleter {
public:
	Deleter() noexcept = default;
	explicit Deleter(PartId id) noexcept : id_(id), epoch_(rtpart_epoch()) {}

	void operator()(T *object) const noexcept
	{
		if (epoch_ != rtpart_epoch())
			return;
		object->~T();
		rtpart_drop(id_, const_cast<std::remove_cv_t<T> *>(object));
	}

private:
	PartId id_ = 0;
	std::uint32_t epoch_ = 0;
};

template <class T> using UniquePtr = std::unique_ptr<T, Deleter<T>>;

/// Builds an object in a block. If it is too large for that, or needs more alignment than every block
/// has, the error is Status::invalid_block_size.
template <class T, class... Arguments>
Result<UniquePtr<T>> make_unique(const Partition &partition, Arguments &&...arguments)
{
	constexpr int does_not_fit = 95; // as in <linux/rtpart.h>

	if (sizeof(T) > partition.block_size() || partition.block_size() % alignof(T) != 0)
		return detail::Failure(Status::invalid_block_size, does_not_fit);
	Result<Block> block = partition.get();
	if (!block)
		return block.failure();
	if (reinterpret_cast<std::uintptr_t>(block->data()) % alignof(T) != 0)
		return detail::Failure(Status::invalid_block_size, does_not_fit);

	T *object = ::new (static_cast<void *>(block->data())) T(std::forward<Arguments>(arguments)...);
	(void)block->release();
	return UniquePtr<T>(object, Deleter<T>(partition.id()));
}

/// Serves each request with one block, of the smallest size that fits and is free. What none can serve goes
/// to `upstream`, which by default throws std::bad_alloc. Threads may share it.
///
/// In a forked child it gives and returns no block. Make another there.
class MemoryResource final : public std::pmr::memory_resource {
public:
	MemoryResource(std::initializer_list<Partition> partitions,
		       std::pmr::memory_resource *upstream = std::pmr::null_memory_resource())
		: MemoryResource(std::vector<Partition>(partitions), upstream)
	{
	}

	/// Like Result::value(), it fails if a partition is gone.
	explicit MemoryResource(const std::vector<Partition> &partitions,
				std::pmr::memory_resource *upstream = std::pmr::null_memory_resource())
		: upstream_(upstream)
	{
		for (const Partition &partition : partitions) {
			const Area area = partition.area().value();

			pools_.push_back({partition.id(), partition.block_size(),
					  reinterpret_cast<std::uintptr_t>(area.start), area.length});
		}
		std::sort(pools_.begin(), pools_.end(), [](const Pool &one, const Pool &other) {
			return one.block_size < other.block_size;
		});
		epoch_ = rtpart_epoch();
	}

	MemoryResource(const MemoryResource &) = delete;
	MemoryResource &operator=(const MemoryResource &) = delete;

private:
	struct Pool {
		PartId id;
		std::size_t block_size;
		std::uintptr_t start;
		std::size_t length;

		bool has(const void *address) const noexcept
		{
			return reinterpret_cast<std::uintptr_t>(address) - start < length;
		}
	};

	void *do_allocate(std::size_t bytes, std::size_t alignment) override
	{
		for (const Pool &pool : pools_) {
			const bool fits = bytes <= pool.block_size &&
					  ((pool.start | pool.block_size) & (alignment - 1)) == 0;
			void *block = nullptr;

			if (!fits || epoch_ != rtpart_epoch() ||
			    partition_get_blk(pool.id, &block) != RTPART_OK)
				continue;
			if (pool.has(block))
				return block;
			// A node that has joined again maps the partition elsewhere.
			rtpart_drop(pool.id, block);
		}
		return upstream_->allocate(bytes, alignment);
	}

	void do_deallocate(void *block, std::size_t bytes, std::size_t alignment) override
	{
		const auto pool = std::find_if(pools_.begin(), pools_.end(),
					       [&](const Pool &it) { return it.has(block); });

		if (pool == pools_.end())
			upstream_->deallocate(block, bytes, alignment);
		else if (epoch_ == rtpart_epoch())
			rtpart_drop(pool->id, block);
	}

	bool do_is_equal(const std::pmr::memory_resource &other) const noexcept override
	{
		return this == &other;
	}

	std::vector<Pool> pools_;
	std::pmr::memory_resource *upstream_;
	std::uint32_t epoch_ = 0;
};

} // namespace rtpart

#endif
