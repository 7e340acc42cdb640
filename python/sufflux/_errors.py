"""Exceptions and warnings."""

import errno


class Error(Exception):
    """A failure, with a message that names its cause.

    It is also a `ValueError`, a `MemoryError` or an `OSError` where one of those fits. A message
    may name a flag of the command: `--max-scratch` is the keyword `max_scratch`.

    Attributes:
        kind: `usage`, `input`, `output`, `memory`, `scratch`, `io`, `damaged`, `state`,
            `mismatch`, `stopped` or `internal`.
    """

    kind: str


class SuffluxWarning(UserWarning):
    """Something that is allowed, but may not be meant."""


class UsageError(Error, ValueError):
    """The arguments contradict each other or the index."""


class MemoryLimitError(Error, MemoryError):
    """The work does not fit its memory."""


class FileError(Error, OSError):
    """The system has refused a file."""


class MissingFileError(FileError, FileNotFoundError):
    """A file is not there."""


class ExistingFileError(FileError, FileExistsError):
    """An output is there already."""


class ForbiddenFileError(FileError, PermissionError):
    """A file may not be read or written."""


_BY_NUMBER = {
    errno.ENOENT: MissingFileError,
    errno.EEXIST: ExistingFileError,
    errno.EACCES: ForbiddenFileError,
    errno.EPERM: ForbiddenFileError,
}
_BY_KIND = {"usage": UsageError, "memory": MemoryLimitError, "io": FileError}


def make(kind: str, message: str, number: int | None = None) -> Error:
    """The exception for an error of some kind, which may have the system's number."""
    error: Error
    if number is None:
        error = _BY_KIND.get(kind, Error)(message)
    else:
        error = _BY_NUMBER.get(number, FileError)(number, message)
    error.kind = kind
    return error
