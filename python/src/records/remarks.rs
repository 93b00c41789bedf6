//! What a call that succeeded must still warn of. The command prints these on standard error. A
//! program that does not look at a report would otherwise never hear that a file was left out.

use vfs_core::backup::BackupReport;
use vfs_core::text::Reason;
use vfs_core::workspace::{self, Combined};
use vfs_core::{
    AccessChange, CompactReport, ExportReport, ImportReport, IndexReport, KeepReason,
    MigrateReport, PruneReport, PurgeReport, RemotePruneReport, SyncReport, TagReport, Update, git,
};

use super::Collected;
use crate::runtime::remark;

/// How many items one warning names.
const NAMED: usize = 3;

pub trait Remarks: Sized {
    /// Has the current call warn of what is amiss in this report.
    fn remark(&self);

    fn remarked(self) -> Self {
        self.remark();
        self
    }
}

/// The first few of `items`, and how many more there are.
pub fn some_of(items: impl IntoIterator<Item = impl ToString>) -> String {
    let mut items = items.into_iter();
    let named = Vec::from_iter(items.by_ref().take(NAMED).map(|item| item.to_string())).join("; ");
    match items.count() {
        0 => named,
        more => format!("{named}; and {more} more"),
    }
}

/// One warning for all of `items`, if there are any.
pub fn list(what: &str, items: impl IntoIterator<Item = impl ToString>) {
    let named = some_of(items);
    if !named.is_empty() {
        remark(format!("{what}: {named}"));
    }
}

pub fn remark_on_query(query: &str) {
    if let Some(glob) = query.split_whitespace().find(|term| term.starts_with("*.")) {
        remark(format!("`{glob}` is looked for in contents; `name:{glob}` matches names"));
    }
    vfs_core::query_warnings(query).into_iter().for_each(remark);
}

fn access(changes: &[AccessChange]) {
    let describe =
        |it: &AccessChange| format!("{} ({:o} to {:o}): {}", it.path, it.from, it.to, it.reason);
    list("access differs from the original's", changes.iter().map(describe));
}

impl Remarks for IndexReport {
    fn remark(&self) {
        let failed = self.unsearchable.iter().filter(|file| file.gap.reason <= Reason::Locked);
        list("not searchable in full", failed.map(|it| format!("{}: {}", it.path, it.gap)));
        list("not indexed", &self.skipped);
        list("the index is not up to date, so searches are slower", &self.failure);
    }
}

impl Remarks for ImportReport {
    fn remark(&self) {
        list("not imported", &self.skipped);
        list("it is unclear where tags belong", &self.unclear);
        if self.removed_tagged > 0 {
            let (count, path) = (self.removed_tagged, &self.path);
            remark(format!("entries with tags or metadata go from {path} to the trash: {count}"));
        }
        if !self.keeps_attributes {
            access(&self.access);
        }
        if self.attributes_left_out > 0 {
            remark("format 1 keeps no owners, ACLs or hard links: upgrade(), and import again");
        }
        self.index.remark();
    }
}

impl Remarks for ExportReport {
    fn remark(&self) {
        list("not exported", &self.skipped);
        list("not preserved", &self.unpreserved);
        access(&self.access);
        list("others can reach the copy of what was in a private directory", &self.exposed);
        list("empty, since the directory matches the query and nothing in it does", &self.emptied);
        if self.matched == Some(0) {
            remark("nothing was exported, since nothing matches the query");
        }
    }
}

impl Remarks for BackupReport {
    fn remark(&self) {
        list("not backed up", &self.refused);
        self.warnings.iter().for_each(remark);
        self.sources.iter().for_each(|source| source.changes.remark());
        self.index.remark();
        list("the retention failed", self.prune.as_ref().and_then(|it| it.as_ref().err()));
        list("the gc failed", self.gc.as_ref().and_then(|it| it.as_ref().err()));
        for (remote, push) in &self.pushes {
            match push {
                Ok(push) => push.remark(),
                Err(error) => remark(format!("the push to {remote} failed: {error}")),
            }
        }
    }
}

