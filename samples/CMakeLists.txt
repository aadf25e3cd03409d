# SPDX-License-Identifier: GPL-2.0 OR MIT
# The samples that publish and read frames, against an installed rtpart. meson.build does the same.
cmake_minimum_required(VERSION 3.16)
project(rtpart-samples C CXX)
set(CMAKE_CXX_STANDARD 17)

find_package(rtpart 0.2.0 REQUIRED)

foreach(name publish_frames read_frames)
  add_executable(${name}_c c/${name}.c)
  target_link_libraries(${name}_c PRIVATE rtpart::rtpart_static)
  add_executable(${name}_cpp cpp/${name}.cpp)
  target_link_libraries(${name}_cpp PRIVATE rtpart::rtpart)
endforeach()
