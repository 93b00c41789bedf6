//! `vfs gc`

use vfs_core::GcOptions;

use crate::context::Context;
use crate::failure::Result;
use crate::output::counted;

/// Delete content that no version refers to, and removed workspaces
///
/// A removed workspace with uncommitted files is kept for 30 days from the first time that they are
/// named. Also clears expired leases, and from each remote those and all snapshots of its log but the latest.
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
    /// Leave the remotes alone
    #[cfg(feature = "sync")]
    #[arg(long)]
    local: bool,
}

pub fn run(args: Args, cx: &mut Context) -> Result {
    let (vault, options) =
        (cx.vault()?, GcOptions::new().dry_run(args.dry_run).retrain(args.retrain));
    let report = vault.gc(&options.clone().shrink(true))?;
    #[cfg(feature = "workspaces")]
    let workspaces = super::workspace::collect(&vault, &mut cx.out, options.clone(), args.dry_run)?;
    let (leases, snapshots, remote_bytes) = (report.leases, 0, 0);
    #[cfg(feature = "sync")]
    let (leases, snapshots, remote_bytes) = {
        let remotes = if args.local { Vec::new() } else { vault.remotes()? };
        remotes.iter().fold((leases, snapshots, remote_bytes), |sums, remote| {
            // Being offline must not keep anyone from freeing space.
            let tidied = vault.tidy_remote(&remote.name, &options).unwrap_or_else(|error| {
                cx.out.warning(format!("the remote {} was left as it is: {error}", remote.name));
                Default::default()
            });
            (sums.0 + tidied.leases, sums.1 + tidied.snapshots, sums.2 + tidied.bytes)
        })
    };
    if args.dry_run && vault.setting("contents")?.is_some_and(|place| place != "engine") {
        cx.out.note("this leaves out what rewriting packs would free");
    }
    if report.packs_waiting > 0 {
        let packs = counted(report.packs_waiting, "pack");
        cx.out.note(format!(
            "a reader may still need {packs}: the next `vfs gc` deletes what it has left"
        ));
    }
    for place in &report.former_contents {
        cx.out.warning(format!(
            "{place} still has old packs: it is being read, or cannot be reached"
        ));
    }
    let is_of_note = cx.out.is_terminal() || report.bytes >= 1 << 20;
    if report.objects > 0 && !args.dry_run && !report.has_shrunk && is_of_note {
        cx.out.hint("the vault reuses that space; `vfs compact` gives it back to the disk");
    }
    cx.out.item(
        |json| {
            let json = json
                .field("objects", report.objects)
                .field("bytes", report.bytes)
                .field("rewritten", report.rewritten);
            #[cfg(feature = "workspaces")]
            let json = super::workspace::counts(json, &workspaces);
            #[cfg(not(feature = "workspaces"))]
            let json = ["workspaces_deleted", "workspaces_forgotten", "workspaces_kept"]
                .iter()
                .fold(json, |json, count| json.field(count, 0));
            json.field("leases", leases)
                .field("packs_waiting", report.packs_waiting)
                .field("log_snapshots", snapshots)
                .field("remote_bytes", remote_bytes)
                .field("dry_run", args.dry_run)
        },
        |line| {
            line.plain(if args.dry_run { "Would free " } else { "Freed " })
                .size(report.bytes)
                .plain(format_args!(" in {}", counted(report.objects, "object")))
                .maybe(Some(report.rewritten).filter(|&count| count > 0), |line, count| {
                    line.plain(format_args!(", rewriting {}", counted(count, "chunk")))
                })
                .maybe(Some(leases).filter(|&count| count > 0), |line, count| {
                    line.plain(format_args!(", and {}", counted(count, "expired lease")))
                })
                .maybe(Some(snapshots).filter(|&count| count > 0), |line, count| {
                    line.plain(format_args!(", and {} of a log", counted(count, "old snapshot")))
                })
                .maybe(Some(remote_bytes).filter(|&bytes| bytes > 0), |line, bytes| {
                    line.plain(", and ").size(bytes).plain(" on remotes")
                })
        },
    )
}