impl Remarks for SyncReport {
    fn remark(&self) {
        self.warnings.iter().for_each(remark);
        let skipped = self.updates.iter().filter_map(|it| match &it.update {
            Update::Skipped(reason) => Some(format!("`{}`: {reason}", it.name)),
            _ => None,
        });
        list(&format!("not synced with {}", self.remote), skipped);
        list("cut back to before a commit that the remote has lost", &self.cut_back);
        if self.lost > 0 {
            remark(format!(
                "the remote has lost {} contents: check() lists their files",
                self.lost
            ));
        }
    }
}

impl Remarks for TagReport {
    fn remark(&self) {
        self.index.remark();
    }
}

impl Remarks for Collected {
    fn remark(&self) {
        list("old packs are still being read, or cannot be reached", &self.vault.former_contents);
        list("left in the workspaces' trash", &self.workspaces.skipped);
        for unsaved in &self.workspaces.unsaved {
            let fate = unsaved.kept_until.map_or("goes".into(), |it| format!("is kept until {it}"));
            let name = &unsaved.workspace.name;
            list(
                &format!("the removed workspace {name} {fate}, with uncommitted files"),
                &unsaved.paths,
            );
        }
    }
}

impl Remarks for CompactReport {
    fn remark(&self) {
        list("some blocks or packs were left", &self.unfinished);
    }
}

impl Remarks for PruneReport {
    fn remark(&self) {
        if self.kept.iter().any(|state| state.reasons.contains(&KeepReason::Future)) {
            remark("some states are dated in the future, and are kept: check this machine's clock");
        }
    }
}

impl Remarks for PurgeReport {
    fn remark(&self) {
        for alike in self.remnants.chunk_by(|a, b| a.kind == b.kind) {
            list(&format!("out of the purge's reach ({})", alike[0].kind.advice()), alike);
        }
    }
}

impl Remarks for RemotePruneReport {
    fn remark(&self) {
        if self.purged > 0 {
            remark("any other vault that has what was purged must purge it too, before it syncs");
        }
        if self.purged > 0 && self.awaits_git_gc {
            remark("git keeps the old log until `git gc --prune=now` runs in that repository");
        }
    }
}

impl Remarks for MigrateReport {
    fn remark(&self) {
        self.left_in_the_clear
            .iter()
            .for_each(|what| remark(format!("still in the clear: {what}")));
        list("detached from a shared vault, which stays for other machines", &self.left);
        self.index.remark();
    }
}

impl Remarks for git::ImportReport {
    fn remark(&self) {
        list("not imported", &self.skipped);
    }
}

impl Remarks for git::Promotion {
    fn remark(&self) {
        list("not promoted", &self.skipped);
        list("git has changed these since, and a merge there may undo that", &self.outdated);
        list("an earlier promotion has these without their filter", &self.unfiltered_in_history);
        if self.follows_head {
            remark("the branch was not imported from git, so the commit undoes what only HEAD has");
        }
        if self.follows_stranger {
            remark("the commit follows an earlier promotion that this branch did not make");
        }
    }
}

impl Remarks for Combined {
    fn remark(&self) {
        let copies = self.copies.iter().map(|it| it.copy.display());
        list("edited files were changed by the merge, and their copies are", copies);
    }
}

impl Remarks for workspace::Created {
    fn remark(&self) {
        list("not in the workspace", &self.skipped);
        list("a workspace has no FIFOs, sockets or devices", &self.special_files);
        access(&self.access);
    }
}

impl Remarks for workspace::CommitReport {
    fn remark(&self) {
        list("not committed", &self.skipped);
        access(&self.access);
        self.combined.remark();
    }
}

impl Remarks for workspace::UpdateReport {
    fn remark(&self) {
        list("not updated", &self.skipped);
        list("a workspace has no FIFOs, sockets or devices", &self.special_files);
        access(&self.access);
        self.combined.remark();
    }
}
