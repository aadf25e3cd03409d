// SPDX-License-Identifier: GPL-2.0 OR MIT
// Part of <rtpart.hpp>: one thread's own supply of blocks.
#ifndef RTPART_STASH_HPP
#define RTPART_STASH_HPP

#include <memory>

#include "block.hpp"

namespace rtpart {

namespace detail {

// What any thread may read of a stash, even after its close. It has a cache line of its own.
struct __attribute__((__may_alias__)) StashLabel {
	std::size_t thread;
	struct {
		const void *notes;
		const void *words;
		std::byte *base;
		std::uint64_t block_size;
	} blocks;

	static const StashLabel &of(const rtpart_stash *stash) noexcept
	{
		return *reinterpret_cast<const StashLabel *>(reinterpret_cast<std::uintptr_t>(stash) - 128);
	}
};

constexpr std::uint64_t index_in(std::uint64_t voucher) noexcept { return voucher & 0xffffff; }

// A copy of rtpart_voucher_thread(), once this thread has been on a slow path. Until then no stash has it.
__attribute__((__visibility__("hidden"))) inline thread_local std::size_t this_thread = 2;

__attribute__((__cold__, __noinline__)) inline rtpart_status get_slowly(rtpart_stash *stash,
									std::uint64_t *voucher) noexcept
{
	this_thread = rtpart_voucher_thread();
	return rtpart_voucher_get(stash, voucher);
}

__attribute__((__cold__, __noinline__)) inline void drop_slowly(rtpart_stash *origin, std::uint64_t voucher,
								rtpart_stash *stash) noexcept
{
	this_thread = rtpart_voucher_thread();
	rtpart_voucher_drop(origin, voucher, stash);
}

#ifdef RTPART_HAS_INLINE

inline bool is_this_threads(const rtpart_stash *stash) noexcept
{
	return __atomic_load_n(&StashLabel::of(stash).thread, __ATOMIC_RELAXED) == this_thread;
}

// The commonest get, with the checks of rtpart_stash_get().
__attribute__((__always_inline__)) inline bool pop(rtpart_stash *stash, std::uint64_t &voucher) noexcept
{
	if (!is_this_threads(stash) || stash->len - 1 >= stash->room)
		return false;

	const std::size_t top = stash->len - 1;
	voucher = reinterpret_cast<const std::uint64_t *>(stash + 1)[top];
	const rtpart_stash_note &note = stash->notes[index_in(voucher)];
	const std::uint64_t word = __atomic_load_n(&note.word, __ATOMIC_ACQUIRE);

	if (__atomic_load_n(stash->gate, __ATOMIC_RELAXED) != stash->open_gate ||
	    __atomic_load_n(stash->words + index_in(voucher), __ATOMIC_RELAXED) != word ||
	    __atomic_load_n(&note.entry, __ATOMIC_RELAXED) != voucher)
		return false;
	stash->len = top;
	return true;
}

// The commonest return. The block's owner proves it, and the next get checks it.
__attribute__((__always_inline__)) inline bool push(rtpart_stash *stash, std::uint64_t voucher) noexcept
{
	if (!is_this_threads(stash) || stash->len >= stash->room)
		return false;

	const std::size_t top = stash->len;
	reinterpret_cast<std::uint64_t *>(stash + 1)[top] = voucher;
	stash->len = top + 1;
	return true;
}

#else

inline bool pop(rtpart_stash *, std::uint64_t &) noexcept { return false; }
inline bool push(rtpart_stash *, std::uint64_t) noexcept { return false; }

#endif

} // namespace detail

/// Owns a block from a Stash. Destroyed on that stash's thread it goes back there, and otherwise to the
/// partition. It may outlive the stash. In a forked child it is empty. Not for signal handlers.
class StashBlock : public detail::Bytes<StashBlock> {
public:
	StashBlock() noexcept = default;
	StashBlock(StashBlock &&other) noexcept
		: origin_(std::exchange(other.origin_, nullptr)), voucher_(other.voucher_)
	{
	}

