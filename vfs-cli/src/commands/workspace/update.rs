//! `vfs workspace update`

use super::commit::SETTLE;
use crate::context::Context;
use crate::failure::Result;

/// Bring the branch's newer commits into the workspace
///
/// An uncommitted edit is never overwritten: it is named, and the rest is brought in.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  vfs merge fix-leak && vfs workspace update")]
pub struct Args {}

pub fn run(_: Args, cx: &mut Context) -> Result {
    let report = cx.workspace()?.update()?;
    for conflict in &report.conflicts {
        cx.out.skipped(format_args!(
            "{}: its uncommitted edit stays: {}",
            conflict.path, conflict.kind
        ));
    }
    report.skipped.iter().for_each(|skipped| cx.out.skipped(skipped));
    cx.out.access_changes(&report.access);
    if !report.conflicts.is_empty() {
        cx.out.hint(SETTLE);
    }
    cx.out.item(
        |json| {
            json.field("seq", report.seq.get())
                .field("written", report.written)
                .field("removed", report.removed)
                .field("conflicts", report.conflicts.len())
                .field("skipped", report.skipped.len())
        },
        |line| {
            line.plain(format_args!("Updated to commit {}: ", report.seq))
                .plain(format_args!("{} written, {} removed", report.written, report.removed))
        },
    )
}
