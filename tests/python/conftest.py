# SPDX-License-Identifier: GPL-2.0
import os

import pytest

import rtpart

HAS_MODULE = os.environ.get("RTPART_BACKEND") != "process"


def pytest_collection_modifyitems(items):
    items[:] = [it for it in items if HAS_MODULE or not it.get_closest_marker("needs_module")]


@pytest.fixture(params=[False, True], ids=["ioctl", "direct"])
def pool(request):
    """Four blocks, which must all be back in the end."""
    partition = rtpart.Partition.create(
        "python", blocks=4, block_size=4096, direct=request.param, reclaim=True, readers=2
    )
    yield partition
    try:
        out = partition.info().out
    except rtpart.ObjectDeletedError:
        return
    partition.delete(force=True)
    assert out == 0
