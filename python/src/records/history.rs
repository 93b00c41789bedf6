//! Commits, branches, changes and conflicts.

use pyo3::prelude::*;
use vfs_core::{
    Branch, Change, ChangeKind, Commit, Conflict, FileVersion, LineCounts, MergeReport, MetaChange,
    Settlement, Snapshot,
};

use super::{Binary, convert, record};

convert!(ChangeKind => |it, py| it.name());

record!(Commit => "Commit" |it| {
    seq, id, branch, parents, time, actor, signer, message, summary, meta,
});
record!(FileVersion => "FileVersion" |it| {
    version, action: it.action.name(), hash, size, patch, commit,
});
record!(Branch => "Branch" |it| {
    name, head, parent, fork, created, tracking,
    used_files: it.usage.files, used_bytes: it.usage.bytes,
    max_files: it.quota.files, max_bytes: it.quota.bytes,
});
record!(Snapshot => "Snapshot" |it| { name, seq, branch, created });
record!(Change => "Change" |it| {
    path, kind, before, after, tags_added, tags_removed, meta, attributes,
});
record!(MetaChange => "MetaChange" |it| { key, before, after });
record!(LineCounts => "LineCounts" |it| { added, removed });
record!(Conflict => "Conflict" |it| {
    path, kind: it.kind.name(), detail: it.kind.to_string(), base, ours, theirs,
    marked: it.marked.as_deref().map(Binary),
});
record!(Settlement => "Settlement" |it| { conflict, settled_by: it.choice.name(), is_mixed });
record!(MergeReport => "MergeReport" |it| { seq: it.receipt, changed, settlements, ignored });
