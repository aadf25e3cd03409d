# SPDX-License-Identifier: GPL-2.0
"""Waits beside threads, signals and asyncio. Each is tried for a free block and for a published one."""

import asyncio
import os
import signal
import time
from collections import namedtuple
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

import rtpart

Empty = namedtuple("Empty", "get get_async supply")


@pytest.fixture(params=["partition", "reader"])
def empty(request, pool):
    if request.param == "reader":
        with pool.reader(0) as reader:
            yield Empty(reader.get, reader.get_async, lambda: pool.get().publish())
    else:
        held = list(iter(pool.try_get, None))
        yield Empty(pool.get_wait, pool.get_async, lambda: held.pop().release())
        held.clear()


@contextmanager
def alarms(handler):
    """They repeat, since one can come before the wait has begun."""
    old = signal.signal(signal.SIGALRM, handler)
    signal.setitimer(signal.ITIMER_REAL, 0.2, 0.05)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, old)


@pytest.mark.parametrize("timeout", [0, -1, 0.05])
def test_a_wait_times_out(empty, timeout):
    start = time.monotonic()
    with pytest.raises(TimeoutError) as caught:
        empty.get(timeout)
    assert caught.type is rtpart.TimedOutError
    assert time.monotonic() - start >= timeout


def test_nan_is_no_timeout(empty):
    with pytest.raises(ValueError, match="not a number"):
        empty.get(float("nan"))


@pytest.mark.parametrize("timeout", [None, float("inf"), 60])
def test_other_threads_run_meanwhile(empty, timeout):
    with ThreadPoolExecutor() as threads:
        waiter = threads.submit(lambda: len(empty.get(timeout)))
        time.sleep(0.1)
        assert not waiter.done()
        empty.supply()
        assert waiter.result() == 4096


def test_ctrl_c_ends_a_wait(empty):
    def interrupt_once(number, frame):
        signal.signal(number, signal.SIG_IGN)
        signal.default_int_handler(number, frame)

    start = time.monotonic()
    with pytest.raises(KeyboardInterrupt), alarms(interrupt_once):
        empty.get(60)
    assert time.monotonic() - start < 60


def test_other_signals_neither_end_nor_prolong_it(empty):
    seen = []
    with alarms(lambda *_: seen.append(1)), pytest.raises(rtpart.TimedOutError):
        empty.get(0.5)
    assert seen


def test_tasks_wait_side_by_side_and_a_cancellation_loses_nothing(empty):
    async def main():
        descriptors = len(os.listdir("/proc/self/fd"))
        cancelled, *tasks = [asyncio.create_task(empty.get_async()) for _ in range(3)]
        await asyncio.sleep(0.05)
        assert not any(task.done() for task in tasks)
        empty.supply()
        cancelled.cancel()
        await asyncio.sleep(0.05)
        empty.supply()
        blocks = await asyncio.wait_for(asyncio.gather(*tasks), 60)
        assert len({block.index for block in blocks}) == 2
        for block in blocks:
            block.release()
        return len(os.listdir("/proc/self/fd")) - descriptors

    # The process backend keeps a pipe for what has been polled.
    assert asyncio.run(main()) <= (2 if "RTPART_BACKEND" in os.environ else 0)


def test_a_delete_ends_a_tasks_wait(pool, empty):
    async def main():
        task = asyncio.create_task(empty.get_async())
        await asyncio.sleep(0.05)
        pool.delete(force=True)
        await asyncio.wait_for(task, 60)

    with pytest.raises(rtpart.ObjectDeletedError):
        asyncio.run(main())


def test_so_does_closing_its_reader(pool):
    async def main():
        with pool.reader(1) as reader:
            task = asyncio.create_task(reader.get_async())
            await asyncio.sleep(0.05)
        await asyncio.wait_for(task, 60)

    with pytest.raises(ValueError, match="closed"):
        asyncio.run(main())
