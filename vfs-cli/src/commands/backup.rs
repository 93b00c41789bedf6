//! `vfs backup`

use std::time::Duration;

use vfs_core::backup::{BackupOptions, BackupReport, Outcome, Refusal, Watcher};
use vfs_core::{Error, ErrorCode, ImportReport};

use crate::context::Context;
use crate::failure::{Failure, Result};
use crate::output::{Object, Output, counted, diff, messages, style};

/// Back up all sources in one commit, apply retention, and push
///
/// A source that is missing or suddenly empty is refused, and its copy stays. The exit status is 0 if
/// all was done, 3 if part was, and 2 if nothing was.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  vfs backup
  vfs -q backup --remote nas
  vfs backup --watch")]
pub struct Args {
    /// Keep running, and back up each change within seconds
    #[arg(long, conflicts_with_all = ["dry_run", "force"])]
    watch: bool,
    /// Only list what would change
    #[arg(long)]
    dry_run: bool,
    /// Also take a source that is suddenly empty, or whose disk is no longer mounted
    #[arg(long)]
    force: bool,
    /// Push to this remote, and not to every one; may be repeated
    #[cfg(feature = "sync")]
    #[arg(long, value_name = "NAME")]
    remote: Vec<String>,
    /// Do not push
    #[cfg(feature = "sync")]
    #[arg(long, conflicts_with = "remote")]
    no_push: bool,
}

pub fn run(args: Args, cx: &mut Context) -> Result {
    let vault = cx.vault()?;
    super::config::warn_of_unknown_settings(&vault, &mut cx.out)?;
    let options = BackupOptions::new().dry_run(args.dry_run).force(args.force);
    #[cfg(feature = "sync")]
    let mut options = args.remote.iter().fold(options, BackupOptions::remote);
    #[cfg(feature = "sync")]
    if !args.no_push && !args.dry_run && (args.watch || !vault.remotes()?.is_empty()) {
        match cx.actor(Some(&vault)) {
            Ok(actor) => options = options.push_as(&actor),
            // Without a key there is no push, but there must still be a backup.
            Err(failure) => cx.out.skipped(format_args!("the push: {failure}")),
        }
    }
    if args.watch {
        let watcher = vault.watch_sources(&options)?;
        // Other processes can then open the vault, on every engine.
        drop(vault);
        return watch(watcher, &mut cx.out);
    }
    let mut report = vault.backup(&options)?;
    if report.outcome() == Outcome::Failed
        && let Some(last) = report.refused.pop()
    {
        report.refused.iter().for_each(|refusal| report_refusal(&mut cx.out, refusal));
        return Err(Failure::Refused(Box::new(last)));
    }
    print(&mut cx.out, &report, Mode { dry_run: args.dry_run, only_changes: false })
}

#[derive(Clone, Copy)]
struct Mode {
    dry_run: bool,
    /// Says nothing of a source or a step that changed nothing.
    only_changes: bool,
}

fn watch(mut watcher: Watcher, out: &mut Output) -> Result {
    let (mut only_changes, mut last_error) = (false, String::new());
    loop {
        match watcher.wait(Duration::MAX) {
            Ok(None) => {}
            Ok(Some(report)) => {
                print(out, &report, Mode { dry_run: false, only_changes })?;
                (only_changes, last_error) = (true, String::new());
            }
            Err(error) if is_lasting(&error) => return Err(error.into()),
            Err(error) if error.to_string() == last_error => {}
            Err(error) => {
                last_error = error.to_string();
                messages::warning(&format!("the backup failed, and will be tried again: {error}"));
            }
        }
        out.flush()?;
        out.print_remarks();
    }
}

/// Whether trying again is of no use.
fn is_lasting(error: &Error) -> bool {
    use ErrorCode::{InvalidInput, NewerFormat, Unsupported};
    matches!(error, Error::Unknown { .. } | Error::BranchReplaced { .. })
        || matches!(error.code(), InvalidInput | NewerFormat | Unsupported)
}

/// What to do about a source that was refused.
pub fn advice(refusal: &Refusal) -> Option<String> {
    let dir = refusal.source.dir.display();
    Some(match (&refusal.renamed_to, &refusal.cause) {
        (Some(new), _) => {
            format!("`vfs source add '{}'` follows it, with its tags and history", new.display())
        }
        (_, Error::Doubtful(_)) => {
            "mount the disk; or if it is as you meant, run `vfs backup --force` once".into()
        }
        _ if !refusal.source.dir.exists() => format!(
            "mount its disk; if it has moved, run `vfs source add NEW '{}'`; to give it up, \
             `vfs source rm '{dir}'`",
            refusal.source.path
        ),
        _ => return None,
    })
}

pub fn report_refusal(out: &mut Output, refusal: &Refusal) {
    out.skipped(refusal);
    advice(refusal).into_iter().for_each(|advice| out.hint(advice));
}

