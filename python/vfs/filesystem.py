"""The fsspec file system `vfs://`, for pandas, pyarrow and all else that takes one."""

import os
import posixpath
import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime
from glob import has_magic
from typing import IO, Any

from fsspec import AbstractFileSystem
from fsspec.core import get_compression
from fsspec.spec import make_instance
from fsspec.transaction import Transaction as AbstractTransaction

import vfs
from vfs import _files
from vfs._errors import make
from vfs._raw import Change

__all__ = ["VaultFileSystem"]

_Path = str | os.PathLike[str]


class _Transaction(AbstractTransaction):
    """Collects changes, and makes them one commit at its end. It holds no lock until then."""

    def __init__(self, fs: "VaultFileSystem", **options: Any) -> None:
        super().__init__(fs, **options)
        self.changes: list[Change] = []
        self.open_files: weakref.WeakSet[IO[Any]] = weakref.WeakSet()
        self.is_over = False

    def start(self) -> None:
        if self.fs._intrans:
            raise make("misuse", "the file system has a transaction open already")
        super().start()

    def add(self, change: Change) -> None:
        if self.is_over:
            raise make("misuse", "the file's transaction has ended, so the file was not saved")
        self.changes.append(change)

    def complete(self, commit: bool = True) -> None:
        try:
            if commit and not all(file.closed for file in self.open_files):
                raise make("misuse", "a file is still open, so nothing was committed")
            if commit and self.changes:
                self.fs._commit(self.changes)
        finally:
            self.is_over, self.changes = True, []
            self.fs._intrans, self.fs._transaction = False, None
            for file in self.open_files:
                file.discard()  # type: ignore[attr-defined]


