#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0 OR MIT
"""Fills blocks in an event loop, faster than a slow reader gives them back."""

import ctypes
import os
import selectors
import threading
from ctypes import byref, c_char_p, c_int, c_size_t, c_uint32, c_uint64, c_void_p

CONTIGUOUS, DIRECT, RECLAIM = 0x2, 0x8, 0x10
NO_MORE_MEMORY = 14
BLOCKS, BLOCK_SIZE, FRAMES = 2, 4096, 6

rtpart = ctypes.CDLL("librtpart.so.0")
rtpart.rtpart_explain.restype = c_char_p


def check(status: int) -> None:
    if status:
        raise OSError(rtpart.rtpart_explain(status).decode())


def get(pool: c_uint64, selector: selectors.BaseSelector) -> int:
    """Returns a block's address. A real loop would serve its other sources meanwhile."""
    block = c_void_p()
    while (status := rtpart.partition_get_blk(pool, byref(block))) == NO_MORE_MEMORY:
        selector.select()
    check(status)
    assert block.value is not None
    return block.value


def view(block: int) -> memoryview:
    """The block's own bytes. Release the view before the block goes back."""
    return memoryview((ctypes.c_ubyte * BLOCK_SIZE).from_address(block)).cast("B")


def read(pool: c_uint64, block: int) -> None:
    with view(block) as frame:
        os.write(1, frame[:8])
    check(rtpart.partition_ret_blk(pool, c_void_p(block)))


def main() -> None:
    pool, events = c_uint64(), c_int()
    sizes = c_size_t(BLOCKS * BLOCK_SIZE), c_size_t(BLOCK_SIZE)
    options = c_uint32(CONTIGUOUS | DIRECT | RECLAIM)
    check(rtpart.partition_create(b"event-loop", None, *sizes, options, byref(pool)))
    check(rtpart.rtpart_poll_fd(pool, byref(events)))

    readers = []
    with selectors.DefaultSelector() as selector:
        selector.register(events.value, selectors.EVENT_READ)
        for number in range(FRAMES):
            block = get(pool, selector)
            with view(block) as frame:
                frame[:8] = b"frame %d\n" % number
            readers.append(threading.Timer(0.05, read, (pool, block)))
            readers[-1].start()
    for reader in readers:
        reader.join()
    os.close(events.value)
    check(rtpart.partition_delete(pool, 0))


if __name__ == "__main__":
    main()
