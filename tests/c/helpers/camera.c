// SPDX-License-Identifier: GPL-2.0
/* The vivid camera that CAMERA names streams into blocks. */
#include "devices.h"

#include <linux/videodev2.h>
#include <time.h>

#define WIDTH	320
#define HEIGHT	180
#define LINE	(2 * WIDTH)
#define SIZE	(128 << 10)
#define SLOTS	VIDEO_MAX_FRAME
#define POISON	0xa5
#define CAPTURE	V4L2_BUF_TYPE_VIDEO_CAPTURE

static int camera, exports[SLOTS];
static char *blocks[SLOTS];
static part_id pool;

static void open_camera(unsigned int rate)
{
	struct v4l2_format format = {
		.type = CAPTURE, .fmt.pix = { WIDTH, HEIGHT, V4L2_PIX_FMT_YUYV },
	};
	struct v4l2_streamparm pace = { .type = CAPTURE, .parm.capture.timeperframe = { 1, rate } };

	camera = open(getenv("CAMERA"), O_RDWR);
	REQUIRE(!ioctl(camera, VIDIOC_S_FMT, &format) && !ioctl(camera, VIDIOC_S_PARM, &pace));
	EQUAL(format.fmt.pix.sizeimage, LINE * HEIGHT);
}

static void make_slots(uint32_t count, uint32_t memory)
{
	struct v4l2_requestbuffers slots = { .count = count, .type = CAPTURE, .memory = memory };

	REQUIRE(!ioctl(camera, VIDIOC_REQBUFS, &slots) && slots.count >= count);
}

static void stream_on(void)
{
	REQUIRE(!ioctl(camera, VIDIOC_STREAMON, &(int){ CAPTURE }));
}

static void queue(uint32_t index)
{
	struct v4l2_buffer slot = {
		.index = index, .type = CAPTURE, .memory = V4L2_MEMORY_DMABUF, .m.fd = exports[index],
	};

	REQUIRE(!ioctl(camera, VIDIOC_QBUF, &slot));
}

static void queue_a_block(void)
{
	char *block = take(pool);
	uint32_t index = index_of(pool, block);

	blocks[index] = block;
	memset(block + (HEIGHT - 1) * LINE, POISON, LINE + 1);
	queue(index);
}

static struct v4l2_buffer dequeue(uint32_t memory)
{
	struct v4l2_buffer slot = { .type = CAPTURE, .memory = memory };

	REQUIRE(!ioctl(camera, VIDIOC_DQBUF, &slot) && !(slot.flags & V4L2_BUF_FLAG_ERROR));
	return slot;
}

static void start_streaming(uint32_t slots, uint32_t queued)
{
	make_slots(slots, V4L2_MEMORY_DMABUF);
	for (uint32_t i = 0; i < slots; i++)
		exports[i] = export_of(pool, i, 1);
	while (queued--)
		queue_a_block();
	stream_on();
}

/* A frame's last line, which no text covers, as it comes into the driver's own buffers. */
static void capture_reference(char *line)
{
	struct v4l2_buffer slot;
	char *frame;

	open_camera(30);
	make_slots(4, V4L2_MEMORY_MMAP);
	for (uint32_t i = 0; i < 4; i++) {
		slot = (struct v4l2_buffer){ .index = i, .type = CAPTURE, .memory = V4L2_MEMORY_MMAP };
		REQUIRE(!ioctl(camera, VIDIOC_QBUF, &slot));
	}
	stream_on();
	slot = dequeue(V4L2_MEMORY_MMAP);
	frame = mmap(NULL, slot.length, PROT_READ, MAP_SHARED, camera, slot.m.offset);
	memcpy(line, frame + (HEIGHT - 1) * LINE, LINE);
	REQUIRE(!holds(line, LINE, line[0]) && !munmap(frame, slot.length) && !close(camera));
}

static void frames_arrive(void)
{
	char line[LINE];

	capture_reference(line);
	pool = create_frames(6, SIZE, 0);
	open_camera(30);
	start_streaming(6, 4);
	for (int i = 0; i < 12; i++) {
		char *block = blocks[dequeue(V4L2_MEMORY_DMABUF).index];

		REQUIRE(!memcmp(block + (HEIGHT - 1) * LINE, line, LINE));
		REQUIRE(holds(block + HEIGHT * LINE, 1, POISON));
		queue_a_block();
		WORKS(partition_ret_blk(pool, block));
	}
}

