import builtins
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import datetime, timedelta
from pathlib import Path
from types import GenericAlias
from typing import IO, Any, BinaryIO, Generic, Literal, TextIO, TypeAlias, TypeVar, final, overload

from _typeshed import OpenBinaryMode, OpenTextMode, ReadableBuffer, SupportsRead
from typing_extensions import Self, disjoint_base

from vfs import _records as records

__all__ = [
    "Diff",
    "Editor",
    "MergePlan",
    "Reader",
    "Results",
    "Staged",
    "Transaction",
    "Vault",
    "View",
    "Workspace",
    "Writer",
    "__version__",
    "backends",
    "clone",
    "in_memory",
    "open",
]

__version__: str

_T_co = TypeVar("_T_co", covariant=True)
_Path: TypeAlias = str | bytes | os.PathLike[str] | os.PathLike[bytes]
_Paths: TypeAlias = _Path | Iterable[_Path]
_Names: TypeAlias = str | Iterable[str]
_When: TypeAlias = int | str | datetime
_Span: TypeAlias = float | timedelta
_Data: TypeAlias = str | ReadableBuffer
_Stream: TypeAlias = SupportsRead[bytes] | SupportsRead[str]
_Side: TypeAlias = Literal["ours", "theirs"]
_Resolutions: TypeAlias = Mapping[Any, _Side | ReadableBuffer]
_Periods: TypeAlias = int | Literal["unlimited"]
_Password: TypeAlias = str | bytes | Callable[[str], str | bytes | None]
_Progress: TypeAlias = Callable[[records.Progress], object]

def open(
    path: _Path | None = None,
    *,
    create: bool = False,
    branch: str | None = None,
    backend: str | None = None,
    url: str | None = None,
    codec: str | None = None,
    index: str | None = None,
    contents: _Path | None = None,
    encrypt: bool | None = None,
    password: _Password | None = None,
    key_file: _Path | None = None,
    actor: str | None = None,
    lock_timeout: _Span | None = None,
) -> Vault:
    """Open the vault in a directory. With `create`, make one if the directory is missing
    or empty.

    Without `path` it is the vault that the command would use here: that of `VFS_VAULT`,
    the nearest `.vfs`, or your default one. The handle is on `main`, or on `branch`.

    A new vault runs on `backend`, which for `"postgres"` needs a `url`. It keeps its
    contents in the engine, or in the directory or `s3://` bucket that `contents` names.
    It is encrypted if you give `password` or `key_file`, unless `encrypt` is false.
    With `encrypt=True`, a vault that exists and is not encrypted is refused.

    The passphrase of the vault and its remotes is `password`, or else is in `key_file`,
    `VFS_KEY_FILE` or `VFS_PASSWORD`. `password` may be a function, which is given the
    place that needs one. `actor` names whose key signs pushes. `lock_timeout` is how
    long to wait for another writer.
    """

def in_memory() -> Vault:
    """A new vault in memory, for tests. It has no index, so a search reads every file."""

def clone(
    remote: _Path,
    path: _Path,
    *,
    name: str | None = None,
    shallow: bool = False,
    salvage: bool = False,
    trust: _Names | None = None,
    backend: str | None = None,
    url: str | None = None,
    codec: str | None = None,
    index: str | None = None,
    contents: _Path | None = None,
    encrypt: bool | None = None,
    password: _Password | None = None,
    key_file: _Path | None = None,
    actor: str | None = None,
    progress: _Progress | None = None,
) -> Vault:
    """Create a vault in `path` from a remote: a directory, `s3://BUCKET/PREFIX`, or a git
    repository.

    `shallow` leaves out the versions from before the remote's last log snapshot.
    `salvage` takes what can be read of a damaged remote. With `trust`, only those
    actors' pushes are accepted. `name` is what the vault calls the remote. The other
    arguments are those of `open`.
    """

def backends() -> list[str]:
    """The storage engines that this build has."""

@final
class Results(Generic[_T_co]):
    """An iterator that finds its items as they are asked for.

    It reads one state of the vault, until it ends or is closed. If an item is damaged,
    `next` raises, and the items after it can still be had.
    """
    def __iter__(self) -> Self: ...
    def __next__(self) -> _T_co: ...
    def close(self) -> None:
        """Stop early, and let go of the state that it reads.

        A thread that is waiting for its next item gets a `MisuseError`.
        """
    def __enter__(self) -> Self: ...
    def __exit__(self, *_exception: object) -> None: ...
    def __class_getitem__(cls, item: Any, /) -> GenericAlias: ...

