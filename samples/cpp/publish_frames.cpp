// SPDX-License-Identifier: GPL-2.0 OR MIT
// Reads frames from a camera, or any other file, straight into blocks. Each is published with its length.
#include <fcntl.h>
#include <iostream>
#include <rtpart.hpp>
#include <unistd.h>

template <class Number> static Number checked(Number result)
{
	return result >= 0 ? result : throw std::system_error(errno, std::generic_category(), "the source");
}

int main(int argc, char **argv)
try {
	if (argc != 4)
		throw std::invalid_argument("usage: publish_frames NAME SOURCE COUNT");
	const rtpart::Partition frames = rtpart::Partition::open(argv[1]).value();
	const rtpart::Descriptor source(checked(open(argv[2], O_RDONLY)));

	for (long left = std::stol(argv[3]); left > 0; left--) {
		rtpart::Block frame = frames.get_wait().value();
		const ssize_t length = checked(read(source.get(), frame.data(), frame.size()));

		if (length == 0)
			break;
		frame.publish(length).value();
	}
} catch (const std::exception &error) {
	std::cerr << "publish_frames: " << error.what() << '\n';
	return 1;
}