class _Instances(type(AbstractFileSystem)):  # type: ignore[misc]
    """Shares an instance only while somebody holds it, so that an unused vault is closed."""

    def __init__(cls, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        cls._cache: Any = weakref.WeakValueDictionary()

    def __call__(cls, vault: "_Path | vfs.Vault | None" = None, **options: Any) -> Any:
        # A relative path would mean another vault after a chdir, or in another process.
        if isinstance(vault, str | os.PathLike) and "://" not in os.fspath(vault):
            vault = os.path.abspath(vault)
        else:
            options["skip_instance_cache"] = True
        return super().__call__(vault=vault, **options)


class VaultFileSystem(AbstractFileSystem, metaclass=_Instances):
    """A branch of a vault, or with `at` its past, which is read-only.

    `vault` is a directory or an open `vfs.Vault`. `at` is as `Vault.at` takes it, and `message`
    goes on every commit. Other options, such as `create` or `key_file`, are those of `vfs.open`.

    Each file is a commit when it is closed, and so is each `rm`, `mv` and `copy`. Inside `with
    fs.transaction:` they are all one commit at its end, and until then reads do not see them.
    """

    protocol = "vfs"
    root_marker = "/"
    transaction_type = _Transaction
    _intrans: bool

    def __init__(
        self,
        vault: _Path | vfs.Vault | None = None,
        *,
        branch: str | None = None,
        at: int | str | datetime | None = None,
        message: str | None = None,
        **options: Any,
    ) -> None:
        own = ("use_listings_cache", "listings_expiry_time", "max_paths", "auto_mkdir")
        super().__init__(**{name: options.pop(name) for name in own if name in options})
        if not isinstance(vault, vfs.Vault):
            vault = vfs.open(vault, **options)
        elif options:
            raise make("invalid_input", f"the vault is open, so it takes no {', '.join(options)}")
        self._handle = vault if message is None else vault.with_message(message)
        self._branch = branch
        self._at = at
        self._batch = threading.local()
        # Without this, a mistaken branch would look like an empty directory.
        self._view()

    def __reduce__(self) -> tuple[Any, ...]:
        if self._handle.dir is None:
            raise TypeError("a vault in memory cannot be pickled")
        options = {**self.storage_options, "vault": self._handle.dir}
        if self._branch is None and self._handle.branch != "main":
            options["branch"] = self._handle.branch
        return make_instance, (type(self), (), options)

    @classmethod
    def _strip_protocol(cls, path: Any) -> Any:
        if isinstance(path, list):
            return [cls._strip_protocol(one) for one in path]
        return "/" + super()._strip_protocol(path).lstrip("/")

    @property
    def vault(self) -> vfs.Vault:
        """The vault on this file system's branch, for all that fsspec lacks, such as tags."""
        return self._handle if self._branch is None else self._handle.on_branch(self._branch)

    def _view(self) -> vfs.View:
        return self.vault if self._at is None else self.vault.at(self._at)

    def _writable(self) -> vfs.Vault:
        if self._at is not None:
            raise make("read_only", "a file system with `at` shows the past, which is read-only")
        return self.vault

    def _commit(self, changes: list[Change]) -> None:
        with self._writable().transaction() as tx:
            for change in changes:
                change(tx)

    def _apply(self, change: Change) -> None:
        self._writable()
        if self._intrans:
            self.transaction.add(change)
        elif hasattr(self._batch, "changes"):
            self._batch.changes.append(change)
        else:
            self._commit([change])

    @contextmanager
    def _one_commit(self) -> Iterator[None]:
        if hasattr(self._batch, "changes"):
            yield
            return
        changes = self._batch.changes = []
        try:
            yield
        finally:
            del self._batch.changes
        if changes:
            self._commit(changes)

    def info(self, path: _Path, **options: Any) -> dict[str, Any]:
        return _describe(self._view().stat(self._strip_protocol(path)))

    def exists(self, path: _Path, **options: Any) -> bool:
        return self._kind(path) is not None

    def isdir(self, path: _Path) -> bool:
        return self._kind(path) == "directory"

    def isfile(self, path: _Path) -> bool:
        return self._kind(path) == "file"

    def _kind(self, path: _Path) -> str | None:
        """fsspec's own tests of a path take any error, even damage, to mean that it is missing."""
        view, path = self._view(), self._strip_protocol(path)
        try:
            return view.stat(path).kind
        except (vfs.NotFoundError, vfs.NotDirectoryError):
            return None

    def ls(self, path: _Path, detail: bool = True, **options: Any) -> list[Any]:
        view = self._view()
        entry = view.stat(self._strip_protocol(path))
        entries = view.list(entry.path) if entry.is_dir else [entry]
        return [_describe(entry) if detail else entry.path for entry in entries]

    def walk(
        self,
        path: _Path,
        maxdepth: int | None = None,
        topdown: bool = True,
        on_error: str | Callable[[OSError], None] = "omit",
        **options: Any,
    ) -> Any:
        def omit_if_missing(error: OSError) -> None:
            if not isinstance(error, FileNotFoundError | NotADirectoryError):
                raise error

        handler = omit_if_missing if on_error == "omit" else on_error
        return super().walk(path, maxdepth, topdown, on_error=handler, **options)

    def created(self, path: _Path) -> datetime:
        return self._view().stat(self._strip_protocol(path)).created

    def modified(self, path: _Path) -> datetime:
        return self._view().stat(self._strip_protocol(path)).modified

    def mkdir(self, path: _Path, create_parents: bool = True, **options: Any) -> None:
        path = self._strip_protocol(path)
        # pyarrow makes a directory again for each file that it writes there.
        exist_ok = self._intrans and not self.exists(path)

        def change(tx: vfs.Transaction) -> None:
            if not create_parents:
                tx.stat(self._parent(path))
            tx.mkdir(path, exist_ok=exist_ok)

        self._apply(change)

    def makedirs(self, path: _Path, exist_ok: bool = False) -> None:
        path = self._strip_protocol(path)
        self._apply(lambda tx: tx.mkdir(path, exist_ok=exist_ok))

    def rmdir(self, path: _Path) -> None:
        path = self._strip_protocol(path)

        def change(tx: vfs.Transaction) -> None:
            # This refuses anything but a directory.
            tx.list(path)
            tx.remove(path)

        self._apply(change)

    def rm_file(self, path: _Path) -> None:
        self._remove(self._strip_protocol(path), recursive=False)

    def rm(self, path: Any, recursive: bool = False, maxdepth: int | None = None) -> None:
        paths = self._strip_protocol(path if isinstance(path, list) else [path])
        with self._one_commit():
            if maxdepth is not None or any(map(self._is_pattern, paths)):
                super().rm(paths, recursive=recursive, maxdepth=maxdepth)
                return
            # A directory that is removed whole comes back from the trash whole.
            for one in sorted(set(paths), reverse=True):
                self._remove(one, recursive)

    def _remove(self, path: str, recursive: bool) -> None:
        def change(tx: vfs.Transaction) -> None:
            is_all = path == "/" and recursive
            for one in [entry.path for entry in tx.list()] if is_all else [path]:
                tx.remove(one, recursive=recursive)

        self._apply(change)

    def _is_pattern(self, path: str) -> bool:
        return has_magic(path) and not self.exists(path)

    def cp_file(self, path1: _Path, path2: _Path, **options: Any) -> None:
        source, destination = self._strip_protocol(path1), self._strip_protocol(path2)
        if not self._intrans:
            # `copy` decides which errors to ignore, and would not see a later one.
            self.info(source)

        def change(tx: vfs.Transaction) -> None:
            if tx.stat(source).is_dir:
                tx.mkdir(destination)
            else:
                tx.mkdir(self._parent(destination))
                tx.copy(source, destination)

        self._apply(change)

    def copy(self, *arguments: Any, **options: Any) -> None:
        with self._one_commit():
            super().copy(*arguments, **options)

    def mv(
        self,
        path1: Any,
        path2: Any,
        recursive: bool = False,
        maxdepth: int | None = None,
        **options: Any,
    ) -> None:
        """Move entries with their versions, tags and metadata. A directory always moves whole."""
        if maxdepth is not None:
            raise make("invalid_input", "a directory moves whole, so `mv` takes no `maxdepth`")
        if isinstance(path2, list):
            moves = [(source, to, False) for source, to in zip(path1, path2, strict=True)]
        elif isinstance(path1, list) or self._is_pattern(self._strip_protocol(path1)):
            moves = [(source, path2, True) for source in self.expand_path(path1)]
        else:
            moves = [(path1, path2, os.fspath(path2).endswith("/"))]
        moves = [(self._strip_protocol(a), self._strip_protocol(b), into) for a, b, into in moves]

        def change(tx: vfs.Transaction) -> None:
            taken = set()
            for source, to, is_into in moves:
                if to != source and (is_into or (tx.exists(to) and tx.stat(to).is_dir)):
                    to = posixpath.join(to, posixpath.basename(source))
                if to in taken:
                    raise make("already_exists", f"{to}: two entries would move there", path=to)
                taken.add(to)
                tx.mkdir(self._parent(to))
                tx.rename(source, to)

        self._apply(change)

    def open(
        self,
        path: _Path,
        mode: str = "rb",
        block_size: int | None = None,
        cache_options: Any = None,
        compression: str | None = None,
        **options: Any,
    ) -> Any:
        """Open a file, as `Vault.open` does."""
        path = self._strip_protocol(path)
        if get_compression(path, compression) is None:
            return self._open(path, mode, **options)
        # `_open` ties the file to the transaction, so fsspec need not.
        options["autocommit"] = True
        return super().open(path, mode, compression=compression, **options)

    def _open(self, path: str, mode: str = "rb", **options: Any) -> Any:
        path = self._strip_protocol(path)
        names = () if "b" in mode else ("encoding", "errors", "newline")
        text = {name: options[name] for name in names if name in options}
        if "r" in mode and "+" not in mode:
            return _files.open(self._view(), path, mode, **text)
        if not self._intrans:
            return _files.open(self._writable(), path, mode, **text)
        file = _files.open(self._writable(), path, mode, defer=self.transaction.add, **text)
        self.transaction.open_files.add(file)
        return file

    def pipe_file(self, path: _Path, value: bytes, mode: str = "overwrite", **options: Any) -> None:
        with self.open(path, "xb" if mode == "create" else "wb") as file:
            file.write(value)

    def touch(self, path: _Path, truncate: bool = True, **options: Any) -> None:
        path = self._strip_protocol(path)
        if truncate or not self.exists(path):
            self.pipe_file(path, b"")
        else:
            self._apply(lambda tx: tx.set_modified(path, datetime.now().astimezone()))


def _describe(entry: vfs.Entry) -> dict[str, Any]:
    is_plain = entry.is_file or entry.is_dir
    return {
        "name": entry.path,
        "size": entry.size,
        "type": entry.kind if is_plain else "link" if entry.kind == "symlink" else "other",
        "islink": entry.kind == "symlink",
        "mode": entry.mode,
        "created": entry.created.timestamp(),
        "mtime": entry.modified_ns / 1e9,
        "version": entry.version,
        "hash": entry.hash,
    }