@disjoint_base
class View:
    """The vault at one commit, from `Vault.view` or `Vault.at`. All its reads agree.

    A `Vault` and a `Transaction` have these methods too. A path is a `str`, `bytes` or
    `os.PathLike`, with or without its first slash. Bytes of a name that are not UTF-8
    are escaped as `os` does.
    """
    @property
    def seq(self) -> int:
        """The last commit that it sees."""
    def at(self, when: _When) -> View:
        """The vault at a point in its history.

        `when` is a commit's seq, a `datetime`, a snapshot, a branch, or a date such as
        `"2 days ago"`. A seq is that commit on whichever branch made it. After `on_branch`
        or `open(branch=...)` it is that branch, as it was just after the commit.
        """
    def read(self, path: _Path, *, version: int | None = None) -> bytes:
        """A file's bytes. With `version`, those of that version, even if the file has been
        removed.
        """
    def read_text(
        self,
        path: _Path,
        encoding: str = "utf-8",
        errors: str = "strict",
        *,
        version: int | None = None,
    ) -> str:
        """A file's bytes, decoded. Line endings stay as they are."""
    @overload
    def open(
        self,
        path: _Path,
        mode: OpenTextMode = "r",
        *,
        encoding: str | None = None,
        errors: str | None = None,
        newline: str | None = None,
        version: int | None = None,
        message: str | None = None,
    ) -> TextIO:
        """Open a file, as the built-in `open` does. Text is UTF-8 unless you give an
        `encoding`.

        A reader sees the file as it was when it was opened, or as it was at `version`. What
        is written becomes one commit with `message` when the file is closed, and is dropped
        if its `with` block ends in an exception. Every mode can seek.

        Modes `w`, `x` and `a` stream, in bounded memory. What is written in a transaction,
        in a `+` mode or after a seek backwards stays in memory until the close. `r+` and
        `a+` fail with `version_mismatch` if somebody else has written the file meanwhile.
        """
    @overload
    def open(
        self,
        path: _Path,
        mode: OpenBinaryMode,
        *,
        version: int | None = None,
        message: str | None = None,
    ) -> BinaryIO:
        """Open a file, as the built-in `open` does. Text is UTF-8 unless you give an
        `encoding`.

        A reader sees the file as it was when it was opened, or as it was at `version`. What
        is written becomes one commit with `message` when the file is closed, and is dropped
        if its `with` block ends in an exception. Every mode can seek.

        Modes `w`, `x` and `a` stream, in bounded memory. What is written in a transaction,
        in a `+` mode or after a seek backwards stays in memory until the close. `r+` and
        `a+` fail with `version_mismatch` if somebody else has written the file meanwhile.
        """
    @overload
    def open(
        self,
        path: _Path,
        mode: str,
        *,
        encoding: str | None = None,
        errors: str | None = None,
        newline: str | None = None,
        version: int | None = None,
        message: str | None = None,
    ) -> IO[Any]:
        """Open a file, as the built-in `open` does. Text is UTF-8 unless you give an
        `encoding`.

        A reader sees the file as it was when it was opened, or as it was at `version`. What
        is written becomes one commit with `message` when the file is closed, and is dropped
        if its `with` block ends in an exception. Every mode can seek.

        Modes `w`, `x` and `a` stream, in bounded memory. What is written in a transaction,
        in a `+` mode or after a seek backwards stays in memory until the close. `r+` and
        `a+` fail with `version_mismatch` if somebody else has written the file meanwhile.
        """
    def _reader(self, path: _Path, version: int | None) -> Reader: ...
    def text(self, path: _Path) -> str:
        """The text that a search sees in a file, which may be a PDF, an office file, mail or
        an archive.
        """
    def doc(self, path: _Path, pointer: str = "") -> Any:
        """The value in a JSON file, or the part of it at an RFC 6901 `pointer`."""
    def read_link(self, path: _Path) -> str:
        """A symlink's target."""
    def stat(self, path: _Path) -> records.Entry:
        """The entry at `path`. A symlink is not followed."""
    def exists(self, path: _Path) -> bool:
        """Whether there is an entry at `path`."""
    def content_type(self, path: _Path) -> str:
        """A file's media type, such as `application/pdf`."""
    def list(self, path: _Path = "/") -> Results[records.Entry]:
        """A directory's entries, in the order of their names' bytes."""
    def walk(self, path: _Path = "/") -> Results[records.Entry]:
        """The entry at `path` and all under it, in the order of their paths' bytes."""
    def tags(self, path: _Path) -> builtins.list[str]:
        """An entry's tags."""
    def all_tags(self) -> builtins.list[records.Tag]:
        """Every tag, with how many entries have it."""
    def meta(self, path: _Path) -> dict[str, str]:
        """An entry's metadata."""
    def search(
        self,
        query: str,
        *,
        snippets: int | None = None,
        stem: bool = False,
        names: bool = False,
        history: bool = False,
    ) -> Results[records.Hit]:
        """The files that match a query such as `'"annual report" tag:tax size>1M'`, the best
        first.

        Each hit has up to `snippets` matching lines. `stem` also matches other forms of a
        word, `names` matches words in paths, and `history` looks in old versions and
        removed files.
        """
    def find(self, query: str) -> Results[records.Entry]:
        """The entries that match a query, in path order and without snippets."""
    def grep(
        self,
        pattern: str,
        path: _Path = "/",
        *,
        ignore_case: bool = False,
        literal: bool = False,
        whole_words: bool = False,
        text: bool = False,
    ) -> Results[records.GrepMatch]:
        """The lines under `path` that match a regular expression. With `text`, also those of
        documents.
        """
    def versions(self, path: _Path) -> Results[records.FileVersion]:
        """A file's versions, the newest first."""
    def log(
        self,
        path: _Path | None = None,
        *,
        after: int | None = None,
        before: int | None = None,
        meta: Mapping[str, str] | None = None,
        all_branches: bool = False,
    ) -> Results[records.Commit]:
        """The branch's commits, the newest first.

        It can be narrowed to those that changed something under `path`, that lie between
        two seqs, or that have all of `meta`.
        """
    def diff(
        self,
        old: _When | None = None,
        new: _When | None = None,
        *,
        path: _Path = "/",
        merge_base: bool = False,
        skip_ignored: bool = False,
    ) -> Diff:
        """What differs between two points, as `at` takes them. One that is left out is this
        view.

        With `merge_base`, it shows what `new` has changed since it last met `old`. So
        `vault.diff(new="agent", merge_base=True)` is that branch's own work. `skip_ignored`
        leaves out new files that a `.gitignore` matches.
        """
    def branches(self) -> builtins.list[records.Branch]:
        """The vault's branches."""
    def snapshots(self) -> builtins.list[records.Snapshot]:
        """The vault's snapshots."""
    def trash(self) -> builtins.list[records.Trashed]:
        """What was removed, and can be restored."""
    def duplicates(self, path: _Path = "/") -> builtins.list[records.Duplicates]:
        """The groups of files under `path` that have the same content."""
    def usage(self, path: _Path = "/") -> records.UsageReport:
        """The space that `path` and each entry in it take, with their history."""
    def stats(self) -> records.Stats:
        """How the vault is stored, and how much it holds."""
    def export(
        self,
        path: _Path,
        destination: _Path,
        *,
        where: str | None = None,
        version: int | None = None,
        overwrite: bool = False,
        skip_existing: bool = False,
        preserve: bool = False,
        publish: bool = False,
        sync: bool = False,
        dry_run: bool = False,
        cautious: bool = True,
        progress: _Progress | None = None,
    ) -> records.ExportReport:
        """Copy a directory or a file out of the vault, so that `destination` becomes the copy.

        It fails if a file is in the way, unless you choose `overwrite` or `skip_existing`.
        `where` copies only what matches a query. `preserve` also restores owners, ACLs,
        extended attributes and hard links, and `publish` keeps the modes of what lay in a
        private directory. `sync` returns only when all is on the disk. What could not be
        copied is in the report, and in a `VaultWarning`.
        """
    def close(self) -> None:
        """Close this, and every handle, view, iterator and file that came from it.

        Long calls that other threads are making on them stop. Files that are still open for
        writing are not committed, and say so when they are closed.
        """
    @property
    def closed(self) -> bool:
        """Whether it has been closed."""
    def __enter__(self) -> Self: ...
    def __exit__(self, *_exception: object) -> None: ...

