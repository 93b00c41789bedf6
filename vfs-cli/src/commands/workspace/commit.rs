//! `vfs workspace commit`

use vfs_core::workspace::{CommitOptions, CommitReport};
use vfs_core::{Error, Seq, Skipped};

use super::combined;
use crate::context::Context;
use crate::failure::Result;
use crate::guard::Guard;
use crate::output::{Line, Object, Output, counted, style};
use crate::settle::{self, Settle};

/// Record what is uncommitted on the workspace's branch
///
/// A moved file keeps its tags and history. A file that the branch has changed meanwhile is merged
/// by line first, as by `update`. Conflicts are listed and nothing changes, until each is settled.
/// "Ours" is the workspace.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  vfs workspace commit -m 'Fix the leak'")]
pub struct Args {
    /// Merge nothing: the workspace's files replace the branch's, which stay in its history
    #[arg(long, conflicts_with = "Settle")]
    force: bool,
    #[command(flatten)]
    guard: Guard,
    /// Fail unless this is the branch's last commit
    #[arg(long, value_name = "SEQ")]
    if_head: Option<u64>,
    #[command(flatten)]
    settle: Settle,
}

pub fn run(args: Args, cx: &mut Context) -> Result {
    let (favour, resolve) = (CommitOptions::favour, CommitOptions::resolve);
    let options = CommitOptions::new().force(args.force);
    let options = args.settle.add_to(options, favour, resolve, &mut cx.out)?;
    let options = args.if_head.map(Seq::new).into_iter().fold(options, CommitOptions::if_head);
    let workspace = cx.workspace()?;
    let commit = |out: &mut Output, options: &CommitOptions| {
        combined::naming_copies(out, &workspace, || workspace.commit(options))
    };
    let committed = match commit(&mut cx.out, &options.clone().cautious(true)) {
        Err(doubts @ Error::Doubtful(_)) => {
            cx.out.clear_progress();
            args.guard.confirm(&doubts.to_string())?;
            commit(&mut cx.out, &options)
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
            cx.out.hint(how_to_settle());
            return cx.out.conflicts(conflicts, None);
        }
        report => report?,
    };
    combined::print(&mut cx.out, &report.combined)?;
    remark(&mut cx.out, report.behind, &report.skipped);
    cx.out.access_changes(&report.access);
    let branch = workspace.vault().branch();
    cx.out.summary(
        report.receipt,
        |object| combined::json(json(object.field("branch", branch), &report), &report.combined),
        |line| match report.receipt.seq {
            Some(_) => {
                counts(line.plain("Committed to ").name(style::PLAIN, branch).plain(": "), &report)
            }
            None => line.plain("Nothing to commit"),
        },
    )
}

pub(super) fn how_to_settle() -> String {
    let marked = "`vfs workspace update --marked PATH` prints a file to edit";
    format!("{}, where ours is the workspace; {marked}", settle::HOW)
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