static void stream_by_itself(void)
{
	open_camera(30);
	start_streaming(6, 6);
	dequeue(V4L2_MEMORY_DMABUF);
}

static void all_comes_back_from_a_killed_process(void)
{
	pool = create_frames(6, SIZE, 0);
	kill_victim(victim(stream_by_itself));
	require_free(pool, 6);
	WORKS(partition_delete(pool, 0));
}

static void stream_for_long(void)
{
	start_streaming(SLOTS, SLOTS - 2);
}

/* Waits for a frame that the driver has begun only after this call. */
static void await_a_later_frame(void)
{
	struct timespec now;
	struct timeval made;

	clock_gettime(CLOCK_MONOTONIC, &now);
	do
		made = dequeue(V4L2_MEMORY_DMABUF).timestamp;
	while ((made.tv_sec - now.tv_sec) * 1000000 + made.tv_usec - now.tv_nsec / 1000 < 500000);
}

/* This process keeps the camera open, so the driver goes on with the dead one's buffers. */
static void a_kill_and_then_a_forced_delete_free_nothing_under_the_driver(void)
{
	uint64_t old_start;
	part_id later;
	char *area;

	pool = create_frames(SLOTS, SIZE, 0);
	old_start = info_of(pool).phys_addr;
	open_camera(2);
	kill_victim(victim(stream_for_long));
	require_free(pool, 2);
	REFUSED(PARTITION_IN_USE, LENT, partition_delete(pool, 0));

	WORKS(partition_delete(pool, RTPART_FORCED_DELETE));
	later = create_frames(1, SLOTS * SIZE, 0);
	area = take(later);
	await_a_later_frame();
	REQUIRE(info_of(later).phys_addr != old_start);
	for (size_t at = 0; at < SLOTS * SIZE; at += 4096)
		REQUIRE(holds(area + at, 64, 0));
}

static void the_blocks_come_back_with_the_camera_s_last_close(void)
{
	pool = create_frames(SLOTS, SIZE, 0);
	open_camera(2);
	kill_victim(victim(stream_for_long));
	EQUAL(info_of(pool).out, SLOTS - 2);
	REQUIRE(!close(camera));
	require_free(pool, SLOTS);
	WORKS(partition_delete(pool, 0));
}

static void reserved_memory_is_the_stream_s_until_that_ends(void)
{
	struct rtpart_attr attr = frames_attr(4, SIZE, RTPART_CACHE_WRITE_BACK);
	char line[LINE], *frame;

	capture_reference(line);
	pool = create_frames(4, SIZE, RTPART_CACHE_WRITE_BACK);
	open_camera(30);
	start_streaming(4, 4);
	WORKS(partition_delete(pool, RTPART_FORCED_DELETE));
	for (int i = 0; i < 8; i++) {
		uint32_t index = dequeue(V4L2_MEMORY_DMABUF).index;

		frame = mmap(NULL, SIZE, PROT_READ | PROT_WRITE, MAP_SHARED, exports[index], 0);
		REQUIRE(!memcmp(frame + (HEIGHT - 1) * LINE, line, LINE));
		REQUIRE(!munmap(memset(frame, POISON, SIZE), SIZE));
		queue(index);
	}
	for (int i = 0; i < 4; i++)
		REQUIRE(!close(exports[i]));
	REFUSED(PARTITION_OVERLAP, AREA_LENT, rtpart_create_attr(NAME, &attr, &pool));
	REQUIRE(!close(camera));
	WORKS(rtpart_create_attr(NAME, &attr, &pool));
}

TESTS(BOTH_PATHS(frames_arrive), BOTH_PATHS(all_comes_back_from_a_killed_process),
      BOTH_PATHS(the_blocks_come_back_with_the_camera_s_last_close),
      BOTH_PATHS(a_kill_and_then_a_forced_delete_free_nothing_under_the_driver),
      BOTH_PATHS(reserved_memory_is_the_stream_s_until_that_ends))