@disjoint_base
class Editor(View):
    """The changes that a `Vault` and a `Transaction` share.

    On a vault each is one durable commit, with `message`. It returns the commit's seq,
    or `None` if nothing changed. In a transaction it takes no message, and returns
    `None`.
    """
    def write(
        self,
        path: _Path,
        data: _Data | _Stream | Staged,
        *,
        append: bool = False,
        offset: int | None = None,
        if_version: int | None = None,
        if_hash: str | None = None,
        mode: int | None = None,
        modified: datetime | None = None,
        message: str | None = None,
    ) -> int | None:
        """Write a file, with any directories above it that are missing.

        `data` is a `str`, which is stored as UTF-8, a bytes-like object, a file object or
        `Staged` content. A vault streams a file object, and a transaction reads it into
        memory.

        `append` adds to the file, and `offset` overwrites a part of it. `if_version` and
        `if_hash` fail with `version_mismatch` unless the file is as you last saw it, and
        `if_version=0` unless it is missing. `mode` and `modified` set its permission bits
        and its mtime.
        """
    def truncate(
        self,
        path: _Path,
        size: int,
        *,
        if_version: int | None = None,
        if_hash: str | None = None,
        message: str | None = None,
    ) -> int | None:
        """Shorten a file to `size` bytes, or extend it with zeros."""
    def set_doc(self, path: _Path, value: object, *, message: str | None = None) -> int | None:
        """Write `value` to a file, as JSON."""
    def patch_doc(
        self, path: _Path, patch: Sequence[Mapping[str, object]], *, message: str | None = None
    ) -> int | None:
        """Apply a list of RFC 6902 operations to a JSON file."""
    def mkdir(
        self, path: _Path, *, exist_ok: bool = True, message: str | None = None
    ) -> int | None:
        """Create a directory, and any above it. It may exist already, unless `exist_ok` is
        false.
        """
    def symlink(self, path: _Path, *, target: _Path, message: str | None = None) -> int | None:
        """Make `path` a symlink to `target`."""
    def rename(
        self,
        path: _Path,
        destination: _Path,
        *,
        if_hash: str | None = None,
        message: str | None = None,
    ) -> int | None:
        """Move an entry to exactly `destination`, with its versions, tags and metadata.

        A file that is there goes to the trash. The directory that is to hold it must exist.
        """
    def copy(
        self,
        path: _Path,
        destination: _Path,
        *,
        recursive: bool = False,
        message: str | None = None,
    ) -> int | None:
        """Copy a file to exactly `destination`, or with `recursive` a directory. Content is
        not stored again.

        A file that is there gets a new version. Tags and metadata are not copied.
        """
    def remove(
        self,
        path: _Path,
        *,
        recursive: bool = False,
        if_hash: str | None = None,
        message: str | None = None,
    ) -> int | None:
        """Move a file or an empty directory to the trash, or with `recursive` any directory."""
    def set_mode(self, path: _Path, mode: int, *, message: str | None = None) -> int | None:
        """Set an entry's permission bits."""
    def set_modified(
        self, path: _Path, time: datetime, *, message: str | None = None
    ) -> int | None:
        """Set an entry's mtime."""
    def tag(self, path: _Path, tag: _Names, *more: str, message: str | None = None) -> int | None:
        """Give an entry one or more tags. In a transaction, each is a change of its own."""
    def untag(self, path: _Path, tag: _Names, *more: str, message: str | None = None) -> int | None:
        """Take one or more tags from an entry, if it has them."""
    def rename_tag(self, tag: str, new_name: str, *, message: str | None = None) -> int | None:
        """Rename a tag on every entry."""
    def delete_tag(self, tag: str, *, message: str | None = None) -> int | None:
        """Take a tag from every entry, and forget it."""
    def set_tag_color(
        self, tag: str, color: str | None, *, message: str | None = None
    ) -> int | None:
        """Give a tag a colour such as `"#cc3333"`, or none."""
    def set_meta(
        self, path: _Path, key: str, value: str, *, message: str | None = None
    ) -> int | None:
        """Set a key of an entry's metadata."""
    def remove_meta(self, path: _Path, key: str, *, message: str | None = None) -> int | None:
        """Remove a key of an entry's metadata, if it has it."""
    def restore(
        self,
        path: _Path,
        *,
        at: _When | None = None,
        version: int | None = None,
        message: str | None = None,
    ) -> int | None:
        """Bring back a file's `version`, or `path` and all under it as it was `at` a point.

        With `at`, what has been added under `path` since then goes to the trash.
        """
    def restore_from_trash(self, path: _Path, *, message: str | None = None) -> int | None:
        """Bring back what was last removed from `path`, with its versions, tags and metadata."""

