//! `vfs status`

use vfs_core::ImportReport;
use vfs_core::backup::{BackupOptions, Source};

use crate::context::Context;
use crate::failure::Result;
use crate::output::{Line, Output, counted, diff, style};

/// Show each source's changes, and its last backup and push
#[derive(clap::Args)]
#[command(after_help = "Examples:
  vfs status
  vfs status --short")]
pub struct Args {
    /// Count the changes, and do not list them
    #[arg(short, long)]
    short: bool,
}

pub fn run(args: Args, cx: &mut Context) -> Result {
    let vault = cx.vault()?;
    if !vault.sources()?.iter().any(|source| source.branch == vault.branch()) {
        #[cfg(feature = "workspaces")]
        if cx.workspace_of(&vault)?.is_some() {
            cx.out.hint("`vfs workspace status` shows what has changed in this workspace");
        }
        cx.out.note(format!(
            "the branch `{}` has no source: `vfs source add DIR` adds one",
            vault.branch()
        ));
        return Ok(());
    }
    #[cfg(feature = "sync")]
    let remotes = remotes_of(&vault)?;
    #[cfg(not(feature = "sync"))]
    let remotes = Vec::new();
    let report = vault.backup(&BackupOptions::new().dry_run(true))?;
    let found = report.sources.iter().map(|it| (&it.source, Ok(&it.changes)));
    let refused = report.refused.iter().map(|it| (&it.source, Err(it)));
    let mut all = Vec::from_iter(found.chain(refused));
    all.sort_by_key(|(source, _)| &source.path);
    for (source, outcome) in all {
        let out = &mut cx.out;
        out.only_json(|json| match outcome {
            Ok(changes) => json.source(source).import_counts(changes).field("refused", ()),
            Err(refusal) => json.source(source).field("refused", refusal.to_string()),
        })?;
        if !out.is_json() {
            print_times(out, source, &remotes)?;
        }
        match outcome {
            Ok(changes) => print_changes(out, changes, args.short)?,
            Err(refusal) => super::backup::report_refusal(out, refusal),
        }
    }
    Ok(())
}

/// What a remote had of the branch when this vault last pushed to it or pulled from it.
#[cfg_attr(not(feature = "sync"), allow(dead_code))]
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Holding {
    Nothing,
    EarlierCommits,
    Everything,
}

#[cfg(feature = "sync")]
pub fn remotes_of(vault: &vfs_core::Vault) -> Result<Vec<(String, Holding)>> {
    let view = vault.view()?;
    let head = view.seq()?;
    let describe = |remote: vfs_core::Remote| {
        let theirs = view.at(vfs_core::When::Branch(format!("{}/{}", remote.name, vault.branch())));
        let holding = match theirs.and_then(|it| it.seq()) {
            Ok(theirs) if theirs < head => Holding::EarlierCommits,
            Ok(_) => Holding::Everything,
            Err(_) => Holding::Nothing,
        };
        (remote.name, holding)
    };
    Ok(vault.remotes()?.into_iter().map(describe).collect())
}

fn print_times(out: &mut Output, source: &Source, remotes: &[(String, Holding)]) -> Result {
    let dir = source.dir.as_os_str().as_encoded_bytes();
    out.line(|line| line.name(style::HUNK, dir).plain(" -> ").path(&source.path))?;
    out.line(|line| match (line.plain("  ").label("backed up"), source.backed_up) {
        (line, None) => line.plain("never"),
        (line, Some(last)) => {
            line.time(last.time).plain(format_args!(", commit {}", last.seq)).maybe(
                (last.skipped > 0).then(|| format!(", {} skipped", counted(last.skipped, "entry"))),
                Line::plain,
            )
        }
    })?;
    if remotes.is_empty() {
        return out
            .line(|line| line.plain("  ").label("pushed").plain("never: the vault has no remote"));
    }
    remotes.iter().try_for_each(|(remote, holding)| {
        out.line(|line| {
            let line = line.plain("  ").label("pushed");
            let Some(push) = source.pushed.iter().find(|push| push.remote == *remote) else {
                let (start, end) = match holding {
                    Holding::Nothing => ("never to ", ""),
                    Holding::EarlierCommits => ("not from here to ", ", which lacks later commits"),
                    Holding::Everything => ("not from here to ", ", which has every commit"),
                };
                return line.plain(start).name(style::PLAIN, remote).plain(end);
            };
            let is_behind = source.backed_up.is_some_and(|last| last.seq > push.seq);
            let line = line.time(push.time).plain(" to ").name(style::PLAIN, remote);
            line.plain(match (is_behind, holding) {
                (true, _) => ", which lacks the last backup",
                (_, Holding::EarlierCommits) => ", which lacks later commits",
                _ => "",
            })
        })
    })
}

fn print_changes(out: &mut Output, changes: &ImportReport, short: bool) -> Result {
    out.import_remarks(changes, true);
    if !out.is_json() {
        let ImportReport { added, modified, renamed, removed, .. } = *changes;
        let counts =
            [(added, "added"), (modified, "modified"), (renamed, "renamed"), (removed, "removed")];
        let counts = counts.iter().filter(|(count, _)| *count > 0);
        let text = match Vec::from_iter(counts.map(|(count, what)| format!("{count} {what}")))
            .join(", ")
        {
            text if !text.is_empty() => text,
            _ if changes.planned.is_empty() => "none".into(),
            _ => "only to directories".into(),
        };
        out.line(|line| line.plain("  ").label("changes").plain(text))?;
    }
    changes.planned.iter().filter(|_| !short).try_for_each(|change| {
        out.item(|json| json.change(change), |line| diff::status(line.plain("  "), change))
    })
}
