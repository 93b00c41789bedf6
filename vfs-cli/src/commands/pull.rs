//! `vfs pull`

use vfs_core::{Side, SyncOptions, Update};

use super::push::Target;
use crate::context::Context;
use crate::failure::Result;
use crate::output::{counted, style};

/// Verify and merge what is new on a git remote
///
/// Each of the remote's branches, or with --branch only that one, lands on a tracking branch such
/// as origin/main, and is merged into the branch of its name. Conflicts are listed and leave that
/// branch unchanged, unless --ours or --theirs settles them.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  vfs pull
  vfs pull backup --branch main --theirs")]
pub struct Args {
    #[command(flatten)]
    target: Target,
    /// Settle conflicts for this vault
    #[arg(long, conflicts_with = "theirs")]
    ours: bool,
    /// Settle conflicts for the remote
    #[arg(long)]
    theirs: bool,
}

pub fn run(args: Args, cx: &mut Context) -> Result {
    let side = args.ours.then_some(Side::Ours).or(args.theirs.then_some(Side::Theirs));
    let options = side.into_iter().fold(args.target.options(cx), SyncOptions::favour);
    // The branch may be one that only the remote has.
    cx.globals.branch = None;
    let vault = cx.vault()?;
    super::config::warn_of_unknown_settings(&vault, &mut cx.out)?;
    cx.actor_if_any(Some(&vault))?;
    let report = vault.pull(&args.target.remote, &options)?;
    let mut updates = report.updates.iter();
    if let Some(stopped) = updates.find(|found| matches!(found.update, Update::Conflicted(_))) {
        cx.out.hint(format!(
            "`vfs diff --from {0} --to {1}/{0}` compares the two; pull again with --ours or --theirs, \
             or write the combined file and pull with --ours",
            stopped.name, report.remote
        ));
    }
    cx.out.sync_report(
        &report,
        |json| json,
        |line| {
            match (report.commits, report.updates.len()) {
                (0, 0) => line.plain("Nothing is new on "),
                (commits, _) => {
                    line.plain(format_args!("Pulled {} from ", counted(commits, "commit")))
                }
            }
            .name(style::PLAIN, &report.remote)
        },
    )
}
