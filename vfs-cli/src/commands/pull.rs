//! `vfs pull`

use vfs_core::{SyncOptions, Update};

use super::push::Target;
use crate::context::Context;
use crate::failure::Result;
use crate::output::{counted, style};
use crate::settle::{self, Settle};

/// Verify and merge what is new on a remote
///
/// Each of the remote's branches, or with --branch only that one, lands on a tracking branch such
/// as origin/main, and is merged into the branch of its name. Conflicts are listed and leave that
/// branch unchanged, until each is settled. "Ours" is this vault.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  vfs pull
  vfs pull backup --branch main --take-theirs /notes/plan.md")]
pub struct Args {
    #[command(flatten)]
    target: Target,
    #[command(flatten)]
    settle: Settle,
}

pub fn run(args: Args, cx: &mut Context) -> Result {
    let (favour, resolve) = (SyncOptions::favour, SyncOptions::resolve);
    let options = args.settle.add_to(args.target.options(cx), favour, resolve, &mut cx.out)?;
    // The branch may be one that only the remote has.
    cx.globals.branch = None;
    let vault = cx.vault()?;
    super::config::warn_of_unknown_settings(&vault, &mut cx.out)?;
    cx.actor_if_any(Some(&vault))?;
    let report = vault.pull(&args.target.remote, &options)?;
    let mut updates = report.updates.iter();
    if let Some(stopped) = updates.find(|found| matches!(found.update, Update::Conflicted(_))) {
        cx.out.hint(format!(
            "{0}; `vfs --branch {1} merge {2}/{1} --dry-run` shows the lines",
            settle::HOW,
            stopped.name,
            report.remote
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
