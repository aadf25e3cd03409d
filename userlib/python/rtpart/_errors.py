# SPDX-License-Identifier: GPL-2.0 OR MIT
"""An exception for each status."""


class Error(Exception):
    """A call has failed. `status` names what went wrong, and `cause`, unless None, why."""

    status: str
    cause: str | None = None


class IllegalUseError(Error):
    """The call is not allowed here, as on a parent's reader."""

    status = "ILLEGAL_USE"


class InvalidParameterError(Error, ValueError):
    """An argument is out of range."""

    status = "INVALID_PARAMETER"


class InvalidOptionsError(Error, ValueError):
    """The options contradict each other."""

    status = "INVALID_OPTIONS"


class InvalidBlockSizeError(Error, ValueError):
    """The block size is no multiple of 8, or is not that of the partition."""

    status = "INVALID_BLOCK_SIZE"


class InvalidAddressError(Error, ValueError):
    """The area is not memory of the kind asked for."""

    status = "INVALID_ADDRESS"


class TooManyPartitionsError(Error):
    """The table of partitions is full."""

    status = "TOO_MANY_PARTITIONS"


class PartitionOverlapError(Error):
    """Another partition has part of the area."""

    status = "PARTITION_OVERLAP"


class InvalidIdError(Error):
    """No partition has ever had the id."""

    status = "INVALID_ID"


class ObjectDeletedError(Error):
    """The partition is gone."""

    status = "OBJECT_DELETED"


class PartitionInUseError(Error):
    """A block is out, or a device has the partition."""

    status = "PARTITION_IN_USE"


class InvalidNodeError(Error):
    """No such node has joined."""

    status = "INVALID_NODE"


class NodeNotReachableError(Error):
    """The node that the partition belongs to shows no sign of life."""

    status = "NODE_NOT_REACHABLE"


class NameNotFoundError(Error, LookupError):
    """No partition that the caller may read has the name."""

    status = "NAME_NOT_FOUND"


class NoMoreMemoryError(Error):
    """No block is free, or a limit has been reached."""

    status = "NO_MORE_MEMORY"


class InvalidBlockError(Error):
    """The block is not the caller's, or the handle has been used."""

    status = "INVALID_BLOCK"


class AccessDeniedError(Error, PermissionError):
    """The partition's owner and mode forbid it, or a capability is missing."""

    status = "ACCESS_DENIED"


class NoDeviceError(Error):
    """The module is not loaded, or is too old."""

    status = "NO_DEVICE"


class NameExistsError(Error):
    """A partition of that name exists, and is not to be taken."""

    status = "NAME_EXISTS"


class TimedOutError(Error, TimeoutError):
    """No block came in time."""

    status = "TIMEOUT"


_BY_STATUS = {kind.status: kind for kind in Error.__subclasses__()}


def error_of(status: str, cause: str | None, message: str) -> Error:
    if cause == "HANDS_FULL":
        message += ". An array of an earlier block keeps that in hand: delete it, or use depth 2"
    error = _BY_STATUS.get(status, Error)(message)
    error.status, error.cause = status, cause
    return error
