# SPDX-License-Identifier: GPL-2.0
"""Blocks, and the views that keep them."""

import ctypes
import io
import pickle

import numpy as np
import pytest

import rtpart

VIEWS = {
    "memoryview": lambda block: memoryview(block)[8:16],
    "frombuffer": lambda block: np.frombuffer(block, np.uint8)[8:16],
    "asarray": lambda block: np.asarray(block).reshape(-1, 8)[1],
    "pickle": lambda block: memoryview(pickle.PickleBuffer(block))[8:16],
    "ndarray": lambda block: np.ndarray((8,), np.uint8, memoryview(block), 8),
}
each_view = pytest.mark.parametrize("view_of", VIEWS.values(), ids=VIEWS)


def send(pool, shade):
    with pool.get() as block:
        np.frombuffer(block, np.uint8).fill(shade)
        return block.publish(shade)


def test_a_block_goes_back_after_with_or_release_or_when_forgotten(pool):
    with pool.get() as first:
        second, third = pool.get(), pool.get()
        assert (len(first), pool.info().out) == (4096, 3)
        assert len({first.index, second.index, third.index}) == 3
    assert pool.info().out == 2
    second.release()
    second.release()
    assert pool.info().out == 1
    del third
    assert pool.info().out == 0


def test_one_that_has_gone_back_cannot_be_used(pool):
    block = pool.get()
    block.release()
    assert not block
    for use in [memoryview, len, rtpart.Block.publish, rtpart.Block.into_handle]:
        with pytest.raises(ValueError, match="has been released"):
            use(block)


def test_views_are_the_blocks_own_bytes(pool):
    with pool.get() as block:
        np.frombuffer(block, np.uint32)[1] = 0x64636261
        assert bytes(block)[4:8] == b"abcd"
        assert io.BytesIO(b"hello").readinto(block) == 5
        assert (ctypes.c_char * 8).from_buffer(block).raw == b"hellobcd"


@each_view
def test_a_view_that_is_kept_keeps_its_block(pool, view_of):
    with pool.get() as block:
        kept = view_of(block)
        kept[0] = 7
    del block
    others = list(iter(pool.try_get, None))
    for other in others:
        np.frombuffer(other, np.uint8).fill(9)
    assert (len(others), kept[0]) == (3, 7)
    del kept
    assert pool.info().out == 3


@each_view
def test_so_does_that_of_a_reader_even_after_its_close(pool, view_of):
    with pool.reader(1) as reader:
        send(pool, 1)
        with reader.get() as block:
            kept = view_of(block)
    for shade in range(2, 20):
        send(pool, shade)
    assert list(kept) == [1] * 8
    del kept
    assert (pool.info().out, send(pool, 0)) == (0, 0)


@each_view
@pytest.mark.parametrize("hand_on", [rtpart.Block.publish, rtpart.Block.into_handle])
def test_no_block_is_handed_on_under_a_view(pool, view_of, hand_on):
    with pool.get() as block:
        kept = view_of(block)
        with pytest.raises(BufferError, match="still alive"):
            hand_on(block)
        del kept
        if handle := hand_on(block):
            pool.adopt(handle)
        assert not block


def test_a_view_whose_end_cannot_be_seen_is_refused(pool):
    with pool.get() as block, pytest.raises(BufferError, match=r"memoryview\(block\)"):
        np.ndarray((8,), np.uint8, block)


def test_a_view_outlives_its_partition(pool):
    kept = np.frombuffer(rtpart.Partition.open("python").get(), np.uint8)
    with pytest.raises(rtpart.PartitionInUseError):
        pool.delete()
    pool.delete(force=True)
    with pytest.raises(rtpart.ObjectDeletedError):
        pool.get()
    kept.fill(3)
    assert kept.sum() == 3 * 4096


def test_a_readers_block_is_read_only(pool):
    with pool.reader(0) as reader:
        assert send(pool, 5) == 1
        with reader.get() as block:
            array = np.frombuffer(block, np.uint8)
            assert (block.tag, array[-1], memoryview(block).readonly) == (5, 5, True)
            with pytest.raises(ValueError, match="WRITEABLE"):
                array.setflags(write=True)
            with pytest.raises(TypeError):
                io.BytesIO(b"x").readinto(block)


def test_an_array_of_the_last_frame_is_named_as_what_fills_the_hands(pool):
    with pool.reader(1) as reader:
        send(pool, 1)
        kept = np.frombuffer(reader.get(), np.uint8)
        send(pool, 2)
        with pytest.raises(rtpart.NoMoreMemoryError, match="An array of an earlier block"):
            reader.get()
        del kept
        assert reader.get().tag == 2


def test_a_reader_counts_what_it_misses(pool):
    with rtpart.Reader.open("python", 1) as reader:
        for shade in range(5):
            send(pool, shade)
        assert (reader.get().tag, reader.missed, reader.try_get()) == (4, 4, None)
    with pytest.raises(ValueError, match="closed"):
        reader.get()


def test_a_handle_pickles_and_works_once(pool):
    block = pool.get()
    memoryview(block)[:2] = b"hi"
    index, handle = block.index, block.into_handle()
    copy = pickle.loads(pickle.dumps(handle))
    assert {copy, handle, rtpart.Handle(bytes(handle))} == {handle}
    assert (copy.partition, copy.index) == (pool.id, index)
    with pool.adopt(copy) as adopted:
        assert bytes(adopted)[:2] == b"hi"
        with pytest.raises(rtpart.InvalidBlockError):
            pool.adopt(handle)
    with pytest.raises(ValueError, match="24 bytes"):
        rtpart.Handle(b"short")
