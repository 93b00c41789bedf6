//! `vfs revert`

use vfs_core::{LogOptions, MergeOptions, Seq, Vault};

use super::merge::{Flags, print_report};
use crate::context::Context;
use crate::failure::Result;

/// Undo one commit or merge, in a new commit
///
/// What was changed since is kept, down to other lines of the same file. In a conflict, "ours" is
/// the branch as it is now, and "theirs" is what it had before that commit.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  vfs revert 42 --dry-run
  vfs revert 42 -m 'Undo the new parser'")]
pub struct Args {
    /// The commit, as `vfs log` numbers it
    seq: u64,
    #[command(flatten)]
    flags: Flags,
}

pub fn run(Args { seq, flags }: Args, cx: &mut Context) -> Result {
    let (seq, mut is_merge) = (Seq::new(seq), false);
    let plan = |vault: &Vault, options: &MergeOptions| vault.plan_revert(seq, options);
    let revert = |vault: &Vault, options: &MergeOptions| {
        let only = LogOptions::new().after(Seq::new(seq.get().saturating_sub(1)));
        let only = only.before(Seq::new(seq.get().saturating_add(1)));
        let undone = vault.view()?.log_with(&only)?.next().transpose()?;
        is_merge = undone.is_some_and(|commit| commit.parents.len() > 1);
        vault.revert(seq, options)
    };
    let Some(report) = flags.run(cx, "revert", plan, revert)? else { return Ok(()) };
    if let Some(revert) = report.receipt.seq.filter(|_| is_merge) {
        cx.out.note(format!(
            "that branch still counts as merged: `vfs revert {revert}` brings these changes back, and \
             another merge does not"
        ));
    }
    print_report(&mut cx.out, &report, |line| match report.receipt.seq {
        Some(_) => line.plain(format_args!("Reverted commit {seq}")),
        None => line.plain(format_args!("Nothing of commit {seq} is left to undo")),
    })
}
