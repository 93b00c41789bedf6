//! `vfs compact`

use crate::context::Context;
use crate::failure::Result;

/// Give the space that `gc` freed back to the disk
#[derive(clap::Args)]
#[command(after_help = "Example:\n  vfs gc && vfs compact")]
pub struct Args;

pub fn run(_: Args, cx: &mut Context) -> Result {
    let report = cx.vault()?.compact()?;
    let freed = report.before.saturating_sub(report.after);
    cx.out.item(
        |json| {
            json.field("before_bytes", report.before)
                .field("after_bytes", report.after)
                .field("freed_bytes", freed)
        },
        |line| {
            let line = line.plain("Freed ").size(freed).plain(": the store went from ");
            line.size(report.before).plain(" to ").size(report.after)
        },
    )
}
