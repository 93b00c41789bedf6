//! `vfs remote prune`

use vfs_core::{RemotePruneOptions, RemotePruneReport, Vault};

use crate::context::Context;
use crate::failure::{Failure, Result};
use crate::guard;
use crate::output::{counted, messages};

pub fn run(vault: &Vault, name: &str, (dry_run, yes): (bool, bool), cx: &mut Context) -> Result {
    let actor = cx.actor(Some(vault))?;
    let prune =
        |dry_run| vault.prune_remote(name, &actor, &RemotePruneOptions::new().dry_run(dry_run));
    if !(dry_run || yes)
        && let Some(what) = describe(&prune(true)?)
    {
        let doubt = format!("`{name}` would forget {what}, for good");
        if !guard::can_ask() {
            return Err(Failure::Usage(format!(
                "{doubt}: add --yes to go ahead, since there is no terminal to ask on"
            )));
        }
        cx.out.clear_progress();
        messages::warning(&doubt);
        guard::ask()?;
    }
    let report = prune(dry_run)?;
    if report.awaits_git_gc && !dry_run {
        cx.out.needed_note(
            "git keeps the old log until `git gc --prune=now` runs in that repository".into(),
        );
    }
    if report.purged > 0 {
        cx.out.needed_note(
            "any other vault that has what was purged must purge it too, before it syncs again"
                .into(),
        );
    }
    cx.out.item(
        |json| {
            json.field("remote", &*report.remote)
                .field("versions", report.versions)
                .field("purged", report.purged)
                .field("commits", report.commits)
                .field("bytes", report.bytes)
                .field("sent_bytes", report.sent_bytes)
                .field("rewritten", report.is_rewritten)
                .field("dry_run", dry_run)
        },
        |line| match describe(&report) {
            None => line.plain(format_args!("{} has nothing to forget", report.remote)),
            Some(what) => {
                let verb = if dry_run { "would forget" } else { "has forgotten" };
                line.plain(format_args!("{} {verb} {what}: ", report.remote))
                    .size(report.bytes)
                    .plain(" before compression")
            }
        },
    )
}

fn describe(report: &RemotePruneReport) -> Option<String> {
    let counts = [
        (report.versions, "old version"),
        (report.purged, "purged item"),
        (report.commits, "unused commit"),
    ];
    let parts = Vec::from_iter(
        counts.into_iter().filter(|it| it.0 > 0).map(|(count, what)| counted(count, what)),
    );
    report
        .is_rewritten
        .then(|| if parts.is_empty() { "what nothing needs".into() } else { parts.join(", ") })
}
