// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * Usage: capture [DEVICE [FRAMES]]
 *
 * A V4L2 camera fills the blocks of the partition "camera", which go on to its
 * readers. Nothing in the loop allocates, and no block is freed under the driver
 * if this process is killed.
 */
#include <err.h>
#include <fcntl.h>
#include <linux/dma-buf.h>
#include <linux/videodev2.h>
#include <rtpart.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <unistd.h>

#define QUEUED	4
#define READERS	3
/* A reader of depth 1 keeps at most two, and one is on its way. */
#define BLOCKS	(QUEUED + 2 * READERS + 1)

static int camera, exports[BLOCKS];
static void *blocks[BLOCKS];
static part_id pool;

static void require(rtpart_status status)
{
	if (status != RTPART_OK)
		errx(1, "%s: %s", rtpart_strstatus(status), rtpart_explain(status));
}

static void control(int fd, unsigned long command, void *argument)
{
	if (ioctl(fd, command, argument))
		err(1, "ioctl %#lx", command);
}

/* These matter where DMA is not coherent. */
static void sync_block(uint32_t index, uint64_t step)
{
	control(exports[index], DMA_BUF_IOCTL_SYNC, &(struct dma_buf_sync){ step | DMA_BUF_SYNC_RW });
}

/* A block always has the same slot, so the driver maps it only once. */
static void queue_a_block(void)
{
	struct v4l2_buffer slot = { .type = V4L2_BUF_TYPE_VIDEO_CAPTURE, .memory = V4L2_MEMORY_DMABUF };
	void *block;

	require(rtpart_get_wait(pool, -1, &block));
	require(rtpart_index_of(pool, block, &slot.index));
	blocks[slot.index] = block;
	slot.m.fd = exports[slot.index];
	sync_block(slot.index, DMA_BUF_SYNC_END);
	control(camera, VIDIOC_QBUF, &slot);
}

int main(int argc, char **argv)
{
	struct v4l2_format format = { .type = V4L2_BUF_TYPE_VIDEO_CAPTURE };
	struct v4l2_requestbuffers slots = {
		.count = BLOCKS, .type = format.type, .memory = V4L2_MEMORY_DMABUF,
	};
	const char *device = argc > 1 ? argv[1] : "/dev/video0";
	int frames = argc > 2 ? atoi(argv[2]) : 10;
	struct rtpart_attr attr = RTPART_ATTR_INIT;
	size_t page = getpagesize();

	camera = open(device, O_RDWR);
	if (camera < 0)
		err(1, "%s", device);
	control(camera, VIDIOC_G_FMT, &format);
	control(camera, VIDIOC_REQBUFS, &slots);
	attr.block_size = (format.fmt.pix.sizeimage + page - 1) / page * page;
	attr.length = BLOCKS * attr.block_size;
	attr.options = RTPART_CONTIGUOUS | RTPART_DIRECT | RTPART_RECLAIM;
	attr.readers = READERS;
	/* The pool outlives this process, so a second run finds it and its readers again. */
	require(rtpart_open_or_create("camera", &attr, &pool));
	for (int i = 0; i < BLOCKS; i++)
		require(rtpart_export(pool, i, 1, &exports[i]));
	for (int i = 0; i < QUEUED; i++)
		queue_a_block();
	control(camera, VIDIOC_STREAMON, &format.type);

	for (int i = 0; i < frames; i++) {
		struct v4l2_buffer slot = { .type = format.type, .memory = V4L2_MEMORY_DMABUF };
		const unsigned char *frame;

		control(camera, VIDIOC_DQBUF, &slot);
		sync_block(slot.index, DMA_BUF_SYNC_START);
		frame = blocks[slot.index];
		printf("frame %d: %u bytes in block %u, the first of them %#x\n", i, slot.bytesused,
		       slot.index, frame[0]);
		/* No get gives it again, for the camera to overwrite, until its readers are done. */
		require(rtpart_publish(pool, blocks[slot.index], slot.bytesused, NULL));
		queue_a_block();
	}
	/* The blocks that are still queued come back once the driver has let go of them. */
	return 0;
}
