"""The fsspec file system `vfs://`, for pandas, pyarrow and all else that takes one."""

import os
import posixpath
import threading
import weakref
from collections.abc import Callable
from datetime import datetime
from functools import cached_property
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
_MOST_LINKS = 40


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
        is_lazy = options.pop("_is_lazy", False)
        if isinstance(vault, vfs.Vault) and options:
            raise make("invalid_input", f"the vault is open, so it takes no {', '.join(options)}")
        self._place, self._options = vault, options
        self._branch, self._at, self._message = branch, at, message
        self._replay = threading.local()
        # Without this, a mistaken branch would look like an empty directory.
        if not is_lazy:
            self._view()

    @cached_property
    def _handle(self) -> vfs.Vault:
        place = self._place
        vault = place if isinstance(place, vfs.Vault) else vfs.open(place, **self._options)
        return vault if self._message is None else vault.with_message(self._message)

    def __reduce__(self) -> tuple[Any, ...]:
        if self._handle.dir is None:
            raise TypeError("a vault in memory cannot be pickled")
        # An error in unpickling would kill a pool's worker, so the first call opens the vault.
        options = {**self.storage_options, "vault": self._handle.dir, "_is_lazy": True}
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
        # It is a handle of its own, so that its close does not close this.
        return self._on_branch().with_commit_meta({})

    def _on_branch(self) -> vfs.Vault:
        return self._handle if self._branch is None else self._handle.on_branch(self._branch)

    def _view(self) -> vfs.View:
        if tx := self._replaying():
            return tx
        return self._on_branch() if self._at is None else self._on_branch().at(self._at)

    def _replaying(self) -> vfs.Transaction | None:
        return getattr(self._replay, "tx", None)

    def _writable(self) -> vfs.Vault:
        if self._at is not None:
            raise make("read_only", "a file system with `at` shows the past, which is read-only")
        return self._on_branch()

    def _commit(self, changes: list[Change]) -> None:
        """While the changes are made, this thread's reads of the file system see them."""
        with self._writable().transaction() as tx:
            self._replay.tx = tx
            try:
                for change in changes:
                    change(tx)
            finally:
                self._replay.tx = None

    def _apply(self, change: Change) -> None:
        if tx := self._replaying():
            change(tx)
        elif self._intrans:
            # What cannot be written to says so now, and not at the transaction's end.
            self._writable()
            self.transaction.add(change)
        else:
            self._commit([change])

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
        # pyarrow makes a directory again for each file that it writes there, and expects this error
        # now and not at the end of a transaction.
        if self.exists(path):
            raise make("already_exists", f"{path}: it exists already", path=path)

        def change(tx: vfs.Transaction) -> None:
            if not create_parents:
                tx.stat(self._parent(path))
            tx.mkdir(path)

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
        expand_and_remove = super().rm

        def change(tx: vfs.Transaction) -> None:
            if maxdepth is not None or any(map(self._is_pattern, paths)):
                expand_and_remove(paths, recursive=recursive, maxdepth=maxdepth)
                return
            # A directory that is removed whole comes back from the trash whole.
            for one in sorted(set(paths), reverse=True):
                self._remove(one, recursive)

        self._apply(change)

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

        def change(tx: vfs.Transaction) -> None:
            self._refuse_other_spelling(destination)
            if tx.stat(source).is_dir:
                tx.mkdir(destination)
            else:
                tx.mkdir(self._parent(destination))
                tx.copy(source, destination)

        self._apply(change)

    def copy(self, *arguments: Any, **options: Any) -> None:
        copy_each = super().copy
        self._apply(lambda tx: copy_each(*arguments, **options))

    def _refuse_other_spelling(self, path: str) -> None:
        """A copy of two names that differ only in their Unicode form would lose one."""
        name = posixpath.basename(path)
        if not name.isascii() and self.exists(path) and self._view().stat(path).name != name:
            advice = "the name is taken in another Unicode form; Vault.import_ and copy keep both"
            raise make("already_exists", f"{path}: {advice}", path=path)

    def put_file(self, lpath: _Path, rpath: _Path, *arguments: Any, **options: Any) -> None:
        self._refuse_other_spelling(self._strip_protocol(rpath))
        super().put_file(lpath, rpath, *arguments, **options)

    def get_file(self, rpath: _Path, lpath: Any = None, *arguments: Any, **options: Any) -> None:
        """Copy a file out. A symlink stays one."""
        path = self._strip_protocol(rpath)
        if self._kind(path) == "symlink" and isinstance(lpath, str | os.PathLike):
            os.makedirs(os.path.dirname(lpath) or ".", exist_ok=True)
            if os.path.lexists(lpath):
                os.remove(lpath)
            os.symlink(self._view().read_link(path), lpath)
        else:
            super().get_file(rpath, lpath, *arguments, **options)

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

        def moves() -> list[tuple[Any, Any, bool]]:
            if isinstance(path2, list):
                return [(source, to, False) for source, to in zip(path1, path2, strict=True)]
            if isinstance(path1, list) or self._is_pattern(self._strip_protocol(path1)):
                return [(source, path2, True) for source in self.expand_path(path1)]
            return [(path1, path2, os.fspath(path2).endswith("/"))]

        def change(tx: vfs.Transaction) -> None:
            taken = set()
            for given, wanted, is_into in moves():
                source, to = self._strip_protocol([given, wanted])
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
            view = self._view()
            return _files.open(view, _followed(view, path), mode, **text)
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

        def change(tx: vfs.Transaction) -> None:
            if truncate or not tx.exists(path):
                tx.write(path, b"")
            tx.set_modified(path, datetime.now().astimezone())

        self._apply(change)


def _followed(view: vfs.View, path: str) -> str:
    """Where a symlink leads, as long as that is in the vault."""
    for _ in range(_MOST_LINKS):
        if view.stat(path).kind != "symlink" or (target := view.read_link(path)).startswith("/"):
            break
        inside = posixpath.normpath(posixpath.join(posixpath.dirname(path)[1:], target))
        if inside.split("/")[0] == "..":
            break
        path = posixpath.normpath("/" + inside)
    return path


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
