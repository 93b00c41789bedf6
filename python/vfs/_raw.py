"""Unbuffered files. A file that is written becomes one change to the vault when it is closed."""

import errno
import io
import os
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING

from vfs._errors import NotFoundError, make
from vfs._native import Reader, Transaction, Vault
from vfs._records import Entry

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer, WriteableBuffer

Change = Callable[[Transaction], object]

# Less than this is written in one piece, which stores a small file or an append best.
_SMALL = 1 << 20
_PAGE = 64 << 10


class _Raw(io.RawIOBase):
    """A position in a file of some size."""

    def __init__(self, name: str, mode: str) -> None:
        self.name = name
        self.mode = mode
        self.size = 0
        self._position = 0

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET, /) -> int:
        self._refuse_if_closed()
        start = {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: self.size}.get(whence)
        if start is None or start + offset < 0:
            # zipfile and others expect the OSError that a real file gives.
            raise make("io", f"{self.name}: cannot seek there", errno.EINVAL, path=self.name)
        self._position = start + offset
        return self._position

    def _refuse_if_closed(self) -> None:
        if self.closed:
            raise make("misuse", f"{self.name}: the file is closed", path=self.name)


class RawReader(_Raw):
    """One version of a file."""

    def __init__(self, reader: Reader, name: str) -> None:
        super().__init__(name, "rb")
        self.size = reader.size
        self._reader = reader

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: "WriteableBuffer", /) -> int:
        self._refuse_if_closed()
        target = memoryview(buffer).cast("B")
        data = self._reader.read_at(self._position, min(len(target), _SMALL))
        target[: len(data)] = data
        self._position += len(data)
        return len(data)

    def readall(self) -> bytes:
        self._refuse_if_closed()
        data = self._reader.read_at(self._position, self.size)
        self._position += len(data)
        return data

    def close(self) -> None:
        self._reader.close()
        super().close()


class Unsaved(_Raw):
    """What the writable files share: their checks, and the commit at their close."""

    def __init__(
        self,
        target: Vault | Transaction,
        name: str,
        access: str,
        defer: Callable[[Change], None] | None,
    ) -> None:
        super().__init__(name, access + "b")
        self._target = target
        self._access = access
        self._defer = defer
        self._process = os.getpid()
        # What was being handled when the file was opened, and so says nothing about its writing.
        self.earlier_error = sys.exc_info()[1]
        self._is_whole = self._is_counted = False
        try:
            self._start(self._existing())
        except BaseException:
            self.discard()
            raise
        self._is_whole = True
        if isinstance(target, Transaction):
            target._count_file(True)
            self._is_counted = True

    def _existing(self) -> Entry | None:
        try:
            entry = self._target.stat(self.name)
        except NotFoundError:
            if self._access == "r":
                raise
            return None
        if self._access == "x":
            raise make("already_exists", f"{self.name}: it exists already", path=self.name)
        if entry.is_dir:
            raise make("is_a_directory", f"{self.name}: it is a directory", path=self.name)
        return entry

    def _start(self, existing: Entry | None) -> None:
        raise NotImplementedError

    def _store(self, data: memoryview) -> None:
        raise NotImplementedError

    def _change(self) -> Change:
        raise NotImplementedError

    def _release(self) -> None:
        raise NotImplementedError

    def writable(self) -> bool:
        return True

    def write(self, data: "ReadableBuffer", /) -> int:
        self._refuse_if_closed()
        source = memoryview(data).cast("B")
        if self._access == "a":
            self._position = self.size
        if source:
            # A write that fails leaves a hole, so what follows must not be saved.
            was_whole, self._is_whole = self._is_whole, False
            self._store(source)
            self._position += len(source)
            self.size = max(self.size, self._position)
            self._is_whole = was_whole
        return len(source)

    def discard(self) -> None:
        """Close the file without saving it."""
        if not self.closed:
            super().close()
            self._release()
            if self._is_counted and isinstance(self._target, Transaction):
                self._target._count_file(False)

    def close(self) -> None:
        try:
            if self.closed or self._process != os.getpid():
                return
            if not self._is_whole:
                raise make("misuse", f"{self.name}: a write failed, so nothing was saved")
            self._save(self._change())
        finally:
            self.discard()

    def _save(self, change: Change) -> None:
        def checked(tx: Transaction) -> None:
            if self._access == "x" and tx.exists(self.name):
                raise make("already_exists", f"{self.name}: it exists already", path=self.name)
            change(tx)

        if self._defer:
            self._defer(checked)
        elif isinstance(self._target, Transaction):
            try:
                checked(self._target)
            except BaseException:
                # Part of the change may have been made, so the transaction must not commit.
                self._is_counted = False
                raise
        else:
            with self._target.transaction() as tx:
                checked(tx)

    def __del__(self) -> None:
        """Saves nothing: the buffer above it may be collected later, and closes it then."""


