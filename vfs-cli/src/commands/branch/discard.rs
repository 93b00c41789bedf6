//! `vfs branch discard`

use std::path::PathBuf;

use vfs_core::{DiscardOptions, DiscardReport};

use crate::context::Context;
use crate::failure::{Failure, Result};
use crate::guard;
use crate::output::{Object, counted, messages};

/// Throw a branch away for good, with its mounts, its workspaces and its versions
///
/// What was merged into another branch stays there. All else is lost, uncommitted work too, and the
/// next `vfs gc` frees its space. A root workspace keeps its directory.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  vfs branch discard agent --yes && vfs gc")]
pub struct Args {
    /// The branch's name
    name: String,
    /// Only say what would go with it
    #[arg(long)]
    dry_run: bool,
    /// Go ahead without asking; required where there is no terminal
    #[arg(short, long)]
    yes: bool,
}

pub fn run(args: &Args, cx: &mut Context) -> Result {
    let (vault, name) = (cx.vault()?, &args.name);
    let discard = |dry_run| vault.discard_branch(name, &DiscardOptions::new().dry_run(dry_run));
    if !(args.dry_run || args.yes) {
        let what = describe(name, &discard(true)?);
        if !guard::can_ask() {
            return Err(Failure::Usage(format!(
                "this would delete {what} for good: give --yes to do that"
            )));
        }
        messages::warning(&format!("this deletes {what} for good"));
        guard::ask()?;
    }
    let report = discard(args.dry_run)?;
    for snapshot in &report.snapshots {
        cx.out.warning(format!("the snapshot `{snapshot}` keeps what it shows of `{name}`"));
    }
    for dir in &report.unregistered {
        cx.out.note(format!("{} is a root workspace, so its files stay", dir.display()));
    }
    let dirs = |dirs: &[PathBuf]| {
        Vec::from_iter(dirs.iter().map(|dir| Object::new().host_path("dir", dir)))
    };
    cx.out.summary(
        report.receipt,
        |json| {
            json.field("name", &**name)
                .objects("mounts", dirs(&report.mounts))
                .objects("workspaces", dirs(&report.workspaces))
                .objects("unregistered", dirs(&report.unregistered))
                .field("snapshots", &report.snapshots)
                .field("versions", report.versions)
                .field("bytes", report.bytes)
                .field("dry_run", args.dry_run)
        },
        |line| {
            let (verb, bound) =
                if args.dry_run { ("Would discard", "up to ") } else { ("Discarded", "") };
            let versions = counted(report.versions, "version");
            line.plain(format_args!("{verb} {}: {bound}{versions} of ", describe(name, &report)))
                .size(report.bytes)
        },
    )
}

fn describe(name: &str, report: &DiscardReport) -> String {
    let mounts = report.mounts.iter().map(|dir| format!(" and the mount {}", dir.display()));
    let workspaces =
        report.workspaces.iter().map(|dir| format!(" and the workspace {}", dir.display()));
    [format!("the branch `{name}`")].into_iter().chain(mounts).chain(workspaces).collect()
}
