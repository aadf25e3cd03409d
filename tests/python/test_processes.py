# SPDX-License-Identifier: GPL-2.0
"""Blocks between the processes of `multiprocessing`."""

import multiprocessing
import os
import time

import numpy as np
import pytest

import rtpart

FORK = multiprocessing.get_context("fork")


def in_child(work):
    child = FORK.Process(target=work)
    child.start()
    child.join()
    assert child.exitcode == 0


def double(pool, handle):
    block = pool.adopt(handle)
    np.frombuffer(block, np.uint32)[:] *= 2
    return block.into_handle()


@pytest.mark.needs_module
@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_a_worker_changes_a_block_in_place(pool, method):
    block = pool.get()
    np.frombuffer(block, np.uint32)[:] = np.arange(1024)
    with multiprocessing.get_context(method).Pool(1) as workers:
        with pool.adopt(workers.apply(double, (pool, block.into_handle()))) as block:
            assert (np.frombuffer(block, np.uint32) == 2 * np.arange(1024)).all()
        with pytest.raises(rtpart.InvalidBlockError):
            workers.apply(double, (pool, rtpart.Handle(bytes(24))))


def test_a_child_frees_nothing_of_its_parents(pool):
    with pool.reader(1) as reader:
        pool.get().publish()
        first, second, read = pool.get(), pool.get(), reader.get()

        def work():
            with pytest.raises(rtpart.InvalidBlockError):
                first.publish()
            with pytest.raises(rtpart.IllegalUseError):
                reader.try_get()
            second.release()
            read.release()
            reader.close()

        in_child(work)
        assert pool.info().out == 3
        assert first.publish() == 1
        second.release()
        read.release()


@pytest.mark.needs_module
def test_a_reader_that_is_killed_under_a_view_loses_no_block(pool):
    ours, theirs = FORK.Pipe()

    def read():
        reader = pool.reader(0)
        theirs.send("open")
        kept = np.frombuffer(reader.get(), np.uint8)
        theirs.send(int(kept[0]))
        theirs.recv()

    child = FORK.Process(target=read)
    child.start()
    assert ours.recv() == "open"
    for shade in [7, 8]:
        block = pool.get()
        memoryview(block)[0] = shade
        assert block.publish() == 1
    assert (ours.recv(), pool.info().out) == (7, 2)
    child.kill()
    child.join()
    deadline = time.monotonic() + 60
    while pool.info().out and time.monotonic() < deadline:
        time.sleep(0.01)


@pytest.mark.needs_module
def test_another_user_gets_what_the_mode_allows():
    pool = rtpart.Partition.create("python", blocks=4, block_size=4096, readers=1, mode=0o644)

    def work():
        os.setuid(65534)
        with pytest.raises(PermissionError):
            rtpart.Partition.open("python")
        assert rtpart.Reader.open("python", 1).try_get() is None

    try:
        in_child(work)
    finally:
        pool.delete()
