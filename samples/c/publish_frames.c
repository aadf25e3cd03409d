// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * Usage: publish_frames NAME SOURCE COUNT
 *
 * Reads frames from a camera, or any other file, straight into blocks. Each is
 * published with its length. capture.c has the camera fill them by itself.
 */
#include <err.h>
#include <fcntl.h>
#include <rtpart.h>
#include <stdlib.h>
#include <unistd.h>

static void require(rtpart_status status)
{
	if (status != RTPART_OK)
		errx(1, "%s: %s", rtpart_strstatus(status), rtpart_explain(status));
}

int main(int argc, char **argv)
{
	size_t block_size;
	part_id frames;
	int source;

	if (argc != 4)
		errx(1, "usage: publish_frames NAME SOURCE COUNT");
	require(partition_ident(argv[1], RTPART_ALL_NODES, &frames, &block_size));
	source = open(argv[2], O_RDONLY);
	if (source < 0)
		err(1, "the source");
	for (long left = atol(argv[3]); left > 0; left--) {
		ssize_t length;
		void *frame;

		require(rtpart_get_wait(frames, -1, &frame));
		length = read(source, frame, block_size);
		if (length <= 0) {
			require(partition_ret_blk(frames, frame));
			if (length < 0)
				err(1, "the source");
			break;
		}
		require(rtpart_publish(frames, frame, length, NULL));
	}
	return 0;
}
