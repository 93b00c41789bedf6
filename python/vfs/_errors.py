"""The exceptions, and which of them each of the library's error codes becomes."""

import errno
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from types import FrameType
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from vfs._records import Conflict


class Error(Exception):
    """The base of every error of a vault.

    `code` is one of the command's error codes, such as `"not_found"`, and never changes. `path` is
    the entry that the error is about, and `host_path` the file on this machine, if there is one.
    """

    code: str
    path: str | None = None
    host_path: Path | None = None

    def __str__(self) -> str:
        # An OSError would add its number, and the file's name a second time.
        return str(self.args[-1]) if self.args else ""


class NotFoundError(Error, FileNotFoundError):
    """There is no such path, version, branch or vault."""


class AlreadyExistsError(Error, FileExistsError):
    """A path or a name is taken."""


class NotDirectoryError(Error, NotADirectoryError):
    """A directory was needed."""


class IsDirectoryError(Error, IsADirectoryError):
    """A file was needed, and this is a directory."""


class NotEmptyError(Error, OSError):
    """A directory still holds something."""


class WrongKindError(Error, OSError):
    """A symlink or a special file was given for a file, or the other way round."""


class AccessError(Error, PermissionError):
    """The vault or branch is read-only, a path is leased, or the host refused access."""


class WrongKeyError(AccessError):
    """A passphrase is wrong or missing."""


class BusyError(Error, TimeoutError):
    """Another writer held the vault for too long."""


class StorageError(Error, OSError):
    """A disk, an engine, a server or a remote failed."""


class DamagedError(Error, OSError):
    """What a vault or a remote holds is not what was stored."""


class QuotaExceededError(Error, OSError):
    """A branch would hold more than its quota."""


class PrunedError(Error):
    """The content or the state existed, and a prune dropped it."""


class InvalidInputError(Error, ValueError):
    """An argument makes no sense."""


class MisuseError(Error, ValueError, RuntimeError):
    """Something was used after its close, after a fork, or inside an open transaction."""


class UnsupportedError(Error, NotImplementedError):
    """This build, vault or machine cannot do that."""


class VersionMismatchError(Error):
    """A compare-and-swap lost: the file or the branch has changed."""


class DoubtfulError(Error):
    """The call looks like a mistake. Nothing was changed, and `cautious=False` goes ahead."""


class ConflictError(Error):
    """Changes cannot be combined. `conflicts` says where."""

    conflicts: Sequence["Conflict"] = ()


class VaultWarning(UserWarning):
    """A call succeeded, but left something out or did what you may not expect."""


_CLASSES: dict[str, tuple[type[Error], int | None]] = {
    "already_exists": (AlreadyExistsError, errno.EEXIST),
    "bad_remote": (DamagedError, errno.EIO),
    "busy": (BusyError, errno.ETIMEDOUT),
    "conflict": (ConflictError, None),
    "daemon": (StorageError, errno.EIO),
    "damaged": (DamagedError, errno.EIO),
    "disk_full": (StorageError, errno.ENOSPC),
    "doubtful": (DoubtfulError, None),
    "engine": (StorageError, errno.EIO),
    "invalid_config": (InvalidInputError, None),
    "invalid_input": (InvalidInputError, None),
    "io": (StorageError, errno.EIO),
    "is_a_directory": (IsDirectoryError, errno.EISDIR),
    "leased": (AccessError, errno.EACCES),
    "misuse": (MisuseError, None),
    "newer_format": (UnsupportedError, None),
    "not_a_directory": (NotDirectoryError, errno.ENOTDIR),
    "not_a_vault": (NotFoundError, errno.ENOENT),
    "not_empty": (NotEmptyError, errno.ENOTEMPTY),
    "not_found": (NotFoundError, errno.ENOENT),
    "object_store": (StorageError, errno.EIO),
    "outcome_unknown": (StorageError, errno.EIO),
    "permission_denied": (AccessError, errno.EACCES),
    "pruned": (PrunedError, None),
    "quota_exceeded": (QuotaExceededError, errno.EDQUOT),
    "read_only": (AccessError, errno.EROFS),
    "server": (StorageError, errno.EIO),
    "transport": (StorageError, errno.EIO),
    "unsupported": (UnsupportedError, None),
    "version_mismatch": (VersionMismatchError, None),
    "wrong_key": (WrongKeyError, errno.EACCES),
    "wrong_kind": (WrongKindError, errno.EINVAL),
}


def make(code: str, message: str, number: int | None = None, **details: Any) -> Error:
    """The exception for an error code. `number` is the host's errno, if it gave one."""
    kind, usual_number = _CLASSES.get(code, (Error, None))
    error = kind(message) if usual_number is None else kind(number or usual_number, message)
    vars(error).update(details, code=code)
    if isinstance(error, OSError) and (name := error.path or error.host_path):
        error.filename = os.fspath(name)
    return error


def warn(message: str) -> None:
    """Issue a `VaultWarning` from the first caller outside this package."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__package__") == __package__:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, VaultWarning, stacklevel=level)
