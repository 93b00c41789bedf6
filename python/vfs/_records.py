"""What the vault's methods return: frozen dataclasses, which the native module fills.

A path in the vault is a `str` that starts with a slash, and a path on this machine a `Path`. Times
are `datetime`s in UTC. A `seq` is a commit's number, or `None` if there was nothing to commit. A
later release may add fields, and values of a field such as `kind`.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Literal, TypeAlias

from vfs._errors import Error

Kind: TypeAlias = Literal[
    "file", "directory", "symlink", "fifo", "socket", "char-device", "block-device"
]
ChangeKind: TypeAlias = Literal["added", "modified", "renamed", "removed"]


@dataclass(frozen=True, kw_only=True)
class Entry:
    """A file, a directory, a symlink or a special file.

    `id` stays the same through moves. `hash` is the SHA-256 of the content, in hex. `modified_ns`
    is the exact mtime, which `modified` has to the microsecond. `attributes` describes the owner,
    ACLs, extended attributes and hard links, where there are any to keep.
    """

    path: str
    kind: Kind
    size: int
    version: int
    modified: datetime = field(repr=False)
    modified_ns: int = field(repr=False)
    created: datetime = field(repr=False)
    mode: int = field(repr=False)
    hash: str | None = field(repr=False)
    id: int = field(repr=False)
    attributes: dict[str, str] = field(repr=False, hash=False)

    @property
    def name(self) -> str:
        """The last part of its path."""
        return self.path.rpartition("/")[2]

    @property
    def is_dir(self) -> bool:
        """Whether it is a directory."""
        return self.kind == "directory"

    @property
    def is_file(self) -> bool:
        """Whether it is a regular file."""
        return self.kind == "file"


@dataclass(frozen=True, kw_only=True)
class Snippet:
    """A line that matches a search.

    Each of `highlights` is the start and end of a match, by which to slice `text`. `page` is the
    page of a PDF or the slide, and `part` the sheet, attachment or member of an archive.
    """

    line: int
    text: str
    highlights: list[tuple[int, int]] = field(repr=False)
    page: int | None
    part: str | None


@dataclass(frozen=True, kw_only=True)
class PastVersion:
    """The commit that wrote an old version, and whether its file has since been removed."""

    seq: int
    time: datetime
    removed: bool


@dataclass(frozen=True, kw_only=True)
class Gap:
    """Why a file cannot be searched in full, such as `"scan"` or `"locked"`."""

    reason: str
    detail: str


@dataclass(frozen=True, kw_only=True)
class Hit:
    """A file that a search found.

    `past` is set for a hit in the history, and `gap` for a query with `unsearchable:`.
    """

    entry: Entry
    score: float
    snippets: list[Snippet]
    past: PastVersion | None = field(repr=False)
    gap: Gap | None = field(repr=False)

    @property
    def path(self) -> str:
        """The entry's path."""
        return self.entry.path


@dataclass(frozen=True, kw_only=True)
class GrepMatch:
    """A line that matches a pattern. Its fields are those of a `Snippet`, and the file."""

    path: str
    line: int
    text: str
    highlights: list[tuple[int, int]] = field(repr=False)
    page: int | None = field(repr=False)
    part: str | None = field(repr=False)


@dataclass(frozen=True, kw_only=True)
class Unsearchable:
    """A file that a search by word cannot see into, or sees only in part."""

    path: str
    gap: Gap
    is_partial: bool


@dataclass(frozen=True, kw_only=True)
class Tag:
    """A tag, and how many entries have it."""

    name: str
    entries: int
    color: str | None
    created: datetime = field(repr=False)


@dataclass(frozen=True, kw_only=True)
class Trashed:
    """An entry in the trash. `seq` is the commit that removed it."""

    path: str
    kind: Kind
    size: int
    seq: int
    removed: datetime = field(repr=False)
    id: int = field(repr=False)


@dataclass(frozen=True, kw_only=True)
class Duplicates:
    """Files that have the same content."""

    hash: str
    size: int
    paths: list[str]


@dataclass(frozen=True, kw_only=True)
class Usage:
    """The space that an entry takes.

    `size` is that of its files, and `stored_bytes` what they take once deduplicated and compressed.
    `history_bytes` and `trash_bytes` come on top. `kind` is `None` if only its history is left.
    """

    path: str
    kind: Kind | None
    files: int
    size: int
    stored_bytes: int
    old_versions: int
    history_bytes: int
    trash_bytes: int


@dataclass(frozen=True, kw_only=True)
class UsageReport:
    """The space that a directory takes, and each entry in it."""

    total: Usage
    children: list[Usage]


@dataclass(frozen=True, kw_only=True)
class Skipped:
    """An entry that was left out, and why."""

    path: str
    host_path: Path | None
    reason: str


