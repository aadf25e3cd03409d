# SPDX-License-Identifier: GPL-2.0 OR MIT
"""Waiting for a block in an event loop."""

import asyncio
import os
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")


async def first(try_get: Callable[[], T | None], poll_fd: Callable[[], int]) -> T:
    """No await comes between the get and the return, so a cancellation loses no block."""
    if (block := try_get()) is not None:
        return block
    # Each wait has its own, since a loop watches a descriptor for only one callback.
    loop, descriptor, is_ready = asyncio.get_running_loop(), poll_fd(), asyncio.Event()
    try:
        loop.add_reader(descriptor, is_ready.set)
        while (block := try_get()) is None:
            is_ready.clear()
            await is_ready.wait()
        return block
    finally:
        loop.remove_reader(descriptor)
        os.close(descriptor)
