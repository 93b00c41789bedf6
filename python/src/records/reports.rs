//! What long operations report.

use std::collections::BTreeMap;
use std::os::unix::process::ExitStatusExt;

use pyo3::prelude::*;
use vfs_core::backup::{BackupReport, Outcome, Refusal, Source};
use vfs_core::workspace::{self, WorkspaceInfo};
use vfs_core::{
    CheckReport, CompactReport, DiscardReport, ExportReport, GcReport, ImportReport, IndexReport,
    KeptState, Key, KnownActor, Lease, MigrateReport, NameUpdate, PlannedCopy, Problem,
    PruneReport, PurgeReport, Remnant, Remote, RemoteCheckReport, RemotePruneReport, RunReport,
    Stats, SyncReport, TagReport, Unpreserved, Update, UpgradeReport, git,
};

use super::{Binary, record};

/// What `gc` freed in the vault, in the workspaces' trash and on the remotes.
pub struct Collected {
    pub vault: GcReport,
    pub workspaces: workspace::GcReport,
    pub remote_bytes: u64,
}

/// A confined command that has ended, and what was captured of its output.
pub struct Ran {
    pub report: RunReport,
    pub stdout: Option<Vec<u8>>,
    pub stderr: Option<Vec<u8>>,
}

fn succeeded<T>(step: &Option<vfs_core::Result<T>>) -> Option<&T> {
    step.as_ref()?.as_ref().ok()
}

fn failed<T>(step: &Option<vfs_core::Result<T>>) -> Option<&vfs_core::Error> {
    step.as_ref()?.as_ref().err()
}

record!(ImportReport => "ImportReport" |it| {
    seq: it.receipt, path, added, modified, renamed, removed, unchanged, files_read, bytes_read,
    planned, skipped, unsearchable: it.index.unsearchable,
});
record!(ExportReport => "ExportReport" |it| {
    files, bytes, special_files, existing, matched, planned, skipped, unpreserved,
});
record!(PlannedCopy => "PlannedCopy" |it| { path, host_path, kind, replaces });
record!(Unpreserved => "Unpreserved" |it| { path, attribute, reason });
record!(Source => "Source" |it| {
    dir, path, branch, excludes, tags, backed_up: it.backed_up.as_ref().map(|last| last.time),
    pushed: BTreeMap::from_iter(it.pushed.iter().map(|last| (&last.remote, last.time))),
});
record!(Refusal => "Refusal" |it| { source, error: it.cause, renamed_to });
record!(BackupReport => "BackupReport" |it| {
    seq: it.receipt, is_complete: it.outcome() == Outcome::Done, refused,
    sources: BTreeMap::from_iter(it.sources.iter().map(|it| (&it.source.dir, &it.changes))),
    unsearchable: it.index.unsearchable, prune: succeeded(&it.prune),
    freed_bytes: succeeded(&it.gc).map_or(0, |gc| gc.bytes),
    pushes: Vec::from_iter(it.pushes.iter().filter_map(|(_, push)| push.as_ref().ok())),
    prune_error: failed(&it.prune), gc_error: failed(&it.gc),
    push_errors: BTreeMap::from_iter(it.pushes.iter().filter_map(|(to, push)| Some((to, push.as_ref().err()?)))),
});
record!(TagReport => "TagReport" |it| { seq: it.receipt, matched, changed });
record!(IndexReport => "IndexReport" |it| { texts, skipped, unsearchable });

record!(Stats => "Stats" |it| {
    format, backend, codec, index, contents, is_encrypted, files, directories, symlinks,
    logical_bytes, commits, branches, snapshots, versions, stored_bytes, disk_bytes, index_bytes,
});
record!(CheckReport => "CheckReport" |it| { problems, repaired, rows, objects });
record!(Problem => "Problem" |it| { detail, path, branch, version });
record!(Collected => "GcReport" |it| {
    objects: it.vault.objects, bytes: it.vault.bytes, remote_bytes,
    workspaces: it.workspaces.deleted,
});
record!(CompactReport => "CompactReport" |it| { before, after });
record!(PruneReport => "PruneReport" |it| { seq: it.receipt, versions, bytes, trashed, cutoff, kept });
record!(KeptState => "KeptState" |it| { branch, seq, time, reasons });
record!(vfs_core::KeepReason => "KeepReason" |it| { reason: it.name(), of: it.subject() });
record!(PurgeReport => "PurgeReport" |it| {
    seq: it.receipt, paths, files, directories, versions, bytes, tags, remnants,
});
record!(Remnant => "Remnant" |it| {
    kind: it.kind.name(), message: it.to_string(), advice: it.kind.advice(),
    path, host_path, branch, remote, seq,
});
record!(MigrateReport => "MigrateReport" |it| { rows, disk_bytes, contents, left_in_the_clear });
record!(UpgradeReport => "UpgradeReport" |it| { old_format: it.from, format: it.to, rows });
record!(DiscardReport => "DiscardReport" |it| {
    seq: it.receipt, versions, bytes, mounts, workspaces, snapshots,
});
record!(Ran => "RunReport" |it| {
    returncode: it.report.status.code().or(it.report.status.signal().map(|signal| -signal)),
    timed_out: it.report.timed_out, commits: it.report.commits, id: it.report.id,
    stdout: it.stdout.as_deref().map(Binary), stderr: it.stderr.as_deref().map(Binary),
});

record!(SyncReport => "SyncReport" |it| {
    remote, commits, bytes, updates, new_actors, is_encrypted,
});
record!(NameUpdate => "NameUpdate" |it| {
    name, is_snapshot, update: it.update.name(), settlements,
    reason: if let Update::Skipped(reason) = &it.update { Some(reason) } else { None },
});
record!(Remote => "Remote" |it| { name, address, is_encrypted });
record!(RemoteCheckReport => "RemoteCheckReport" |it| { problems, pushes, commits, contents });
record!(RemotePruneReport => "RemotePruneReport" |it| {
    remote, versions, purged, commits, bytes, sent_bytes, is_rewritten,
});
record!(KnownActor => "Actor" |it| { id, label, trusted });
record!(Lease => "Lease" |it| { path, owner, label, acquired, expires, remote });
record!(Key => "Key" |it| { id, created, is_in_use });

record!(git::ImportReport => "GitImportReport" |it| {
    seq: it.receipt, commit: it.commit.to_string(), added, modified, renamed, removed, skipped,
});
record!(git::Promotion => "Promotion" |it| {
    reference, commit: it.commit.to_string(), is_new, outdated, skipped, ignored,
});
record!(WorkspaceInfo => "WorkspaceInfo" |it| {
    id: it.id.to_string(), name, branch, dir, is_root, state: it.state.name(),
});
record!(workspace::Change => "WorkspaceChange" |it| { path, kind, old_path: it.from });
record!(workspace::Status => "WorkspaceStatus" |it| { changes, behind, conflicts, skipped });
record!(workspace::CommitReport => "WorkspaceCommitReport" |it| {
    seq: it.receipt, added, modified, renamed, removed, behind, skipped,
    merged: it.combined.merged, settlements: it.combined.settlements,
});
record!(workspace::UpdateReport => "WorkspaceUpdateReport" |it| {
    seq, written, removed, skipped,
    merged: it.combined.merged, settlements: it.combined.settlements,
});
