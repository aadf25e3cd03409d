// SPDX-License-Identifier: GPL-2.0
// The workloads of src/strides.rs on a stash of <rtpart.hpp>.
#include <atomic>
#include <cstring>
#include <rtpart.hpp>

namespace {

using Block = rtpart::StashBlock;
using rtpart::Stash;

// As in src/strides.rs.
constexpr int BURST = 64, BULK = 32, STRIDE = 2048, PARCEL = 16, PARCELS = 16;
enum : unsigned char { EMPTY, FULL, LAST };

// Rust keeps a block as its bytes.
struct Bytes {
	std::uintptr_t words[2];
};
static_assert(sizeof(Bytes) == sizeof(Block));

struct alignas(128) Parcel {
	std::atomic<unsigned char> state;
	Block blocks[PARCEL];
};

inline void relax()
{
#ifdef __x86_64__
	__builtin_ia32_pause();
#else
	__asm__ volatile("isb");
#endif
}

inline void used(const void *address) { __asm__ volatile("" : : "r"(address) : "memory"); }

__attribute__((always_inline)) inline Block get_and_use(Stash *stash)
{
	Block block = stash->get().value();

	used(block.data());
	return block;
}

rtpart::Partition *create(unsigned blocks, unsigned block_size, unsigned)
{
	rtpart::Builder builder("bench");

	rtpart_set_backend(RTPART_BACKEND_PROCESS);
	return new auto(*builder.contiguous(std::size_t{blocks} * block_size)
				 .block_size(block_size)
				 .direct()
				 .create());
}

Stash *enter(rtpart::Partition *pool, unsigned cache) { return new Stash(*pool->stash(cache)); }
void leave(Stash *stash) { delete stash; }

Bytes take(Stash *stash)
{
	alignas(Block) unsigned char room[sizeof(Block)];
	Bytes bytes;

	std::memcpy(&bytes, new (room) Block(*stash->get()), sizeof(bytes));
	return bytes;
}

void give(Stash *stash, Bytes bytes)
{
	Block block;

	std::memcpy(static_cast<void *>(&block), &bytes, sizeof(bytes));
	stash->put(std::move(block));
}

void pairs(Stash *stash)
{
	for (int i = 0; i < STRIDE; i++)
		get_and_use(stash);
}

template <int count> void bursts(Stash *stash)
{
	Block held[count];

	for (int burst = 0; burst < STRIDE / count; burst++) {
		for (Block &block : held)
			block = get_and_use(stash);
		for (Block &block : held)
			block.reset();
	}
}

void churn(Stash *stash, Block *held, const std::uint16_t *picks)
{
	for (int i = 0; i < STRIDE; i++) {
		Block &place = held[picks[i]];

		place.reset();
		place = get_and_use(stash);
	}
}

void produce(Stash *stash, Parcel *queue, bool touches)
{
	Block blocks[PARCEL];

	for (int n = 0; n < STRIDE / PARCEL; n++) {
		Parcel &parcel = queue[n % PARCELS];

		for (int i = 0; i < PARCEL; i++) {
			blocks[i] = get_and_use(stash);
			if (touches)
				std::fill_n(reinterpret_cast<std::uint64_t *>(blocks[i].data()), 8, i);
		}
		while (parcel.state.load(std::memory_order_acquire) != EMPTY)
			relax();
		std::uninitialized_move_n(blocks, PARCEL, parcel.blocks);
		parcel.state.store(FULL, std::memory_order_release);
	}
}

std::size_t consume(Stash *stash, Parcel *queue, bool touches)
{
	std::uint64_t sum = 0;
	Block blocks[PARCEL];

	for (std::size_t n = 0;; n++) {
		Parcel &parcel = queue[n % PARCELS];
		unsigned char state;

		while ((state = parcel.state.load(std::memory_order_acquire)) == EMPTY)
			relax();
		if (state != LAST)
			std::move(parcel.blocks, parcel.blocks + PARCEL, blocks);
		parcel.state.store(EMPTY, std::memory_order_release);
		if (state == LAST) {
			used(reinterpret_cast<void *>(sum));
			return n * PARCEL;
		}
		for (Block &block : blocks) {
			for (int word = 0; touches && word < 8; word++)
				sum ^= reinterpret_cast<std::uint64_t *>(block.data())[word];
			stash->put(std::move(block));
		}
	}
}

} // namespace

// Calls in src/in_c.rs.
struct Calls {
	decltype(::create) *create;
	decltype(::enter) *enter;
	decltype(::leave) *leave;
	decltype(::take) *take;
	decltype(::give) *give;
	decltype(::pairs) *pairs, *bursts, *bulks;
	decltype(::churn) *churn;
	decltype(::produce) *produce;
	decltype(::consume) *consume;
};

extern "C" const Calls cxx_stash = {create,	   enter,	 leave, take,	 give,	 pairs,
				    bursts<BURST>, bursts<BULK>, churn, produce, consume};
