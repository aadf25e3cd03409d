// SPDX-License-Identifier: GPL-2.0 OR MIT
// Part of <rtpart.hpp>: describing a partition before creating it.
#ifndef RTPART_BUILDER_HPP
#define RTPART_BUILDER_HPP

#include <algorithm>

#include "partition.hpp"

namespace rtpart {

/// A partition to be. It needs an area and a block size. struct rtpart_attr explains the rest.
class Builder {
public:
	explicit Builder(std::string_view name) : name_(detail::c_name(name)) {}

	/// Has the module reserve physically contiguous, zeroed RAM.
	Builder &contiguous(std::uint64_t length) noexcept { return area(0, length, RTPART_CONTIGUOUS); }

	/// Has the module reserve zeroed RAM whose pages may lie anywhere.
	Builder &scattered(std::uint64_t length) noexcept { return area(0, length, RTPART_SCATTERED); }

	/// Uses whole pages of a device region or of reserved memory.
	Builder &physical(std::uint64_t address, std::uint64_t length) noexcept
	{
		return area(address, length, RTPART_PHYSICAL);
	}

	/// Uses the caller's own memory, which must outlive the partition.
	Builder &memory(void *start, std::size_t length) noexcept
	{
		return area(reinterpret_cast<std::uintptr_t>(start), length, 0);
	}

	Builder &block_size(std::uint64_t bytes) noexcept { return set(attr_.block_size, bytes); }
	Builder &direct(bool on = true) noexcept { return option(RTPART_DIRECT, on); }
	Builder &reclaim(bool on = true) noexcept { return option(RTPART_RECLAIM, on); }
	Builder &own_returns(bool on = true) noexcept { return option(RTPART_OWN_RETURNS, on); }
	Builder &global(bool on = true) noexcept { return option(RTPART_GLOBAL, on); }
	Builder &unique_name(bool on = true) noexcept { return option(RTPART_UNIQUE_NAME, on); }
	Builder &readers(std::uint32_t room) noexcept { return set(attr_.readers, room); }
	Builder &align(std::uint64_t bytes) noexcept { return set(attr_.align, bytes); }
	Builder &cache(std::uint32_t cache_mode) noexcept { return set(attr_.cache, cache_mode); }
	Builder &owner(std::uint32_t uid) noexcept { return set(attr_.uid, uid); }
	Builder &group(std::uint32_t gid) noexcept { return set(attr_.gid, gid); }
	Builder &mode(std::uint32_t bits) noexcept { return set(attr_.mode, bits); }

	// To the library 0 means no limit, and nothing lies below 1 either.
	Builder &below(std::uint64_t address) noexcept
	{
		return set(attr_.below, std::max<std::uint64_t>(address, 1));
	}
	Builder &numa_node(std::uint32_t node) noexcept
	{
		return set(attr_.numa_node, node).set(attr_.has_numa_node, 1U);
	}

	Builder &heap(std::string_view name) noexcept
	{
		const bool fits =
			!name.empty() && name.size() < sizeof(attr_.heap) && name.find('\0') == name.npos;

		std::fill_n(attr_.heap, sizeof(attr_.heap), '\0');
		// The module refuses a dot, in its turn among the other checks.
		(fits ? name : ".").copy(attr_.heap, sizeof(attr_.heap));
		return *this;
	}

	/// Creates the partition and maps it.
	Result<Partition> create() const noexcept
	{
		PartId id = 0;

		if (rtpart_status status = rtpart_create_attr(name_.c_str(), &attr_, &id))
			return detail::Failure(status);
		Result<Partition> partition = Partition::from_id(id);
		if (!partition)
			partition_delete(id, 0);
		return partition;
	}

	/// Opens the partition of this name if it suits, or creates it. Racing callers all get the same one.
	Result<Partition> open_or_create() const noexcept
	{
		PartId id = 0;

		if (rtpart_status status = rtpart_open_or_create(name_.c_str(), &attr_, &id))
			return detail::Failure(status);
		return Partition::from_id(id);
	}

private:
	template <class T> Builder &set(T &field, T value) noexcept
	{
		field = value;
		return *this;
	}

	Builder &option(std::uint32_t bits, bool on) noexcept
	{
		return set(attr_.options, on ? attr_.options | bits : attr_.options & ~bits);
	}

	Builder &area(std::uint64_t address, std::uint64_t length, std::uint32_t kind) noexcept
	{
		option(RTPART_CONTIGUOUS | RTPART_SCATTERED | RTPART_PHYSICAL, false).option(kind, true);
		return set(attr_.address, address).set(attr_.length, length);
	}

	std::string name_;
	rtpart_attr attr_ = RTPART_ATTR_INIT;
};

} // namespace rtpart

#endif
