# SPDX-License-Identifier: GPL-2.0 OR MIT
# The samples that publish and read frames, against an installed rtpart. CMakeLists.txt does the same.
project('rtpart-samples', 'c', 'cpp', default_options: ['cpp_std=c++17'])

rtpart = dependency('rtpart', version: '>=0.2.0')

foreach name : ['publish_frames', 'read_frames']
  executable(name + '_c', 'c' / name + '.c', dependencies: rtpart)
  executable(name + '_cpp', 'cpp' / name + '.cpp', dependencies: rtpart)
endforeach
