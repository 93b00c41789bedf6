//! `vfs reindex`

use crate::context::Context;
use crate::failure::Result;
use crate::output::counted;

/// Delete the search index and build it again
#[derive(clap::Args)]
#[command(after_help = "Example:\n  vfs reindex")]
pub struct Args;

pub fn run(_: Args, cx: &mut Context) -> Result {
    let mut report = cx.vault()?.reindex()?;
    if let Some(failure) = report.failure.take() {
        cx.out.skipped(format_args!("the rest of the index: {failure}"));
    }
    cx.out.index_report(&report);
    let unsearchable = vfs_core::UnsearchableCounts::of(&report.unsearchable);
    cx.out.unsearchable(&unsearchable);
    cx.out.item(
        |json| {
            json.field("texts", report.texts)
                .field("cut", report.cut.len())
                .field("skipped", report.skipped.len())
                .unsearchable(&unsearchable)
        },
        |line| line.plain(format_args!("Indexed {}", counted(report.texts, "distinct text"))),
    )
}