	StashBlock &operator=(StashBlock &&other) noexcept
	{
		StashBlock taken(std::move(other));

		std::swap(origin_, taken.origin_);
		std::swap(voucher_, taken.voucher_);
		return *this;
	}

	__attribute__((__always_inline__)) ~StashBlock() { reset(); }

	std::byte *data() const noexcept
	{
		return origin_ ? detail::StashLabel::of(origin_).blocks.base +
					 static_cast<std::size_t>(detail::index_in(voucher_)) * size()
			       : nullptr;
	}

	std::size_t size() const noexcept
	{
		return origin_ ? static_cast<std::size_t>(detail::StashLabel::of(origin_).blocks.block_size)
			       : 0;
	}

	/// Makes it an ordinary block. This is empty afterwards.
	Result<Block> into_block() noexcept
	{
		const std::size_t bytes = size();
		void *block = nullptr;
		PartId id = 0;

		if (!origin_)
			return detail::Failure(Status::invalid_block);
		if (rtpart_status status =
			    rtpart_voucher_redeem(std::exchange(origin_, nullptr), voucher_, &id, &block))
			return detail::Failure(status);
		return Block(id, block, bytes);
	}

	/// As for a Block, but a failure returns the block.
	Result<std::uint32_t> publish(std::uint64_t tag = 0) noexcept
	{
		Result<Block> block = into_block();

		return block ? block->publish(tag) : block.failure();
	}

	/// Likewise.
	Result<Handle> into_handle() noexcept
	{
		Result<Block> block = into_block();

		return block ? block->into_handle() : block.failure();
	}

	/// Gives it back now.
	__attribute__((__always_inline__)) void reset() noexcept
	{
		rtpart_stash *origin = std::exchange(origin_, nullptr);

		if (origin && __builtin_expect(!detail::push(origin, voucher_), 0))
			detail::drop_slowly(origin, voucher_, nullptr);
	}

private:
	friend class Stash;

	StashBlock(rtpart_stash *origin, std::uint64_t voucher) noexcept : origin_(origin), voucher_(voucher)
	{
	}

	rtpart_stash *origin_ = nullptr;
	std::uint64_t voucher_ = 0;
};

/// Blocks that nobody else can take. While fewer than its count are away, a get fails only once the
/// partition is gone, and neither it nor the return makes a system call.
///
/// It belongs to the first thread that uses it. Destroy it there, or once that thread is done
/// with it and with its blocks.
class Stash {
public:
	Stash() noexcept = default;

	/// Takes over a stash that rtpart_stash_open() has made.
	explicit Stash(rtpart_stash *stash) noexcept : stash_(stash) {}

	/// Takes the block that came in last. It never waits.
	__attribute__((__always_inline__)) Result<StashBlock> get() noexcept
	{
		rtpart_stash *stash = stash_.get();
		std::uint64_t voucher = 0;

		if (__builtin_expect(!stash || !detail::pop(stash, voucher), 0)) {
			// Apart, so that the other need never lie in memory.
			std::uint64_t slowly = 0;

			if (rtpart_status status = detail::get_slowly(stash, &slowly))
				return detail::Failure(status);
			voucher = slowly;
		}
		return StashBlock(stash, voucher);
	}

	/// Takes in a block of another thread's stash, so that it need not go through the partition.
	__attribute__((__always_inline__)) void put(StashBlock block) noexcept
	{
		rtpart_stash *origin = std::exchange(block.origin_, nullptr), *stash = stash_.get();
		const auto notes = [](rtpart_stash *of) { return detail::StashLabel::of(of).blocks.notes; };

		if (!origin || !stash || notes(origin) != notes(stash) ||
		    !detail::push(stash, block.voucher_))
			detail::drop_slowly(origin, block.voucher_, stash);
	}

private:
	struct Close {
		void operator()(rtpart_stash *stash) const noexcept { rtpart_stash_close(stash); }
	};

	std::unique_ptr<rtpart_stash, Close> stash_;
};

} // namespace rtpart

#endif