@dataclass(frozen=True, kw_only=True)
class Progress:
    """How far a phase, such as `"scanning"` or `"storing"`, has got. A total may be unknown."""

    phase: str
    items: int
    total_items: int | None
    bytes: int
    total_bytes: int | None


@dataclass(frozen=True, kw_only=True)
class Commit:
    """A commit.

    `summary` says what it did, and `message` is its author's. `id` is the same in every vault that
    syncs it. `signer` is the actor whose push brought it, if it was pulled.
    """

    seq: int
    branch: str
    summary: str
    message: str | None
    time: datetime = field(repr=False)
    meta: dict[str, str] = field(repr=False, hash=False)
    parents: list[int] = field(repr=False, hash=False)
    actor: str | None = field(repr=False)
    signer: str | None = field(repr=False)
    id: str = field(repr=False)


@dataclass(frozen=True, kw_only=True)
class FileVersion:
    """A version of a file.

    `action` is `"write"`, `"set"`, `"patch"`, `"delete"` or `"pruned"`. The last two have no
    content.
    """

    version: int
    action: str
    size: int | None
    hash: str | None = field(repr=False)
    patch: str | None = field(repr=False)
    commit: Commit


@dataclass(frozen=True, kw_only=True)
class Branch:
    """A branch: its last commit, where it forked, what it holds and its quota.

    A `tracking` branch follows one of a remote, and cannot be written to.
    """

    name: str
    head: int
    parent: str | None
    fork: int | None
    created: datetime = field(repr=False)
    tracking: bool = field(repr=False)
    used_files: int
    used_bytes: int
    max_files: int | None = field(repr=False)
    max_bytes: int | None = field(repr=False)


@dataclass(frozen=True, kw_only=True)
class Snapshot:
    """A name for a commit."""

    name: str
    seq: int
    branch: str
    created: datetime = field(repr=False)


@dataclass(frozen=True, kw_only=True)
class MetaChange:
    """A key of the metadata or the attributes that differs."""

    key: str
    before: str | None
    after: str | None


@dataclass(frozen=True, kw_only=True)
class Change:
    """An entry that was `"added"`, `"modified"`, `"renamed"` or `"removed"`."""

    path: str
    kind: ChangeKind
    before: Entry | None = field(repr=False)
    after: Entry | None = field(repr=False)
    tags_added: list[str] = field(repr=False)
    tags_removed: list[str] = field(repr=False)
    meta: list[MetaChange] = field(repr=False)
    attributes: list[MetaChange] = field(repr=False)


@dataclass(frozen=True, kw_only=True)
class LineCounts:
    """How many lines a file has gained and lost."""

    added: int
    removed: int


@dataclass(frozen=True, kw_only=True)
class Conflict:
    """Changes to one entry that cannot be combined.

    `kind` is the name that `vfs merge --json` gives. If both sides are text, `marked` is their
    merge with git's conflict markers.
    """

    path: str
    kind: str
    detail: str = field(repr=False)
    base: Entry | None = field(repr=False)
    ours: Entry | None = field(repr=False)
    theirs: Entry | None = field(repr=False)
    marked: bytes | None = field(repr=False)


@dataclass(frozen=True, kw_only=True)
class Settlement:
    """A conflict, and the name of the command's flag for how it was settled.

    `is_mixed` says that the file has one side's lines where they conflict, and the other's edits
    elsewhere.
    """

    conflict: Conflict
    settled_by: str
    is_mixed: bool


@dataclass(frozen=True, kw_only=True)
class MergeReport:
    """A merge or a revert, and how many entries it changed."""

    seq: int | None
    changed: int
    settlements: list[Settlement]
    ignored: list[str]


@dataclass(frozen=True, kw_only=True)
class ImportReport:
    """How many files an import changed. In a dry run, `planned` lists each change."""

    seq: int | None
    path: str
    added: int
    modified: int
    renamed: int
    removed: int
    unchanged: int
    files_read: int = field(repr=False)
    bytes_read: int = field(repr=False)
    planned: list[Change] = field(repr=False)
    skipped: list[Skipped]
    unsearchable: list[Unsearchable] = field(repr=False)


@dataclass(frozen=True, kw_only=True)
class PlannedCopy:
    """What an export would write."""

    path: str
    host_path: Path
    kind: Kind
    replaces: bool


@dataclass(frozen=True, kw_only=True)
class Unpreserved:
    """An attribute that an exported copy did not get."""

    path: str
    attribute: str
    reason: str


@dataclass(frozen=True, kw_only=True)
class ExportReport:
    """What an export wrote.

    `existing` counts what `skip_existing` left, and `matched` the entries that match `where`.
    """

    files: int
    bytes: int
    special_files: int = field(repr=False)
    existing: int
    matched: int | None = field(repr=False)
    planned: list[PlannedCopy] = field(repr=False)
    skipped: list[Skipped]
    unpreserved: list[Unpreserved] = field(repr=False)


