//! `vfs snapshot`

use crate::context::Context;
use crate::failure::Result;
use crate::output::style;

/// Name points in history, which pruning then keeps
#[derive(clap::Subcommand)]
#[command(after_help = "Examples:
  vfs snapshot create before-cleanup
  vfs ls --at before-cleanup")]
pub enum Args {
    /// Name the branch's head, or the point that --at gives
    #[command(after_help = "Example:\n  vfs snapshot create monday --at 2026-03-02")]
    Create {
        /// The snapshot's name
        name: String,
    },
    /// Forget a snapshot
    #[command(after_help = "Example:\n  vfs snapshot rm monday")]
    Rm {
        /// The snapshot's name
        name: String,
    },
    /// List the snapshots, each with its commit, branch and time of creation
    #[command(after_help = "Example:\n  vfs snapshot ls")]
    Ls,
}

pub fn run(args: Args, cx: &mut Context) -> Result {
    let (receipt, name) = match args {
        Args::Create { name } => match cx.vault_and_point()? {
            (vault, Some(when)) => (vault.create_snapshot_at(&name, when)?, name),
            (vault, None) => (vault.create_snapshot(&name)?, name),
        },
        Args::Rm { name } => (cx.vault()?.remove_snapshot(&name)?, name),
        Args::Ls => return list(cx),
    };
    cx.out.receipt(receipt, |json| json.field("name", name))
}

fn list(cx: &mut Context) -> Result {
    cx.vault()?.view()?.snapshots()?.iter().try_for_each(|snapshot| {
        cx.out.item(
            |json| json.snapshot(snapshot),
            |line| {
                line.column(style::STRONG, &snapshot.name)
                    .column(style::SEQ, format!("seq {}", snapshot.seq))
                    .column(style::PLAIN, &snapshot.branch)
                    .time(snapshot.created)
            },
        )
    })
}
