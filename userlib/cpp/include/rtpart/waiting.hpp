// SPDX-License-Identifier: GPL-2.0 OR MIT
// Part of <rtpart.hpp>: time-outs, and descriptors for event loops.
#ifndef RTPART_WAITING_HPP
#define RTPART_WAITING_HPP

#include <chrono>
#include <cstdint>
#include <pthread.h>
#include <unistd.h>
#include <utility>

namespace rtpart {

/// How long to wait: any std::chrono duration, or by default for ever. A negative one counts as 0.
class Timeout {
public:
	constexpr Timeout() noexcept = default;

	template <class Rep, class Period> constexpr Timeout(std::chrono::duration<Rep, Period> time) noexcept
	{
		// A conversion to integers would overflow on hours::max().
		const double ns = std::chrono::duration<double, std::nano>(time).count();

		if (ns < 9e18)
			ns_ = ns > 0 ? static_cast<std::int64_t>(ns) : 0;
	}

	/// As the C functions take it.
	constexpr std::int64_t ns() const noexcept { return ns_; }

private:
	std::int64_t ns_ = -1;
};

/// A file descriptor that closes itself.
class Descriptor {
public:
	Descriptor() noexcept = default;
	explicit Descriptor(int fd) noexcept : fd_(fd) {}
	Descriptor(Descriptor &&other) noexcept : fd_(other.release()) {}

	Descriptor &operator=(Descriptor other) noexcept
	{
		std::swap(fd_, other.fd_);
		return *this;
	}

	// Closing is a cancellation point, and a cancellation here would end the process.
	~Descriptor()
	{
		int state;

		if (fd_ < 0)
			return;
		pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &state);
		close(fd_);
		pthread_setcancelstate(state, &state);
	}

	int get() const noexcept { return fd_; }
	[[nodiscard]] int release() noexcept { return std::exchange(fd_, -1); }

private:
	int fd_ = -1;
};

} // namespace rtpart

#endif
