//! `vfs compact`

use vfs_core::CompactOptions;

use crate::context::Context;
use crate::failure::Result;

/// Give the space that `gc` freed back to the disk
#[derive(clap::Args)]
#[command(after_help = "Example:\n  vfs gc && vfs compact")]
pub struct Args {
    /// Also compress the content again, for the smallest vault. This is slow
    #[arg(long)]
    best: bool,
}

pub fn run(args: Args, cx: &mut Context) -> Result {
    let report = cx.vault()?.compact_with(&CompactOptions::new().best(args.best))?;
    if let Some(reason) = &report.unfinished {
        cx.out.warning(format!(
            "some blocks or packs were left as they are, with any deleted text: {reason}"
        ));
    }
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
