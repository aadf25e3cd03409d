// SPDX-License-Identifier: GPL-2.0
// The library from C++: its names link, and its initialisers and callbacks compile.
#include <csignal>
#include <memory>
#include <rtpart.h>

static volatile rtpart_status status_in_xsr;

int main()
{
	rtpart_attr attr = RTPART_ATTR_INIT;
	rtpart_partition_info info{};
	part_id id;
	void *block;

	attr.options = RTPART_CONTIGUOUS | RTPART_DIRECT;
	attr.length = 4096;
	attr.block_size = 64;
	info.size = sizeof(info);
	if (rtpart_create_attr("c++", &attr, &id) || partition_get_blk(id, &block))
		return 1;
	{
		auto give_back = [id](void *held) { partition_ret_blk(id, held); };
		std::unique_ptr<void, decltype(give_back)> owner(block, give_back);

		if (rtpart_info(id, &info) || info.out != 1)
			return 2;
	}
	rtpart_xsr_catch(SIGUSR1, [](int) {
		status_in_xsr = partition_ident("c++", RTPART_LOCAL_NODE, nullptr, nullptr);
	});
	std::raise(SIGUSR1);
	return status_in_xsr == RTPART_ILLEGAL_USE ? partition_delete(id, 0) : 3;
}
