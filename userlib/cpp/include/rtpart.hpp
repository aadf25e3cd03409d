// SPDX-License-Identifier: GPL-2.0 OR MIT
// rtpart for C++17: blocks that go back to their pool by themselves. Link with librtpart.
//
// A call that can fail gives a Result or a std::error_code. Only opening things allocates.
#ifndef RTPART_HPP
#define RTPART_HPP

#if __cplusplus < 201703L
#error "<rtpart.hpp> needs C++17"
#endif

#include "rtpart/builder.hpp"
#include "rtpart/memory.hpp"

#endif