@final
class Transaction(Editor):
    """Changes that become one commit at the end of a `with` block, or none if the block
    raises.

    Its reads see its own changes. It keeps every other writer waiting, so keep it
    short. A change that is refused, such as the move of a missing file, leaves the
    others in it as they were.
    """
    @property
    def committed(self) -> int | None:
        """The commit that it made. It is `None` until the block has ended, and if nothing was
        changed.
        """
    def rollback(self) -> None:
        """Drop its changes now. The block then ends without a commit."""
    def _count_file(self, is_open: bool) -> None: ...
    def __enter__(self) -> Self: ...
    def __exit__(self, *exception: object) -> None: ...

@final
class Vault(Editor):
    """A tree of files with all their versions, from `vfs.open`.

    A handle works on one branch, and each read sees that branch as it is then. Threads
    may share it. It has every read of a `View`, and every change of an `Editor`.

    A method that takes `progress` calls it with a `Progress`, on the caller's thread
    and about 20 times a second. If that raises, or on Ctrl-C, the operation stops and
    leaves the vault whole.
    """
    @property
    def dir(self) -> Path | None:
        """The vault's directory. One in memory has none."""
    @property
    def branch(self) -> str:
        """The branch that this handle works on."""
    def view(self) -> View:
        """The branch as it is now, for reads that must agree with each other."""
    def on_branch(self, name: str) -> Vault:
        """A handle on another branch, which must exist."""
    def with_message(self, message: str) -> Vault:
        """A handle whose commits carry this message, unless they are given another."""
    def with_commit_meta(self, meta: Mapping[str, str]) -> Vault:
        """A handle whose commits carry these keys and values, by which `log` can find them."""
    def with_request(self, client: str, number: int) -> Vault:
        """A handle for one write that is safe to retry.

        If the vault has seen this client and number, the write returns the first attempt's
        result.
        """
    def transaction(
        self, message: str | None = None, *, meta: Mapping[str, str] | None = None
    ) -> Transaction:
        """A transaction for a `with` block. Its commit carries `message` and `meta`."""
    def stage(self, data: _Data | _Stream) -> Staged:
        """Store content for a later `write`, in bounded memory and without keeping other
        writers waiting.

        One transaction can then hold several large files. Call it before that transaction
        begins.
        """
    def _writer(self, path: _Path, append: bool) -> Writer: ...
    def tag_where(
        self,
        query: str,
        tag: _Names,
        *more: str,
        message: str | None = None,
        progress: _Progress | None = None,
    ) -> records.TagReport:
        """Give tags to every entry that matches a query, in one commit."""
    def untag_where(
        self,
        query: str,
        tag: _Names,
        *more: str,
        message: str | None = None,
        progress: _Progress | None = None,
    ) -> records.TagReport:
        """Take tags from every entry that matches a query, in one commit."""
    def follow(
        self,
        path: _Path | None = None,
        *,
        after: int | None = None,
        meta: Mapping[str, str] | None = None,
        all_branches: bool = False,
        timeout: _Span | None = None,
    ) -> Results[records.Commit]:
        """The commits from now on or from `after`, as any process makes them. The filters are
        those of `log`.

        It ends when none has come for `timeout`. On sled and RocksDB, keep no handle, so
        that other processes can write: `vfs.open(path).follow()`.
        """
    def import_(
        self,
        source: _Path,
        path: _Path | None = None,
        *,
        delete: bool = False,
        exclude: _Names | None = None,
        exclude_from: _Paths | None = None,
        exclude_caches: bool = False,
        gitignore: bool = False,
        one_file_system: bool = False,
        tags: _Names | None = None,
        index: bool = True,
        dry_run: bool = False,
        cautious: bool = True,
        message: str | None = None,
        progress: _Progress | None = None,
    ) -> records.ImportReport:
        """Put a directory or a file into the vault, in one commit. It reads only what has
        changed.

        It goes to `path`, or else to `/` and its own name. With `delete`, what the source
        lacks goes to the trash, and a file that has moved keeps its tags and versions.
        `exclude` takes patterns as in a `.gitignore`. `index=False` leaves the indexing to
        the first search.

        What looks like a mistake, such as a `delete` from a source that is suddenly empty,
        raises `DoubtfulError` unless `cautious` is false. What could not be read is in the
        report, and in a `VaultWarning`.
        """
    def add_source(
        self,
        dir: _Path,
        path: _Path | None = None,
        *,
        exclude: _Names | None = None,
        exclude_from: _Paths | None = None,
        exclude_caches: bool = False,
        gitignore: bool = False,
        one_file_system: bool = False,
        tags: _Names | None = None,
        index: bool = True,
        cautious: bool = True,
    ) -> records.Source:
        """Have every `backup` on this machine take a directory. The arguments are those of
        `import_`.
        """
    def remove_source(self, dir: _Path) -> records.Source:
        """Stop backing up a directory. Its copy stays in the vault."""
    def sources(self) -> list[records.Source]:
        """The directories that this machine backs up."""
    def backup(
        self,
        *,
        push: bool = True,
        remotes: _Names | None = None,
        dry_run: bool = False,
        force: bool = False,
        message: str | None = None,
        progress: _Progress | None = None,
    ) -> records.BackupReport:
        """Back up all sources in one commit, apply the retention settings, and push to every
        remote.

        A source that is missing or suddenly empty is refused, unless you `force` it. If all
        are refused, this raises. If only a part fails, it warns, and the report's
        `is_complete` is false. `dry_run` lists what has changed in the sources.
        """
    def watch_sources(
        self, *, push: bool = True, remotes: _Names | None = None, timeout: _Span | None = None
    ) -> Results[records.BackupReport]:
        """Back up the sources now and whenever they change, and give a report of each backup.

        It works while you wait for its next item, and ends when there has been none for
        `timeout`. After an error, the next call tries again.
        """
    def import_git(
        self,
        repository: _Path,
        revision: str | None = None,
        *,
        delete: bool = False,
        message: str | None = None,
        progress: _Progress | None = None,
    ) -> records.GitImportReport:
        """Commit the tree of a git commit to this branch: that of `revision`, or of `HEAD`.

        What an earlier import brought and the commit lacks is removed. With `delete`, so is
        all else.
        """
    def promote_git(
        self, repository: _Path, *, message: str | None = None, progress: _Progress | None = None
    ) -> records.Promotion:
        """Make a git commit of this branch, at `refs/vfs/heads/` and its name. The work tree
        stays as it is.
        """
    def create_branch(
        self, name: str, *, at: _When | None = None, message: str | None = None
    ) -> int | None:
        """Start a branch from this one, or from a point in the past. It copies nothing."""
    def remove_branch(self, name: str, *, message: str | None = None) -> int | None:
        """Remove a branch's name. Its commits can still be read by their seqs, until a
        `prune`.
        """
    def discard_branch(
        self, name: str, *, dry_run: bool = False, progress: _Progress | None = None
    ) -> records.DiscardReport:
        """Throw a branch away for good, with its mounts, its workspaces and the versions that
        only it has.
        """
    def set_quota(
        self, branch: str, *, bytes: int | str | None = None, files: int | None = None
    ) -> None:
        """Limit what a branch may hold. `bytes` may be a size such as `"500M"`. What is left
        out has no limit.
        """
    def create_snapshot(
        self, name: str, *, at: _When | None = None, message: str | None = None
    ) -> int | None:
        """Give a name to the present state, or to a past one. No `prune` drops what a snapshot
        shows.
        """
    def remove_snapshot(self, name: str, *, message: str | None = None) -> int | None:
        """Remove a snapshot's name."""
    def merge(
        self,
        source: str | int,
        *,
        resolve: _Resolutions | None = None,
        favour: _Side | None = None,
        if_head: int | None = None,
        skip_ignored: bool = False,
        message: str | None = None,
        progress: _Progress | None = None,
    ) -> records.MergeReport:
        """Bring what is new on a branch, a snapshot or a commit into this branch.

        Files are followed through moves, and text merges by line. It raises `ConflictError`
        and changes nothing, unless each conflict is settled. `resolve` maps a path to
        `"ours"`, `"theirs"` or the file's new `bytes`, and `favour` picks a side for the
        rest. "Ours" is this branch.

        `if_head` fails unless that is this branch's last commit. `skip_ignored` leaves out
        new files that a `.gitignore` matches.
        """
    def plan_merge(
        self,
        source: str | int,
        *,
        resolve: _Resolutions | None = None,
        favour: _Side | None = None,
        skip_ignored: bool = False,
        message: str | None = None,
    ) -> MergePlan:
        """What `merge` would do, to review and settle before it is committed with `message`."""
    def revert(
        self,
        seq: int,
        *,
        resolve: _Resolutions | None = None,
        favour: _Side | None = None,
        if_head: int | None = None,
        message: str | None = None,
        progress: _Progress | None = None,
    ) -> records.MergeReport:
        """Undo one commit, which may be a merge, and keep what came after it. The options are
        those of `merge`.
        """
    def plan_revert(
        self,
        seq: int,
        *,
        resolve: _Resolutions | None = None,
        favour: _Side | None = None,
        message: str | None = None,
    ) -> MergePlan:
        """What `revert` would do, to review and settle before it is committed with `message`."""
    def run(
        self,
        args: Sequence[_Path],
        *,
        input: _Data | None = None,
        capture_output: bool = False,
        env: Mapping[str, str] | None = None,
        timeout: _Span | None = None,
        network: bool = True,
        allow_write: _Paths | None = None,
        hide: _Paths | None = None,
        message: str | None = None,
    ) -> records.RunReport:
        """Run a command in the root of this branch, confined to it, and commit what it
        changes.

        `args`, `input`, `capture_output` and `env` are as in `subprocess.run`, and the
        output is `bytes`. A failure or a `timeout` raises nothing: see the report's
        `returncode` and `timed_out`. On Ctrl-C the command is stopped, and what it has
        changed is committed.

        It can write only in the branch, in its `$TMPDIR` and in `allow_write`. It can read
        this machine's files, but not the vault, its keys or what you `hide`. This needs
        Linux 6.12 and user namespaces.
        """
    def create_workspace(
        self,
        name: str | None = None,
        *,
        parent_dir: _Path | None = None,
        at: _When | None = None,
        progress: _Progress | None = None,
    ) -> Workspace:
        """Start a branch called `name` from this one, and fill a new directory from it.

        The directory goes into `parent_dir`, or else beside this branch's own workspace.
        """
    def init_workspace(
        self, dir: _Path, *, message: str | None = None, progress: _Progress | None = None
    ) -> Workspace:
        """Commit an existing directory to this branch, and make it the branch's workspace."""
    def workspace(self, dir: _Path) -> Workspace:
        """The workspace that `dir` is in."""
    def workspaces(self) -> list[records.WorkspaceInfo]:
        """This machine's workspaces of the vault."""
    def remove_workspace(self, name: str) -> list[records.WorkspaceInfo]:
        """Move a workspace and those made from it to a trash, which `gc` empties. Their
        branches stay.
        """
    def restore_workspace(self, name: str) -> list[records.WorkspaceInfo]:
        """Bring a removed workspace back."""
    def add_remote(
        self, name: str, address: _Path, *, encrypt: bool | None = None
    ) -> records.Remote:
        """Name a remote: a directory, `s3://BUCKET/PREFIX`, or a git repository.

        It is encrypted by the vault's passphrase if the vault is encrypted or was opened
        with one, unless `encrypt` says otherwise.
        """
    def remove_remote(self, name: str) -> None:
        """Forget a remote. What it holds stays there."""
    def remotes(self) -> list[records.Remote]:
        """The vault's remotes."""
    def push(
        self,
        remote: _Path | None = None,
        *,
        branch: str | None = None,
        forget: bool = False,
        progress: _Progress | None = None,
    ) -> records.SyncReport:
        """Sign and send what is new to a remote, by its name or address: every branch, or only
        `branch`.

        `remote` may be left out if there is only one, or one is called `origin`. It fails
        with `behind` if the remote has commits to pull first. `forget` accepts a remote
        whose log was rewritten.
        """
    def pull(
        self,
        remote: _Path | None = None,
        *,
        branch: str | None = None,
        resolve: _Resolutions | None = None,
        favour: _Side | None = None,
        forget: bool = False,
        progress: _Progress | None = None,
    ) -> records.SyncReport:
        """Verify and merge what is new on a remote: every branch, or only `branch`.

        Conflicts are settled as in `merge`, and "ours" is this vault. A branch with
        conflicts stays as it is, and `ConflictError` is raised once the others have been
        merged.
        """
    def check_remote(
        self, remote: _Path | None = None, *, data: bool = False, progress: _Progress | None = None
    ) -> records.RemoteCheckReport:
        """Check that a remote is whole. `data` also reads all its content."""
    def prune_remote(
        self,
        remote: _Path | None = None,
        *,
        dry_run: bool = False,
        progress: _Progress | None = None,
    ) -> records.RemotePruneReport:
        """Have a remote forget, for good, what this vault has pruned or purged."""
    def actor_id(self) -> str:
        """The id of the actor whose key signs this handle's pushes. The key is made on first
        use.
        """
    def actors(self) -> list[records.Actor]:
        """The actors that the vault has seen or trusts."""
    def trust(self, actor_id: str) -> None:
        """Accept an actor's pushes. Once any actor is trusted, those of others are refused."""
    def distrust(self, actor_id: str) -> None:
        """Stop trusting an actor."""
    def acquire_lease(
        self,
        path: _Path,
        *,
        duration: _Span | None = None,
        remote: str | None = None,
        renew: bool = False,
        force: bool = False,
    ) -> records.Lease:
        """Tell other actors, in this vault or through a `remote`, to keep off `path` for a
        while.

        `renew` extends a lease of your own, and `force` takes another actor's.
        """
    def release_lease(self, path: _Path, *, remote: str | None = None, force: bool = False) -> None:
        """Give up a lease, or with `force` end another actor's."""
    def leases(self, *, remote: str | None = None) -> list[records.Lease]:
        """The leases that the vault knows of, or those that a `remote` has now."""
    def keys(self, *, remote: str | None = None) -> list[records.Key]:
        """The keys of the encrypted vault, or of one of its remotes. Each is one passphrase."""
    def add_key(
        self,
        *,
        new_password: _Password | None = None,
        new_key_file: _Path | None = None,
        remote: str | None = None,
    ) -> str:
        """Let another passphrase unlock the vault or a remote. Returns the new key's id."""
    def replace_key(
        self,
        *,
        new_password: _Password | None = None,
        new_key_file: _Path | None = None,
        remote: str | None = None,
    ) -> str:
        """Replace the passphrase that is in use. Returns the new key's id."""
    def remove_key(self, id: str, *, remote: str | None = None) -> None:
        """Remove a key, other than the one in use."""
    def settings(self) -> dict[str, str | None]:
        """Every setting's name, and its value if it has one."""
    def configure(self, name: str, value: str | int | None) -> None:
        """Change a setting, as `vfs config` does. `None` gives it its default."""
    def check(
        self,
        *,
        data: bool = False,
        repair: bool = False,
        repair_from: _Path | None = None,
        progress: _Progress | None = None,
    ) -> records.CheckReport:
        """Look for damage. The report's `ok` is false if there is any.

        `data` also reads all content and checks its hashes. `repair` mends what it can, and
        `repair_from` also heals damaged content from that remote.
        """
    def prune(
        self,
        *,
        keep: int | None = None,
        older_than: timedelta | None = None,
        keep_daily: _Periods | None = None,
        keep_weekly: _Periods | None = None,
        keep_monthly: _Periods | None = None,
        keep_yearly: _Periods | None = None,
        dry_run: bool = False,
        progress: _Progress | None = None,
    ) -> records.PruneReport:
        """Drop old versions for good, on every branch. `gc` then frees their space.

        `keep` keeps each file's newest versions, and `older_than` those that were current
        within that time. The calendar rules keep the last state of so many days, weeks,
        months and years. A version goes only if every rule lets it. With no rule, the
        `retention` settings apply.
        """
    def gc(
        self,
        *,
        local: bool = False,
        retrain: bool = False,
        dry_run: bool = False,
        progress: _Progress | None = None,
    ) -> records.GcReport:
        """Delete content that no version refers to, and removed workspaces. Tidy the remotes,
        unless `local`.
        """
    def compact(
        self, *, best: bool = False, progress: _Progress | None = None
    ) -> records.CompactReport:
        """Give free space back to the disk. `best` also compresses everything harder, which is
        slow.
        """
    def purge(
        self, path: _Path, *, dry_run: bool = False, progress: _Progress | None = None
    ) -> records.PurgeReport:
        """Erase a file or a folder for good: every version, from every branch, snapshot and
        the trash.

        The report's `remnants`, and a `VaultWarning`, name the copies that are out of its
        reach.
        """
    def purge_messages(
        self, seqs: int | Iterable[int], *, dry_run: bool = False, progress: _Progress | None = None
    ) -> records.PurgeReport:
        """Erase the messages and metadata of these commits, for good."""
    def finish_purge(self, *, progress: _Progress | None = None) -> records.PurgeReport:
        """Finish a purge that was interrupted, or that another machine made in a shared vault."""
    def reindex(self, *, progress: _Progress | None = None) -> records.IndexReport:
        """Build the search index again."""
    def migrate(
        self,
        *,
        backend: str | None = None,
        url: str | None = None,
        codec: str | None = None,
        index: str | None = None,
        contents: _Path | None = None,
        encrypt: bool | None = None,
        into: _Path | None = None,
        progress: _Progress | None = None,
    ) -> records.MigrateReport:
        """Move the vault to another engine, codec, index or place for its contents, or encrypt
        or decrypt it.

        It copies all the history, verifies the copy, and only then switches to it. What is
        not given stays as it is. With `into`, it makes a new vault there and leaves this
        one alone. To encrypt, open the vault with the passphrase that it is to have.
        """
    def upgrade(self, *, progress: _Progress | None = None) -> records.UpgradeReport:
        """Take a vault of an older format to the newest, verified, and whole or not at all."""

