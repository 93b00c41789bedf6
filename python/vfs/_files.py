"""File objects: the raw files of `_raw`, with the buffering and the text layer of `io`."""

import io
import sys
from collections.abc import Callable
from types import FrameType, TracebackType
from typing import IO, Any

from vfs._errors import make, warn
from vfs._native import Transaction, Vault, View
from vfs._raw import Change, RawReader, RawUpdater, RawWriter, Unsaved

_BUFFER_SIZE = 128 << 10


def _is_leaving_a_block(error: BaseException) -> bool:
    """Whether the caller is the `__exit__` of a wrapper, such as those of pandas and fsspec.

    Those close the file as if all had gone well.
    """
    handler = error.__traceback__ and error.__traceback__.tb_frame
    frame: FrameType | None = sys._getframe()
    while frame and frame is not handler:
        if frame.f_code.co_name == "__exit__":
            return True
        frame = frame.f_back
    return False


class _AllOrNothing(io.IOBase):
    """Makes a `with` block that raises drop what was written in it."""

    _unsaved: Unsaved

    def discard(self) -> None:
        """Close the file without saving what was written."""
        self._unsaved.discard()

    def close(self) -> None:
        """Save the file, and close it."""
        error = sys.exc_info()[1]
        if not self.closed and error is not None and error is not self._unsaved.earlier_error:
            if _is_leaving_a_block(error):
                self.discard()
                return warn(f"{self._unsaved.name} is not saved, since {error!r} ended its block")
            self._unsaved.earlier_error = error
            self._save()
            warn(f"{self._unsaved.name} was closed after {error!r}: it may be incomplete")
        self._save()

    def _save(self) -> None:
        try:
            if not self.closed:
                self.flush()
        except BaseException:
            # `io` would go on, and save what had been flushed before.
            self.discard()
            raise
        super().close()

    def __del__(self) -> None:
        try:
            if hasattr(self, "_unsaved") and not self._unsaved.closed:
                self.close()
        except Exception as error:
            warn(f"{self._unsaved.name} was never closed, and could not be saved: {error}")

    def __exit__(
        self,
        kind: type[BaseException] | None,
        value: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        if kind is None:
            self.close()
        else:
            self.discard()


class BufferedReader(io.BufferedReader):
    """A file in a vault, open for reading."""

    size: int


class BufferedWriter(_AllOrNothing, io.BufferedWriter):
    """A file in a vault, open for writing."""


class BufferedRandom(_AllOrNothing, io.BufferedRandom):
    """A file in a vault, open for reading and writing."""


class TextWriter(_AllOrNothing, io.TextIOWrapper):
    """A text file in a vault, open for writing."""

    mode: str


def open(
    view: View,
    path: str,
    mode: str,
    *,
    encoding: str | None = None,
    errors: str | None = None,
    newline: str | None = None,
    version: int | None = None,
    message: str | None = None,
    defer: Callable[[Change], None] | None = None,
) -> IO[Any]:
    """Do the work of `View.open`. With `defer`, the close gives it the change to commit."""
    access = set(mode) & set("rwxa")
    is_binary = "b" in mode
    if len(access) != 1 or len(set(mode) & set("rwxabt+")) != len(mode) or {"b", "t"} <= set(mode):
        raise make("invalid_input", f"{mode!r} is not a mode, such as 'r' or 'wb'")
    if is_binary and (encoding, errors, newline) != (None, None, None):
        raise make("invalid_input", "a binary mode takes no encoding, errors or newline")
    encoding = encoding or "utf-8"

    if access == {"r"} and "+" not in mode:
        raw = RawReader(view._reader(path, version), path)
        reader = BufferedReader(raw, _BUFFER_SIZE)
        reader.size = raw.size
        return reader if is_binary else io.TextIOWrapper(reader, encoding, errors, newline)

    if version is not None or not isinstance(view, Vault | Transaction):
        raise make("read_only", f"{path}: a view or an old version cannot be written to", path=path)
    if message is not None and isinstance(view, Transaction):
        raise make("invalid_input", "a transaction has one message: give it to transaction()")
    target = view.with_message(message) if message is not None and isinstance(view, Vault) else view
    unsaved = (RawUpdater if "+" in mode else RawWriter)(target, path, access.pop(), defer)
    try:
        file = (BufferedRandom if "+" in mode else BufferedWriter)(unsaved, _BUFFER_SIZE)
        file._unsaved = unsaved
        if is_binary:
            return file
        # The garbage collector may close the buffer first, so no text must be waiting above it.
        text = TextWriter(file, encoding, errors, newline, write_through=True)
        text._unsaved, text.mode = unsaved, mode
        return text
    except BaseException:
        # Otherwise a misspelt encoding would empty the file.
        unsaved.discard()
        raise
