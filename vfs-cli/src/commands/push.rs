//! `vfs push`

use vfs_core::SyncOptions;

use crate::context::Context;
use crate::failure::Result;
use crate::output::{counted, style};

/// Send new commits to a remote, signed
///
/// Every branch and snapshot is sent, or with --branch only that one: all of it or none. It is
/// refused while a branch on the remote has commits that are not merged here.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  git init --bare /mnt/shared/notes.git && vfs push /mnt/shared/notes.git
  vfs push git@example.org:ann/notes.git --name backup
  vfs push")]
pub struct Args {
    #[command(flatten)]
    target: Target,
}

/// Which remote a push or a pull is with.
#[derive(clap::Args)]
pub struct Target {
    /// A remote's name, or its address
    #[arg(default_value = "origin")]
    pub remote: String,
    /// What to call the remote from now on [default: origin for the first]
    #[arg(long)]
    name: Option<String>,
    /// Forget what was seen on the remote before, and so accept a log that was rewritten
    #[arg(long)]
    forget: bool,
}

impl Target {
    pub fn options(&self, cx: &Context) -> SyncOptions {
        let options =
            self.name.iter().fold(SyncOptions::new().forget(self.forget), SyncOptions::name);
        cx.globals.branch.iter().fold(options, SyncOptions::branch)
    }
}

pub fn run(args: Args, cx: &mut Context) -> Result {
    let options = args.target.options(cx);
    // The branch may be one that was removed here.
    cx.globals.branch = None;
    let vault = cx.vault()?;
    super::config::warn_of_unknown_settings(&vault, &mut cx.out)?;
    let report = vault.push(&args.target.remote, &cx.actor(Some(&vault))?, &options)?;
    cx.out.sync_report(
        &report,
        |json| json.field("flushed", report.flushed),
        |line| match report.bytes {
            0 => line.plain("Nothing to push to ").name(style::PLAIN, &report.remote),
            bytes => line
                .plain(format_args!("Pushed {} to ", counted(report.commits, "commit")))
                .name(style::PLAIN, &report.remote)
                .plain(": ")
                .size(bytes)
                .plain(if report.flushed {
                    ""
                } else {
                    " (the host does not confirm that it is on disk)"
                }),
        },
    )
}
