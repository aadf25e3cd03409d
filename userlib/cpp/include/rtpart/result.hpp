// SPDX-License-Identifier: GPL-2.0 OR MIT
// Part of <rtpart.hpp>: how a call tells of a failure.
#ifndef RTPART_RESULT_HPP
#define RTPART_RESULT_HPP

#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <string>
#include <system_error>
#include <utility>

// The program keeps the names part_id and node_id, unless it includes <rtpart.h> itself.
#pragma push_macro("RTPART_NO_DRAFT_TYPES")
#undef RTPART_NO_DRAFT_TYPES
#define RTPART_NO_DRAFT_TYPES
#include <rtpart.h>
#pragma pop_macro("RTPART_NO_DRAFT_TYPES")

namespace rtpart {

/// What went wrong. Compare an error code with it: `error == Status::timeout`.
enum class Status {
	illegal_use = RTPART_ILLEGAL_USE,
	invalid_parameter = RTPART_INVALID_PARAMETER,
	invalid_options = RTPART_INVALID_OPTIONS,
	invalid_block_size = RTPART_INVALID_BLOCK_SIZE,
	invalid_address = RTPART_INVALID_ADDRESS,
	too_many_partitions = RTPART_TOO_MANY_PARTITIONS,
	partition_overlap = RTPART_PARTITION_OVERLAP,
	invalid_id = RTPART_INVALID_ID,
	object_deleted = RTPART_OBJECT_DELETED,
	partition_in_use = RTPART_PARTITION_IN_USE,
	invalid_node = RTPART_INVALID_NODE,
	node_not_reachable = RTPART_NODE_NOT_REACHABLE,
	name_not_found = RTPART_NAME_NOT_FOUND,
	no_more_memory = RTPART_NO_MORE_MEMORY,
	invalid_block = RTPART_INVALID_BLOCK,
	access_denied = RTPART_ACCESS_DENIED,
	no_device = RTPART_NO_DEVICE,
	name_exists = RTPART_NAME_EXISTS,
	timeout = RTPART_TIMEOUT,
	interrupted = RTPART_INTERRUPTED,
};

namespace detail {

// A code has its status in the low byte, and its cause above.
class __attribute__((__visibility__("default"))) Category final : public std::error_category {
public:
	const char *name() const noexcept override { return "rtpart"; }

	std::string message(int code) const override
	{
		const auto bits = static_cast<std::uint32_t>(code);

		return std::string(rtpart_strstatus(bits & 0xff)) + ": " +
		       rtpart_describe(bits & 0xff, bits >> 8);
	}

	std::error_condition default_error_condition(int code) const noexcept override
	{
		return {code & 0xff, *this};
	}
};

// Categories are equal by address, so shared libraries must agree on one.
__attribute__((__visibility__("default"))) inline const Category category;

// The last failure of this thread's that had this status, or 0 for RTPART_OK.
struct Failure {
	explicit Failure(rtpart_status status) noexcept
		: code(status == RTPART_OK ? 0 : static_cast<int>(status | rtpart_cause(status) << 8))
	{
	}

	// One that this header has found itself.
	explicit Failure(Status status, int cause = 0) noexcept : code(static_cast<int>(status) | cause << 8)
	{
	}

	std::error_code error() const noexcept { return {code, category}; }

	int code;
};

[[noreturn]] inline void fail(std::error_code error)
{
#ifdef __cpp_exceptions
	throw std::system_error(error);
#else
	std::fprintf(stderr, "rtpart: %s\n", error.message().c_str());
	std::abort();
#endif
}

} // namespace detail

inline const std::error_category &category() noexcept { return detail::category; }

inline std::error_condition make_error_condition(Status status) noexcept
{
	return {static_cast<int>(status), category()};
}

/// Why it went wrong: a RTPART_CAUSE_* of <linux/rtpart.h>, or 0.
inline std::uint32_t cause(std::error_code error) noexcept
{
	return error.category() == category() ? static_cast<std::uint32_t>(error.value()) >> 8 : 0;
}

/// A value, or the error that took its place. Asking a failure for its value throws
/// std::system_error, or without exceptions aborts with the message.
template <class T> class [[nodiscard]] Result {
public:
	Result(T value) noexcept : value_(std::move(value)) {}
	Result(detail::Failure failure) noexcept : value_(), code_(failure.code) {}

	bool has_value() const noexcept { return code_ == 0; }
	explicit operator bool() const noexcept { return has_value(); }
	std::error_code error() const noexcept { return {code_, category()}; }

	T &value() & { return check(), value_; }
	const T &value() const & { return check(), value_; }
	T value() && { return check(), std::move(value_); }
	T &operator*() & { return value(); }
	const T &operator*() const & { return value(); }
	T operator*() && { return std::move(*this).value(); }
	T *operator->() { return &value(); }
	const T *operator->() const { return &value(); }

	/// For passing its error on as a Result of another type.
	detail::Failure failure() const noexcept { return detail::Failure(static_cast<Status>(code_)); }

private:
	void check() const
	{
		if (code_ != 0)
			detail::fail(error());
	}

	T value_;
	int code_ = 0;
};

} // namespace rtpart

template <> struct std::is_error_condition_enum<rtpart::Status> : std::true_type {};

#endif