@dataclass(frozen=True, kw_only=True)
class Source:
    """A directory that is backed up, and when it was last backed up and pushed to each remote."""

    dir: Path
    path: str
    branch: str
    excludes: list[str] = field(repr=False)
    tags: list[str] = field(repr=False)
    backed_up: datetime | None
    pushed: dict[str, datetime] = field(repr=False)


@dataclass(frozen=True, kw_only=True)
class Refusal:
    """A source that a backup left as it was. `renamed_to` is where it seems to have gone."""

    source: Source
    error: Error
    renamed_to: Path | None


@dataclass(frozen=True, kw_only=True)
class BackupReport:
    """What a backup did.

    `sources` has the changes of each directory. `push_errors` has the error of each remote that
    could not be pushed to.
    """

    seq: int | None
    is_complete: bool
    sources: dict[Path, ImportReport]
    refused: list[Refusal]
    unsearchable: list[Unsearchable] = field(repr=False)
    prune: PruneReport | None = field(repr=False)
    freed_bytes: int = field(repr=False)
    pushes: list[SyncReport] = field(repr=False)
    prune_error: Error | None = field(repr=False)
    gc_error: Error | None = field(repr=False)
    push_errors: dict[str, Error]


@dataclass(frozen=True, kw_only=True)
class TagReport:
    """How many entries matched a query, and how many of them gained or lost a tag."""

    seq: int | None
    matched: int
    changed: int


@dataclass(frozen=True, kw_only=True)
class IndexReport:
    """How many texts were indexed, and which files could not be."""

    texts: int
    skipped: list[Skipped]
    unsearchable: list[Unsearchable]


@dataclass(frozen=True, kw_only=True)
class Stats:
    """How a vault is stored. The counts of entries are one branch's, and the rest the vault's."""

    format: int
    backend: str
    codec: str
    index: str
    contents: str
    is_encrypted: bool
    files: int
    directories: int
    symlinks: int
    logical_bytes: int
    commits: int
    branches: int
    snapshots: int
    versions: int
    stored_bytes: int
    disk_bytes: int
    index_bytes: int


@dataclass(frozen=True, kw_only=True)
class Problem:
    """A piece of damage, and the version that it affects if that is known."""

    detail: str
    path: str | None
    branch: str | None
    version: int | None


@dataclass(frozen=True, kw_only=True)
class CheckReport:
    """What is wrong with a vault, and what a repair has mended."""

    problems: list[Problem]
    repaired: list[Problem]
    rows: int
    objects: int

    @property
    def ok(self) -> bool:
        """Whether nothing is wrong."""
        return not self.problems


@dataclass(frozen=True, kw_only=True)
class GcReport:
    """What was freed in the vault and on its remotes, and the workspaces that were deleted."""

    objects: int
    bytes: int
    remote_bytes: int
    workspaces: list[WorkspaceInfo]


@dataclass(frozen=True, kw_only=True)
class CompactReport:
    """The bytes on disk before and after."""

    before: int
    after: int


@dataclass(frozen=True, kw_only=True)
class KeepReason:
    """Why a state is kept, such as `"last"` of `"monthly"`, or `"head"` of `"main"`."""

    reason: str
    of: str | None


@dataclass(frozen=True, kw_only=True)
class KeptState:
    """A state that a prune keeps whole, and why."""

    branch: str
    seq: int
    time: datetime
    reasons: list[KeepReason]


@dataclass(frozen=True, kw_only=True)
class PruneReport:
    """The versions that a prune dropped, their size, and how many entries left the trash."""

    seq: int | None
    versions: int
    bytes: int
    trashed: int
    cutoff: datetime | None
    kept: list[KeptState] = field(repr=False)


@dataclass(frozen=True, kw_only=True)
class Remnant:
    """A place that may still hold something of what was purged, and what to do about it."""

    kind: str
    message: str
    advice: str = field(repr=False)
    path: str | None = field(repr=False)
    host_path: Path | None = field(repr=False)
    branch: str | None = field(repr=False)
    remote: str | None = field(repr=False)
    seq: int | None = field(repr=False)


@dataclass(frozen=True, kw_only=True)
class PurgeReport:
    """What a purge erased, and what was out of its reach."""

    seq: int | None
    paths: list[str]
    files: int
    directories: int
    versions: int
    bytes: int
    tags: list[str]
    remnants: list[Remnant]


@dataclass(frozen=True, kw_only=True)
class MigrateReport:
    """The rows that were copied and verified, and the size of the new store."""

    rows: int
    disk_bytes: int
    contents: str
    left_in_the_clear: list[str]


