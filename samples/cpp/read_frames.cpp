// SPDX-License-Identifier: GPL-2.0 OR MIT
// Reads what is published in a partition, until it is killed. Each block's tag is its length.
#include <iostream>
#include <rtpart.hpp>

int main(int argc, char **argv)
try {
	if (argc != 3)
		throw std::invalid_argument("usage: read_frames NAME DEPTH");
	const rtpart::Reader reader = rtpart::Reader::open(argv[1], std::stoi(argv[2])).value();

	for (;;) {
		const rtpart::ReaderBlock frame = reader.get().value();
		std::uint64_t sum = 0;

		if (frame.tag() > frame.size())
			throw std::range_error("a tag is longer than its block");
		for (std::size_t at = 0; at < frame.tag(); at += 64)
			sum += std::to_integer<unsigned>(frame[at]);
		std::cout << frame.tag() << " bytes, checksum " << sum << ", " << reader.missed() << " missed"
			  << std::endl;
	}
} catch (const std::exception &error) {
	std::cerr << "read_frames: " << error.what() << '\n';
	return 1;
}
