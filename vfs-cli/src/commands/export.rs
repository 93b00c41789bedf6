//! `vfs export`

use std::path::PathBuf;

use vfs_core::{AccessReason, Error, ExportOptions, ExportReport, PlannedCopy, VaultPath, Version};

use crate::arguments;
use crate::context::Context;
use crate::failure::Result;
use crate::guard::Guard;
use crate::output::{Output, counted, first_few, messages, style};

/// Copy a directory or file out of the vault
///
/// The copy has the same bytes, permission bits, mtimes, symlinks and empty directories, and has
/// holes for its zeros. Where it would allow more than the original did, its mode is narrowed.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  vfs export /notes ./notes
  vfs export /notes ./notes-then --at '2 days ago'
  vfs export /home /mnt/new/home --preserve
  vfs export /papers ./taxes --where 'tag:tax'
  vfs export /notes/plan.md ./old-plan.md --version 2")]
pub struct Args {
    /// What to copy
    #[arg(value_parser = arguments::path())]
    path: VaultPath,
    /// What becomes the copy; a file goes inside it if it is a directory
    #[arg(value_name = "DEST")]
    destination: PathBuf,
    /// Replace files and symlinks that are in the way
    #[arg(long)]
    overwrite: bool,
    /// Leave what is in the way, and write only what is missing
    #[arg(long, conflicts_with = "overwrite")]
    skip_existing: bool,
    /// Also restore owners, exact modes, ACLs, extended attributes, hard links and devices
    #[arg(long)]
    preserve: bool,
    /// Copy only what matches, as `vfs find` lists it, and the directories that lead to it
    #[arg(long = "where", value_name = "QUERY", allow_hyphen_values = true)]
    query: Option<String>,
    /// Copy this version, even of a file that has been removed
    #[arg(long, value_name = "N", value_parser = arguments::version, conflicts_with = "query")]
    version: Option<u64>,
    /// Only list what would be written
    #[arg(long)]
    dry_run: bool,
    /// Return only once everything is on the disk
    #[arg(long)]
    sync: bool,
    /// Keep the modes of what lay in a private directory, though others can reach DEST
    #[arg(long)]
    publish: bool,
    #[command(flatten)]
    guard: Guard,
}

pub fn run(mut args: Args, cx: &mut Context) -> Result {
    let mut options = ExportOptions::new()
        .overwrite(args.overwrite)
        .skip_existing(args.skip_existing)
        .sync(args.sync)
        .publish(args.publish)
        .preserve(args.preserve)
        .dry_run(args.dry_run);
    options = args.version.map(Version::new).into_iter().fold(options, ExportOptions::version);
    options = args.query.iter().fold(options, ExportOptions::matching);
    args.query.iter().for_each(|query| cx.out.query_warnings(query));
    let view = cx.view()?;
    if cx.globals.at.is_some()
        && view.exists(&args.path).is_ok_and(|exists| !exists)
        && let Ok(entry) = cx.head_and_past()?.1[0].stat(&args.path)
        && let Some(then) = view.path_of(entry.id)?
    {
        cx.out.note(format!("{} was {then} at that time", args.path));
        args.path = then;
    }
    let export = |options: &ExportOptions| view.export(&args.path, &args.destination, options);
    let report = match export(&options.clone().cautious(true)) {
        Err(doubts @ Error::Doubtful(_)) => {
            cx.out.clear_progress();
            match args.dry_run {
                true => messages::warning(&doubts.to_string()),
                false => args.guard.confirm(&doubts.to_string())?,
            }
            export(&options)?
        }
        report => report?,
    };
    remark(&mut cx.out, &report, &args);
    print(&mut cx.out, &report, &args)
}

fn remark(out: &mut Output, report: &ExportReport, args: &Args) {
    report.skipped.iter().for_each(|skipped| out.skipped(skipped));
    out.unpreserved(&report.unpreserved);
    out.access_changes(&report.access);
    if report.access.iter().any(|change| change.reason == AccessReason::PrivateParent) {
        out.hint("if others are meant to read the copy, add --overwrite --publish");
    }
    if !report.exposed.is_empty() {
        let paths = first_few(report.exposed.iter());
        out.warning(format!(
            "others can reach the copy of {paths}, whose original is in a private directory"
        ));
    }
    if report.with_attributes > 0 {
        let files = counted(report.with_attributes, "file");
        out.note(format!("--preserve would also restore the owners, ACLs, extended attributes or hard links of {files}"));
    }
    if let Some(dir) = report.emptied.first() {
        let dirs = first_few(report.emptied.iter());
        out.warning(format!(
            "the copy of {dirs} is empty: the directory matches the query, and nothing in it does"
        ));
        out.hint(format!("to get what is in it, add `OR path:{dir}/**`"));
    }
    if report.matched == Some(0) {
        out.needed_note(format!("nothing in {} matches the query", args.path));
        out.answer_no();
    }
}

fn print(out: &mut Output, report: &ExportReport, args: &Args) -> Result {
    for PlannedCopy { path, host_path, kind, replaces, .. } in &report.planned {
        out.item(
            |json| {
                json.path(path)
                    .host_path("host_path", host_path)
                    .field("kind", kind.name())
                    .field("replaces", replaces)
            },
            |line| {
                let (style, letter) =
                    if *replaces { (style::SEQ, "M") } else { (style::ADDED, "A") };
                line.column(style, letter)
                    .name(style::PLAIN, host_path.as_os_str().as_encoded_bytes())
            },
        )?;
    }
    let some = |count: u64| (count > 0).then_some(count);
    out.item(
        |json| {
            json.path(&args.path)
                .host_path("destination", &args.destination)
                .field("files", report.files)
                .field("bytes", report.bytes)
                .field("skipped", report.skipped.len())
                .field("special_files", report.special_files)
                .field("existing", report.existing)
                .field("unpreserved", report.unpreserved.len())
                .field("dry_run", args.dry_run)
        },
        |line| {
            line.plain(if args.dry_run { "Would export " } else { "Exported " })
                .plain(format_args!("{}, ", counted(report.files, "file")))
                .maybe(some(report.special_files), |line, count| {
                    line.plain(format_args!("{}, ", counted(count, "special file")))
                })
                .size(report.bytes)
                .plain(", to ")
                .name(style::PLAIN, args.destination.as_os_str().as_encoded_bytes())
                .maybe(some(report.existing), |line, count| {
                    line.plain(format_args!("; {count} already there"))
                })
        },
    )
}