@final
class Diff:
    """What differs between two states, from `View.diff` or `MergePlan.diff`. It iterates
    over its changes.
    """
    @property
    def changes(self) -> list[records.Change]:
        """The entries that were added, modified, renamed or removed, in path order."""
    @property
    def ignored(self) -> list[str]:
        """What `skip_ignored` left out. A directory stands for all that it holds."""
    def patch(self, *, context: int | None = None, text: bool = False) -> str:
        """The changes as a unified diff, with `context` lines round each. `text` compares the
        text of documents too.
        """
    def line_counts(self, *, text: bool = False) -> dict[str, records.LineCounts | None]:
        """How many lines each changed file has gained and lost, by its path. A binary file has
        `None`.
        """
    def __iter__(self) -> Iterator[records.Change]: ...
    def __len__(self) -> int: ...

@final
class MergePlan:
    """What a merge or a revert would do, from `Vault.plan_merge` or `Vault.plan_revert`.

    It holds no lock. `commit` makes exactly this merge, or fails if the branch has
    moved on.
    """
    @property
    def head(self) -> int:
        """The branch's last commit, which the merge would follow."""
    @property
    def source(self) -> int:
        """The commit that is merged in, or reverted."""
    @property
    def base(self) -> int:
        """The commit that both sides are compared with."""
    @property
    def changes(self) -> list[records.Change]:
        """What would change on the branch."""
    @property
    def conflicts(self) -> list[records.Conflict]:
        """The conflicts that are not settled yet."""
    @property
    def settlements(self) -> list[records.Settlement]:
        """The conflicts that are settled, and how."""
    @property
    def ignored(self) -> list[str]:
        """What `skip_ignored` leaves behind."""
    def diff(self) -> Diff:
        """The changes, as they are settled so far, for a patch or for counts of lines."""
    def resolve(self, path: _Path, resolution: _Side | ReadableBuffer) -> None:
        """Settle the conflict at `path` by `"ours"`, `"theirs"`, or the `bytes` that the file
        is to have.
        """
    def commit(self) -> records.MergeReport:
        """Make the commit. It raises `ConflictError` while a conflict is left."""

