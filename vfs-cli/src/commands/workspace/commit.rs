//! `vfs workspace commit`

use vfs_core::workspace::{CommitOptions, CommitReport};
use vfs_core::{Error, Skipped};

use crate::context::Context;
use crate::failure::Result;
use crate::guard::Guard;
use crate::output::{Line, Object, Output, counted, style};

pub(super) const SETTLE: &str = "`vfs workspace commit --force` keeps the workspace's side, and \
                                 `vfs export PATH FILE --overwrite` takes the branch's";

/// Record what is uncommitted on the workspace's branch
///
/// A moved file keeps its tags and history. If the branch has changed one of the same paths
/// meanwhile, the conflicts are listed and nothing changes.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  vfs workspace commit -m 'Fix the leak'")]
pub struct Args {
    /// Settle conflicts for the workspace; what the branch had stays in its history
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    guard: Guard,
}

pub fn run(args: Args, cx: &mut Context) -> Result {
    let workspace = cx.workspace()?;
    let options = CommitOptions::new().force(args.force);
    let committed = match workspace.commit(&options.clone().cautious(true)) {
        Err(doubts @ Error::Doubtful(_)) => {
            cx.out.clear_progress();
            args.guard.confirm(&doubts.to_string())?;
            workspace.commit(&options)
        }
        committed => committed,
    };
    let report = match committed {
        Err(ref error @ Error::Conflicts(ref conflicts)) => {
            let count = counted(conflicts.len() as u64, "path");
            cx.out.refused(
                error,
                format!("the branch has changed {count} too, so nothing was committed"),
            );
            cx.out.hint(SETTLE);
            return cx.out.conflicts(conflicts, false, None);
        }
        report => report?,
    };
    remark(&mut cx.out, report.behind, &report.skipped);
    cx.out.access_changes(&report.access);
    let branch = workspace.vault().branch();
    cx.out.summary(
        report.receipt,
        |object| json(object.field("branch", branch), &report),
        |line| match report.receipt.seq {
            Some(_) => {
                counts(line.plain("Committed to ").name(style::PLAIN, branch).plain(": "), &report)
            }
            None => line.plain("Nothing to commit"),
        },
    )
}

pub(super) fn remark(out: &mut Output, behind: u64, skipped: &[Skipped]) {
    skipped.iter().for_each(|skipped| out.skipped(skipped));
    if behind > 0 {
        let paths = counted(behind, "path");
        out.note(format!("the branch is ahead at {paths}: `vfs workspace update` brings that in"));
    }
}

pub(super) fn json(object: Object, report: &CommitReport) -> Object {
    object
        .field("added", report.added)
        .field("modified", report.modified)
        .field("renamed", report.renamed)
        .field("removed", report.removed)
        .field("behind", report.behind)
        .field("skipped", report.skipped.len())
}

pub(super) fn counts(line: Line, report: &CommitReport) -> Line {
    let CommitReport { added, modified, renamed, removed, .. } = report;
    line.plain(format_args!(
        "{added} added, {modified} modified, {renamed} renamed, {removed} removed"
    ))
}
