# SPDX-License-Identifier: GPL-2.0
"""Creating and finding partitions, and the exceptions."""

import pickle
import re
from importlib.metadata import version
from pathlib import Path

import pytest

import rtpart

HEADER = (Path(__file__).parents[2] / "userlib/capi/include/rtpart.h").read_text()


def test_the_version_is_the_librarys():
    numbers = re.findall(r"#define RTPART_VERSION_[A-Z]+\s+(\d+)", HEADER)
    assert version("rtpart") == ".".join(numbers)


def test_each_status_has_its_exception():
    statuses = HEADER[HEADER.index("RTPART_ILLEGAL_USE") : HEADER.index("RTPART_INTERRUPTED")]
    kinds = [getattr(rtpart, name) for name in rtpart.__all__ if re.fullmatch(".+Error", name)]
    assert {it.status for it in kinds} == set(re.findall(r"RTPART_(\w+)", statuses))


def test_an_exception_has_its_cause_and_pickles(pool):
    with pytest.raises(rtpart.InvalidParameterError, match="depth must be at most") as caught:
        pool.reader(5)
    copy = pickle.loads(pickle.dumps(caught.value))
    assert (type(copy), str(copy)) == (caught.type, str(caught.value))
    assert (copy.status, copy.cause) == ("INVALID_PARAMETER", "DEPTH")


def test_an_empty_pool_raises(pool):
    held = [pool.get() for _ in range(pool.blocks)]
    with pytest.raises(rtpart.NoMoreMemoryError):
        pool.get()
    assert (pool.try_get(), pool.info().out) == (None, len(held))


def test_a_name_that_is_taken_is_opened_only_on_request(pool):
    with pytest.raises(rtpart.NameExistsError):
        rtpart.Partition.create("python", blocks=4, block_size=4096)
    assert rtpart.Partition.create("python", blocks=2, block_size=4096, exist_ok=True).id == pool.id
    with pytest.raises(rtpart.InvalidBlockSizeError):
        rtpart.Partition.create("python", blocks=4, block_size=64, exist_ok=True)


@pytest.mark.parametrize("name", ["Grüße\n", "\udcff"], ids=["text", "bytes"])
def test_attributes_arrive(name):
    made = rtpart.Partition.create(name, blocks=3, block_size=64, readers=5, mode=0o640)
    info = rtpart.Partition.open(name).info()
    made.delete()
    assert (info.name, info.free, info.readers, info.mode) == (name, 3, 5, 0o640)
    with pytest.raises(LookupError):
        rtpart.Partition.open(name)


def test_options_arrive(pool):
    with pytest.raises(rtpart.NameExistsError, match="OWN_RETURNS"):
        rtpart.Partition.create(
            "python", blocks=4, block_size=4096, own_returns=True, exist_ok=True
        )
    made = rtpart.Partition.create("odd", blocks=3, block_size=64, scattered=True, own_returns=True)
    made.get().release()
    info = made.info()
    made.delete()
    assert (info.high_water, info.high_water_excess, info.slept_waits) == (1, 0, 0)


@pytest.mark.parametrize(
    "name, blocks, block_size, kind",
    [
        ("a\0b", 1, 64, rtpart.InvalidParameterError),
        ("x" * 64, 1, 64, rtpart.InvalidParameterError),
        ("bad", 1, 12, rtpart.InvalidBlockSizeError),
        ("bad", -1, 64, OverflowError),
        ("bad", 1 << 60, 64, OverflowError),
    ],
)
def test_bad_arguments(name, blocks, block_size, kind):
    with pytest.raises(kind):
        rtpart.Partition.create(name, blocks=blocks, block_size=block_size)
