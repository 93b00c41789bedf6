//! `vfs workspace update`

use vfs_core::workspace::UpdateOptions;
use vfs_core::{Seq, VaultPath};

use super::combined;
use super::commit::how_to_settle;
use crate::arguments;
use crate::context::Context;
use crate::failure::Result;
use crate::output::Object;
use crate::settle::Settle;

/// Bring the branch's newer commits into the workspace
///
/// An uncommitted edit is merged by line with the branch's, and a copy of it is kept. If the two
/// conflict, the file stays as it is, and the rest is brought in. "Ours" is the workspace.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  vfs merge fix-leak && vfs workspace update
  vfs workspace update --take-theirs /Cargo.lock")]
pub struct Args {
    /// Print the text of a conflicting file with conflict markers, and change nothing
    #[arg(long, value_name = "PATH", value_parser = arguments::path(), conflicts_with = "Settle")]
    marked: Option<VaultPath>,
    /// Fail unless this is the branch's last commit
    #[arg(long, value_name = "SEQ")]
    if_head: Option<u64>,
    #[command(flatten)]
    settle: Settle,
}

pub fn run(args: Args, cx: &mut Context) -> Result {
    let (favour, resolve) = (UpdateOptions::favour, UpdateOptions::resolve);
    let options = args.settle.add_to(UpdateOptions::new(), favour, resolve, &mut cx.out)?;
    let options = args.if_head.map(Seq::new).into_iter().fold(options, UpdateOptions::if_head);
    let workspace = cx.workspace()?;
    if let Some(path) = &args.marked {
        return cx.out.marked(&workspace.status()?.conflicts, path);
    }
    let report =
        combined::naming_copies(&mut cx.out, &workspace, || workspace.update_with(&options))?;
    combined::print(&mut cx.out, &report.combined)?;
    for conflict in &report.conflicts {
        cx.out.skipped(format_args!(
            "{}: its uncommitted edit stays: {}",
            conflict.path, conflict.kind
        ));
    }
    report.skipped.iter().for_each(|skipped| cx.out.skipped(skipped));
    cx.out.special_files_left_out(&report.special_files);
    cx.out.access_changes(&report.access);
    if !report.conflicts.is_empty() {
        cx.out.hint(how_to_settle());
    }
    cx.out.item(
        |json| {
            let unsettled = report.conflicts.iter().map(|it| Object::new().conflict(it, false));
            let json = json
                .field("seq", report.seq.get())
                .field("written", report.written)
                .field("removed", report.removed)
                .field("conflicts", report.conflicts.len())
                .field("skipped", report.skipped.len())
                .objects("unsettled", unsettled);
            combined::json(json, &report.combined)
        },
        |line| {
            line.plain(format_args!("Updated to commit {}: ", report.seq))
                .plain(format_args!("{} written, {} removed", report.written, report.removed))
        },
    )
}
