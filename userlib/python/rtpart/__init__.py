# SPDX-License-Identifier: GPL-2.0 OR MIT
"""Fixed-size block pools, shared between processes and machines without a copy.

A `Partition` gives out `Block`s. A block goes to one other process as a `Handle`, or is published
to every `Reader`. Each failure is an `Error`.
"""

from ._errors import (
    AccessDeniedError,
    Error,
    IllegalUseError,
    InvalidAddressError,
    InvalidBlockError,
    InvalidBlockSizeError,
    InvalidIdError,
    InvalidNodeError,
    InvalidOptionsError,
    InvalidParameterError,
    NameExistsError,
    NameNotFoundError,
    NodeNotReachableError,
    NoDeviceError,
    NoMoreMemoryError,
    ObjectDeletedError,
    PartitionInUseError,
    PartitionOverlapError,
    TimedOutError,
    TooManyPartitionsError,
)
from ._native import Block, Handle, Info, Partition, Reader, ReaderBlock, set_backend

__all__ = [
    "AccessDeniedError",
    "Block",
    "Error",
    "Handle",
    "IllegalUseError",
    "Info",
    "InvalidAddressError",
    "InvalidBlockError",
    "InvalidBlockSizeError",
    "InvalidIdError",
    "InvalidNodeError",
    "InvalidOptionsError",
    "InvalidParameterError",
    "NameExistsError",
    "NameNotFoundError",
    "NoDeviceError",
    "NoMoreMemoryError",
    "NodeNotReachableError",
    "ObjectDeletedError",
    "Partition",
    "PartitionInUseError",
    "PartitionOverlapError",
    "Reader",
    "ReaderBlock",
    "TimedOutError",
    "TooManyPartitionsError",
    "set_backend",
]