@dataclass(frozen=True, kw_only=True)
class UpgradeReport:
    """The vault's format before and after."""

    old_format: int
    format: int
    rows: int


@dataclass(frozen=True, kw_only=True)
class DiscardReport:
    """What went with a branch. Its `snapshots` stay, and so does all that they show."""

    seq: int | None
    versions: int
    bytes: int
    mounts: list[Path]
    workspaces: list[Path]
    snapshots: list[str]


@dataclass(frozen=True, kw_only=True)
class RunReport:
    """How a confined command ended, and the commits that it made.

    As in `subprocess`, a negative `returncode` is a signal. `id` is the commits' `run.id`.
    """

    returncode: int
    timed_out: bool
    commits: list[int]
    stdout: bytes | None
    stderr: bytes | None
    id: str = field(repr=False)


@dataclass(frozen=True, kw_only=True)
class NameUpdate:
    """What a sync did to a branch or a snapshot. `reason` says why one was `"skipped"`."""

    name: str
    is_snapshot: bool
    update: str
    reason: str | None
    settlements: list[Settlement] = field(repr=False)


@dataclass(frozen=True, kw_only=True)
class Actor:
    """Somebody who signs pushes, by their public key."""

    id: str
    label: str | None
    trusted: bool


@dataclass(frozen=True, kw_only=True)
class SyncReport:
    """What a push sent, or a pull received."""

    remote: str
    commits: int
    bytes: int
    updates: list[NameUpdate]
    new_actors: list[Actor] = field(repr=False)
    is_encrypted: bool


@dataclass(frozen=True, kw_only=True)
class Remote:
    """A place to push to and pull from."""

    name: str
    address: str
    is_encrypted: bool


@dataclass(frozen=True, kw_only=True)
class RemoteCheckReport:
    """What is wrong with a remote, and how much of it was checked."""

    problems: list[Problem]
    pushes: int
    commits: int
    contents: int

    @property
    def ok(self) -> bool:
        """Whether nothing is wrong."""
        return not self.problems


@dataclass(frozen=True, kw_only=True)
class RemotePruneReport:
    """What a remote has forgotten, and how many bytes had to be sent again."""

    remote: str
    versions: int
    purged: int
    commits: int
    bytes: int
    sent_bytes: int
    is_rewritten: bool


@dataclass(frozen=True, kw_only=True)
class Lease:
    """An actor's claim to a path, and to all under it."""

    path: str
    owner: str = field(repr=False)
    label: str
    acquired: datetime = field(repr=False)
    expires: datetime
    remote: str | None


@dataclass(frozen=True, kw_only=True)
class Key:
    """One passphrase of a vault or a remote."""

    id: str
    created: datetime
    is_in_use: bool


@dataclass(frozen=True, kw_only=True)
class GitImportReport:
    """The git commit that was imported, and how many files it changed."""

    seq: int | None
    commit: str
    added: int
    modified: int
    renamed: int
    removed: int
    skipped: list[Skipped]


@dataclass(frozen=True, kw_only=True)
class Promotion:
    """The git commit of a branch.

    `outdated` has the files that git has changed since the branch took them, and `ignored` what a
    `.gitignore` kept out.
    """

    reference: str
    commit: str
    is_new: bool
    outdated: list[str] = field(repr=False)
    skipped: list[Skipped]
    ignored: list[str] = field(repr=False)


@dataclass(frozen=True, kw_only=True)
class WorkspaceInfo:
    """A workspace. A root is a directory that was registered, and not made by the vault."""

    name: str
    branch: str
    dir: Path
    state: str
    is_root: bool
    id: str = field(repr=False)


@dataclass(frozen=True, kw_only=True)
class WorkspaceChange:
    """An uncommitted change. `old_path` is where a renamed entry was."""

    path: str
    kind: ChangeKind
    old_path: str | None


@dataclass(frozen=True, kw_only=True)
class WorkspaceStatus:
    """What a commit would record. `behind` counts the paths that an update would bring in."""

    changes: list[WorkspaceChange]
    behind: int
    conflicts: list[Conflict]
    skipped: list[Skipped]


@dataclass(frozen=True, kw_only=True)
class WorkspaceCommitReport:
    """A workspace's commit. `merged` has the files that the branch had changed too."""

    seq: int | None
    added: int
    modified: int
    renamed: int
    removed: int
    behind: int
    merged: list[str]
    settlements: list[Settlement]
    skipped: list[Skipped]


@dataclass(frozen=True, kw_only=True)
class WorkspaceUpdateReport:
    """What an update changed in a workspace. `seq` is the branch's last commit."""

    seq: int
    written: int
    removed: int
    merged: list[str]
    settlements: list[Settlement]
    skipped: list[Skipped]
