// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * Usage: capture [DEVICE]
 *
 * A V4L2 camera fills the blocks of the partition "camera". Nothing in the loop
 * allocates, and no block is freed under the driver if this process is killed.
 */
#include <err.h>
#include <fcntl.h>
#include <linux/dma-buf.h>
#include <linux/videodev2.h>
#include <rtpart.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <unistd.h>

#define BLOCKS	8
#define QUEUED	4
#define FRAMES	10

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

	require(partition_get_blk(pool, &block));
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
	size_t page = getpagesize(), size;

	camera = open(device, O_RDWR);
	if (camera < 0)
		err(1, "%s", device);
	control(camera, VIDIOC_G_FMT, &format);
	control(camera, VIDIOC_REQBUFS, &slots);
	size = (format.fmt.pix.sizeimage + page - 1) / page * page;
	require(partition_create("camera", NULL, BLOCKS * size, size,
				 RTPART_CONTIGUOUS | RTPART_DIRECT | RTPART_RECLAIM, &pool));
	for (int i = 0; i < BLOCKS; i++)
		require(rtpart_export(pool, i, 1, &exports[i]));
	for (int i = 0; i < QUEUED; i++)
		queue_a_block();
	control(camera, VIDIOC_STREAMON, &format.type);

	for (int i = 0; i < FRAMES; i++) {
		struct v4l2_buffer slot = { .type = format.type, .memory = V4L2_MEMORY_DMABUF };
		const unsigned char *frame;

		control(camera, VIDIOC_DQBUF, &slot);
		sync_block(slot.index, DMA_BUF_SYNC_START);
		queue_a_block();
		frame = blocks[slot.index];
		printf("frame %d: %u bytes in block %u, the first of them %#x\n", i, slot.bytesused,
		       slot.index, frame[0]);
		/* Or hand it on, with rtpart_handle_of(). */
		require(partition_ret_blk(pool, blocks[slot.index]));
	}
	/* The blocks that are still queued come back once the driver has let go of them. */
	return 0;
}
