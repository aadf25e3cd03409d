// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * The two waits, as cancellation points. Cancelling unwinds the stack, which
 * Rust frames do not allow. So the sleep is here, and the rest in Rust.
 */
#define _GNU_SOURCE
#include <errno.h>
#include <pthread.h>
#include <rtpart.h>
#include <unistd.h>

/* Not a status: the caller is to sleep, and then take another step. */
#define SLEEP 0xffffffffU

/* Room for a rtpart::foreign::Wait or ReaderWait. */
struct wait {
	_Alignas(8) char room[96];
};

struct sleep {
	long number;
	size_t arguments[6];
};

void librtpart_wait_begin(struct wait *wait, part_id pid, int64_t timeout_ns, void **blk);
rtpart_status librtpart_wait_step(struct wait *wait, int error, struct sleep *sleep, void **blk);
void librtpart_wait_end(void *wait);
void librtpart_reader_begin(struct wait *wait, int64_t timeout_ns);
rtpart_status librtpart_reader_step(struct wait *wait, int error, struct sleep *sleep,
				    rtpart_reader *reader, const void **blk, uint64_t *tag);

/* Apart, since a clean-up runs only if its own function is stopped in a call. */
static __attribute__((noinline)) int sleep_once(const struct sleep *sleep, int may_cancel)
{
	const size_t *with = sleep->arguments;
	int saved = errno, type, error;

	if (may_cancel)
		pthread_setcanceltype(PTHREAD_CANCEL_ASYNCHRONOUS, &type);
	error = syscall(sleep->number, with[0], with[1], with[2], with[3], with[4], with[5]) < 0 ? errno : 0;
	if (may_cancel)
		pthread_setcanceltype(type, &type);
	errno = saved;
	return error;
}

rtpart_status rtpart_get_wait(part_id pid, int64_t timeout_ns, void **blk)
{
	rtpart_status status;
	struct sleep sleep;
	struct wait wait;
	int error = 0;

	if (timeout_ns)
		pthread_testcancel();
	librtpart_wait_begin(&wait, pid, timeout_ns, blk);
	pthread_cleanup_push(librtpart_wait_end, &wait);
	while ((status = librtpart_wait_step(&wait, error, &sleep, blk)) == SLEEP)
		error = sleep_once(&sleep, timeout_ns != 0);
	pthread_cleanup_pop(1);
	return status;
}

rtpart_status rtpart_reader_get(rtpart_reader *reader, int64_t timeout_ns, const void **blk,
				uint64_t *tag)
{
	rtpart_status status;
	struct sleep sleep;
	struct wait wait;
	int error = 0;

	if (timeout_ns)
		pthread_testcancel();
	librtpart_reader_begin(&wait, timeout_ns);
	while ((status = librtpart_reader_step(&wait, error, &sleep, reader, blk, tag)) == SLEEP)
		error = sleep_once(&sleep, 1);
	return status;
}
