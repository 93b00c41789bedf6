//! `vfs gc`

use vfs_core::GcOptions;

use crate::context::Context;
use crate::failure::Result;
use crate::output::counted;

/// Delete content that no version refers to, and the workspaces that were removed
#[derive(clap::Args)]
#[command(after_help = "Examples:
  vfs gc --dry-run
  vfs gc && vfs compact")]
pub struct Args {
    /// Only say what would be freed
    #[arg(long)]
    dry_run: bool,
    /// Also replace the compression dictionary, which may hold fragments of text that is gone
    #[arg(long)]
    retrain: bool,
}

pub fn run(args: Args, cx: &mut Context) -> Result {
    let vault = cx.vault()?;
    let report = vault.gc(&GcOptions::new().dry_run(args.dry_run).retrain(args.retrain))?;
    #[cfg(feature = "workspaces")]
    let [deleted, forgotten] = super::workspace::collect(&vault, &mut cx.out, args.dry_run)?;
    #[cfg(not(feature = "workspaces"))]
    let [deleted, forgotten] = [0, 0];
    if report.objects > 0 && !args.dry_run && cx.out.is_terminal() {
        cx.out.hint("the vault reuses that space; `vfs compact` gives it back to the disk");
    }
    cx.out.item(
        |json| {
            json.field("objects", report.objects)
                .field("bytes", report.bytes)
                .field("rewritten", report.rewritten)
                .field("workspaces_deleted", deleted)
                .field("workspaces_forgotten", forgotten)
                .field("dry_run", args.dry_run)
        },
        |line| {
            line.plain(if args.dry_run { "Would free " } else { "Freed " })
                .size(report.bytes)
                .plain(format_args!(" in {}", counted(report.objects, "object")))
                .maybe(Some(report.rewritten).filter(|&count| count > 0), |line, count| {
                    line.plain(format_args!(", rewriting {}", counted(count, "chunk")))
                })
        },
    )
}