class RawWriter(Unsaved):
    """Streams what is written in order. What overwrites that is kept, and applied at the close."""

    def _start(self, existing: Entry | None) -> None:
        self._pending = bytearray()
        self._has_streamed = False
        self._patches: list[tuple[int, bytearray]] = []
        # A transaction holds the writer lock, which a stream needs.
        if isinstance(self._target, Vault):
            self._stream = self._target._writer(self.name, self._access == "a")
        if existing and self._access == "a":
            self.size = self._position = existing.size

    def _store(self, data: memoryview) -> None:
        overlap = data[: max(self.size - self._position, 0)]
        if overlap:
            self._patch(overlap)
        for start in range(self.size, self._position, _SMALL):
            self._extend(memoryview(bytes(min(self._position - start, _SMALL))))
        for start in range(len(overlap), len(data), _SMALL):
            self._extend(data[start : start + _SMALL])

    def _patch(self, data: memoryview) -> None:
        if not self._has_streamed:
            self._pending[self._position : self._position + len(data)] = data
        elif self._patches and self._patches[-1][0] + len(self._patches[-1][1]) == self._position:
            self._patches[-1][1].extend(data)
        else:
            self._patches.append((self._position, bytearray(data)))

    def _extend(self, data: memoryview) -> None:
        if self._has_streamed:
            self._stream.write(data)
            return
        self._pending += data
        if len(self._pending) >= _SMALL and isinstance(self._target, Vault):
            self._stream.write(self._pending)
            self._pending, self._has_streamed = bytearray(), True

    def truncate(self, size: int | None = None, /) -> int:
        self._refuse_if_closed()
        size = self._position if size is None else size
        if size < self.size:
            raise io.UnsupportedOperation("only a file in a `+` mode can be shortened")
        position, self._position = self._position, size - 1
        if size > self.size:
            self.write(bytes(size - self.size if self._access == "a" else 1))
        self._position = position
        return size

    def _change(self) -> Change:
        name, patches, is_append = self.name, self._patches, self._access == "a"
        content = self._stream.finish() if self._has_streamed else self._pending

        def change(tx: Transaction) -> None:
            tx.write(name, content, append=is_append)
            for offset, data in patches:
                tx.write(name, data, offset=offset)

        return change

    def _release(self) -> None:
        if hasattr(self, "_stream"):
            self._stream.close()


class RawUpdater(Unsaved):
    """Reads and writes anywhere. It keeps the pages that have changed, over the file as it was."""

    _base: Reader | None = None

    def _start(self, existing: Entry | None) -> None:
        self.mode += "+"
        self._pages: dict[int, bytearray] = {}
        self._version = existing.version if existing else 0
        if isinstance(self._target, Vault):
            self._target._writer(self.name, True).close()
        if existing and self._access in "ra":
            # If this is a later version than `existing`, the close finds that it has changed.
            self._base = self._target._reader(self.name, None)
            self.size = self._base.size
        # How much of the file as it was has not been cut off.
        self._kept = self.size
        self._position = self.size if self._access == "a" else 0

    def readable(self) -> bool:
        return True

    def _page(self, number: int) -> bytearray:
        if number in self._pages:
            return self._pages[number]
        kept = min(self._kept - number * _PAGE, _PAGE)
        old = self._base.read_at(number * _PAGE, kept) if self._base and kept > 0 else b""
        return bytearray(old.ljust(_PAGE, b"\0"))

    def readinto(self, buffer: "WriteableBuffer", /) -> int:
        self._refuse_if_closed()
        target = memoryview(buffer).cast("B")
        number, start = divmod(self._position, _PAGE)
        count = max(min(len(target), _PAGE - start, self.size - self._position), 0)
        target[:count] = self._page(number)[start : start + count]
        self._position += count
        return count

    def _store(self, data: memoryview) -> None:
        done = 0
        while done < len(data):
            number, start = divmod(self._position + done, _PAGE)
            count = min(len(data) - done, _PAGE - start)
            page = self._pages[number] = self._page(number)
            page[start : start + count] = data[done : done + count]
            done += count

    def truncate(self, size: int | None = None, /) -> int:
        self._refuse_if_closed()
        size = self._position if size is None else size
        if size < 0:
            raise make("invalid_input", f"{size} is not a size")
        last, end = divmod(size, _PAGE)
        self._pages = {number: page for number, page in self._pages.items() if number <= last}
        if last in self._pages:
            self._pages[last][end:] = bytes(_PAGE - end)
        self.size, self._kept = size, min(self._kept, size)
        return size

    def _change(self) -> Change:
        name, size, kept, pages = self.name, self.size, self._kept, self._pages
        version = self._version if self._access in "ra" else None
        if self._base and not pages and size == kept == self._base.size:
            return lambda tx: None
        # Each ranged write reads the whole file for its hash, so neighbouring pages make one.
        runs: list[tuple[int, bytearray]] = []
        for number in sorted(pages):
            if number - 1 not in pages:
                runs.append((number * _PAGE, bytearray()))
            runs[-1][1].extend(pages[number][: size - number * _PAGE])

        def change(tx: Transaction) -> None:
            if kept:
                tx.truncate(name, kept, if_version=version)
            else:
                tx.write(name, b"", if_version=version)
            for offset, data in runs:
                tx.write(name, data, offset=offset)
            tx.truncate(name, size)

        return change

    def _release(self) -> None:
        if self._base:
            self._base.close()