@final
class Workspace:
    """A real directory for a branch, from `Vault.create_workspace` or `Vault.workspace`.

    Nothing reaches the branch until `commit`, and nothing comes from it until `update`.
    """
    @property
    def name(self) -> str:
        """Its name."""
    @property
    def dir(self) -> Path:
        """Its directory."""
    @property
    def branch(self) -> str:
        """Its branch."""
    def status(self) -> records.WorkspaceStatus:
        """What a commit would record, and what conflicts with the branch."""
    def diff(self, path: _Path = "/") -> Diff:
        """The uncommitted edits under `path`."""
    def commit(
        self,
        *,
        message: str | None = None,
        resolve: _Resolutions | None = None,
        favour: _Side | None = None,
        if_head: int | None = None,
        cautious: bool = True,
        progress: _Progress | None = None,
    ) -> records.WorkspaceCommitReport:
        """Commit the directory's changes, merged with what the branch has gained meanwhile.

        Conflicts are settled as in `Vault.merge`, and "ours" is the workspace. A commit
        that looks like a mistake, such as that of an emptied directory, needs
        `cautious=False`.
        """
    def update(
        self,
        *,
        resolve: _Resolutions | None = None,
        favour: _Side | None = None,
        progress: _Progress | None = None,
    ) -> records.WorkspaceUpdateReport:
        """Bring in what the branch has gained, and merge it with the uncommitted edits.

        Files that conflict are left alone, and `ConflictError` names them once the rest is
        done.
        """
    def __fspath__(self) -> str: ...

@final
class Staged:
    """Content that `Vault.stage` has stored, and that one `write` can make a file of."""
    @property
    def size(self) -> int:
        """Its length in bytes."""

@final
class Reader:
    @property
    def size(self) -> int: ...
    def read_at(self, offset: int, most: int) -> bytes: ...
    def close(self) -> None: ...

@final
class Writer:
    def write(self, data: _Data) -> None: ...
    def finish(self) -> Staged: ...
    def close(self) -> None: ...