fn print(out: &mut Output, report: &BackupReport, Mode { dry_run, only_changes }: Mode) -> Result {
    report.refused.iter().for_each(|refusal| report_refusal(out, refusal));
    report.warnings.iter().for_each(|warning| out.warning(warning.clone()));
    let unsearchable = out.indexed(&report.index);
    for source in &report.sources {
        let changes @ ImportReport { added, modified, renamed, removed, .. } = &source.changes;
        out.import_remarks(changes, dry_run);
        for change in &changes.planned {
            out.item(|json| json.change(change), |line| diff::status(line, change))?;
        }
        if !out.is_json() && (!only_changes || added + modified + renamed + removed > 0) {
            out.line(|line| line.import_counts(changes))?;
        }
    }
    let (pruned, freed) = (step(out, "retention", &report.prune), step(out, "gc", &report.gc));
    #[cfg(feature = "sync")]
    let pushes = pushes(out, report);
    #[cfg(not(feature = "sync"))]
    let pushes = Vec::<(&str, Option<(u64, u64)>)>::new();
    let sent = pushes.iter().filter_map(|(remote, sent)| Some((*remote, (*sent)?)));
    let has_pruned = pruned.is_some_and(|pruned| pruned.receipt.seq.is_some());

    if !only_changes
        || report.receipt.seq.is_some()
        || (out.is_json() && (has_pruned || !pushes.is_empty() || !report.refused.is_empty()))
    {
        let source = |it: &vfs_core::backup::SourceReport| {
            Object::new()
                .host_path("dir", &it.source.dir)
                .path(&it.source.path)
                .import_counts(&it.changes)
        };
        let refusal = |it: &Refusal| {
            let object = Object::new().host_path("dir", &it.source.dir).path(&it.source.path);
            object.field("code", it.code().name()).field("message", it.to_string())
        };
        let push = |(remote, sent): &(&str, Option<(u64, u64)>)| {
            let (commits, bytes) = sent.unwrap_or_default();
            let object = Object::new().field("remote", remote).field("pushed", sent.is_some());
            object.field("commits", commits).field("bytes", bytes)
        };
        out.summary(
            report.receipt,
            |json| {
                json.objects("sources", report.sources.iter().map(source))
                    .objects("refused", report.refused.iter().map(refusal))
                    .field("versions_pruned", pruned.map_or(0, |pruned| pruned.versions))
                    .field("freed_bytes", freed.map_or(0, |freed| freed.bytes))
                    .objects("pushes", pushes.iter().map(push))
                    .field("dry_run", dry_run)
                    .unsearchable(&unsearchable)
            },
            |line| match (dry_run, report.receipt.seq) {
                (true, _) => line.plain("Nothing was changed, since this is a dry run"),
                (_, None) => line.plain("Nothing has changed"),
                _ => line.plain(format_args!(
                    "Backed up {}",
                    counted(report.sources.len() as u64, "source")
                )),
            },
        )?;
    }
    if out.is_json() {
        return Ok(());
    }
    if let Some(pruned) = pruned.filter(|_| has_pruned) {
        let dropped = format!(
            "Dropped {} by the retention settings, and freed ",
            counted(pruned.versions, "version")
        );
        out.line(|line| line.plain(dropped).size(freed.map_or(0, |freed| freed.bytes)))?;
    }
    sent.filter(|(_, (_, bytes))| *bytes > 0).try_for_each(|(remote, (commits, bytes))| {
        let pushed = format!("Pushed {} to ", counted(commits, "commit"));
        out.line(|line| line.plain(pushed).name(style::PLAIN, remote).plain(": ").size(bytes))
    })
}

/// The report of a step after the commit. If the step failed, the backup is partial.
fn step<'a, T>(
    out: &mut Output,
    name: &str,
    result: &'a Option<vfs_core::Result<T>>,
) -> Option<&'a T> {
    result
        .as_ref()?
        .as_ref()
        .inspect_err(|error| out.skipped(format_args!("the {name}: {error}")))
        .ok()
}

/// Each remote, with the commits and bytes that were sent to it unless the push failed.
#[cfg(feature = "sync")]
fn pushes<'a>(out: &mut Output, report: &'a BackupReport) -> Vec<(&'a str, Option<(u64, u64)>)> {
    let mut all = Vec::new();
    for (remote, result) in &report.pushes {
        match result {
            Ok(pushed) => {
                pushed.warnings.iter().for_each(|warning| out.warning(warning.clone()));
                for found in &pushed.updates {
                    if let vfs_core::Update::Skipped(reason) = &found.update {
                        out.skipped(format_args!(
                            "the push of `{}` to {remote}: {reason}",
                            found.name
                        ));
                    }
                }
            }
            Err(error) => {
                out.skipped(format_args!("the push to {remote}: {error}"));
                out.hint(crate::hint::after_vault_error(error, "push"));
            }
        }
        all.push((
            remote.as_str(),
            result.as_ref().ok().map(|pushed| (pushed.commits, pushed.bytes)),
        ));
    }
    all
}
