// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * A typical RTOS program, ported with only the five operations: a static
 * buffer becomes a partition, sensor tasks find it by name and fill blocks, and
 * a logger task returns them. Tasks are threads, and the message queue is a
 * pipe of pointers.
 */
#include <err.h>
#include <pthread.h>
#include <rtpart.h>
#include <stdio.h>
#include <unistd.h>

#define SENSORS		3
#define READINGS	1000
#define BLOCKS		16

struct reading {
	uint32_t sensor;
	uint32_t sequence;
	uint64_t value;
};

static struct reading buffer[BLOCKS];
static int queue[2];

static void require(const char *what, rtpart_status status)
{
	if (status != RTPART_OK)
		errx(1, "%s: status %u", what, status);
}

static part_id find_readings(void)
{
	size_t block_size;
	part_id pid;

	require("ident", partition_ident("readings", RTPART_LOCAL_NODE, &pid, &block_size));
	return pid;
}

static void *sensor_task(void *number)
{
	part_id pid = find_readings();

	for (uint32_t sequence = 0; sequence < READINGS; sequence++) {
		rtpart_status status;
		void *block;

		/* A get never waits. The task lets the logger catch up. */
		while ((status = partition_get_blk(pid, &block)) == RTPART_NO_MORE_MEMORY)
			usleep(100);
		require("get", status);
		*(struct reading *)block = (struct reading) {
			.sensor = (uintptr_t)number, .sequence = sequence, .value = sequence + 1,
		};
		if (write(queue[1], &block, sizeof(block)) != sizeof(block))
			err(1, "send");
	}
	return NULL;
}

static void *logger_task(void *unused)
{
	unsigned long long total = 0;
	uint32_t expected[SENSORS] = { 0 };
	part_id pid = find_readings();

	for (int count = 0; count < SENSORS * READINGS; count++) {
		struct reading *reading;

		if (read(queue[0], &reading, sizeof(reading)) != sizeof(reading))
			err(1, "receive");
		if (reading->sequence != expected[reading->sensor]++)
			errx(1, "a reading of sensor %u was overwritten", reading->sensor);
		total += reading->value;
		/* Any task may return a block. */
		require("return", partition_ret_blk(pid, reading));
	}
	printf("%d readings through %d blocks add up to %llu\n", SENSORS * READINGS, BLOCKS, total);
	return unused;
}

int main(void)
{
	pthread_t tasks[SENSORS + 1];
	part_id pid;

	if (pipe(queue))
		err(1, "pipe");
	require("create",
		partition_create("readings", buffer, sizeof(buffer), sizeof(buffer[0]), 0, &pid));

	for (uintptr_t i = 0; i <= SENSORS; i++)
		if (pthread_create(&tasks[i], NULL, i < SENSORS ? sensor_task : logger_task,
				   (void *)i))
			errx(1, "cannot start a task");
	for (int i = 0; i <= SENSORS; i++)
		pthread_join(tasks[i], NULL);

	/* This would be PARTITION_IN_USE if a block had been lost. */
	require("delete", partition_delete(pid, 0));
	return 0;
}
