//! `vfs git`

use std::path::{Path, PathBuf};

use vfs_core::git::{ImportOptions, ImportReport};

use crate::context::Context;
use crate::failure::Result;
use crate::output::{some_of, style};

/// Bring a git commit into a branch, or make one of a branch
#[derive(clap::Subcommand)]
#[command(after_help = "Examples:
  vfs git import ~/src/parser
  vfs --branch fix-leak git promote ~/src/parser -m 'Fix the leak'")]
pub enum Args {
    /// Make the root of the branch a commit's tree, without a checkout
    ///
    /// A later import reads only what changed, and a renamed file keeps its tags and history.
    /// Submodules are named as skipped.
    #[command(after_help = "Example:\n  vfs git import ~/src/parser v1.2")]
    Import {
        /// The top of a work tree, or a bare repository
        #[arg(value_name = "REPO")]
        repository: PathBuf,
        /// The commit [default: HEAD]
        #[arg(value_name = "REV")]
        revision: Option<String>,
        /// Also remove what git never had
        #[arg(long)]
        delete: bool,
    },
    /// Write the branch as a commit on refs/vfs/heads/<branch>
    ///
    /// Its parent is the previous promotion, else the commit that was imported, else HEAD. It
    /// touches no work tree, index or other ref. An untouched file keeps its blob, and an edited one
    /// is converted as by `git add`. What cannot be carried is named as skipped.
    #[command(after_help = "Example:\n  vfs git promote ~/src/parser -m 'Fix the leak'")]
    Promote {
        /// The top of a work tree, or a bare repository
        #[arg(value_name = "REPO")]
        repository: PathBuf,
    },
}

pub fn run(args: Args, cx: &mut Context) -> Result {
    match args {
        Args::Import { repository, revision, delete } => {
            let options = revision.into_iter().fold(ImportOptions::new(), ImportOptions::revision);
            import(&repository, &options.delete(delete), cx)
        }
        Args::Promote { repository } => promote(&repository, cx),
    }
}

fn import(repository: &Path, options: &ImportOptions, cx: &mut Context) -> Result {
    let vault = if repository.exists() { cx.vault_or_default()? } else { cx.vault()? };
    let report = vault.import_git(repository, options)?;
    report.skipped.iter().for_each(|skipped| cx.out.skipped(skipped));
    let ImportReport { commit, added, modified, renamed, removed, .. } = report;
    cx.out.summary(
        report.receipt,
        |json| {
            json.field("commit", commit.to_string())
                .field("added", added)
                .field("modified", modified)
                .field("renamed", renamed)
                .field("removed", removed)
                .field("skipped", report.skipped.len())
                .field("files_read", report.files_read)
                .field("bytes_read", report.bytes_read)
        },
        |line| {
            line.plain(format_args!("Imported {commit}: {added} added, {modified} modified, "))
                .plain(format_args!("{renamed} renamed, {removed} removed; read "))
                .size(report.bytes_read)
        },
    )
}

fn promote(repository: &Path, cx: &mut Context) -> Result {
    let vault = cx.vault()?;
    let promotion = vault.promote_git(repository)?;
    #[cfg(feature = "workspaces")]
    if let Ok(Some(workspace)) = cx.workspace_of(&vault)
        && workspace.vault().branch() == vault.branch()
        && workspace.status().is_ok_and(|status| !status.changes.is_empty())
    {
        cx.out.note("the workspace's uncommitted edits are not in it: see `vfs workspace status`");
    }
    if promotion.follows_head {
        cx.out.note(
            "its parent is HEAD, so it undoes whatever HEAD has and the branch lacks; a branch \
             that starts with `vfs git import` knows its own parent",
        );
    }
    if promotion.follows_stranger {
        cx.out.note(format!(
            "it builds on an earlier promotion that may be another branch's: to leave that out of \
             its history, run `git update-ref -d {}` and promote again",
            promotion.reference
        ));
    }
    if !promotion.outdated.is_empty() {
        cx.out.warning(format!(
            "the branch has these files from a git commit after the last `vfs git import`, and git \
             has changed them since, which a merge may undo: {}",
            some_of(&promotion.outdated)
        ));
    }
    for (what, paths) in [
        ("a .gitignore keeps out", &promotion.ignored),
        ("git has no place for empty directories", &promotion.empty_directories),
    ] {
        if !paths.is_empty() {
            cx.out.note(format!("{what}: {}", some_of(paths)));
        }
    }
    if !promotion.unfiltered_in_history.is_empty() {
        cx.out.warning(format!(
            "an earlier promotion, which is in this one's history, holds these files without their \
             filter: {}. Before you push or merge it, run `git update-ref -d {}` and promote again",
            some_of(&promotion.unfiltered_in_history),
            promotion.reference,
        ));
    }
    promotion.skipped.iter().for_each(|skipped| cx.out.skipped(skipped));
    cx.out.item(
        |json| {
            json.field("ref", &*promotion.reference)
                .field("commit", promotion.commit.to_string())
                .field("tree", promotion.tree.to_string())
                .field("new", promotion.is_new)
                .field("skipped", promotion.skipped.len())
        },
        |line| {
            line.name(style::STRONG, &promotion.reference)
                .plain(if promotion.is_new { " is now " } else { " is still " })
                .styled(style::SEQ, promotion.commit)
        },
    )
}
