//! `vfs import`

use std::ffi::OsString;
use std::path::PathBuf;

use clap::builder::{OsStringValueParser, TypedValueParser};
use vfs_core::{Doubt, Error, ImportOptions, ImportReport, Vault, VaultPath};

use crate::arguments;
use crate::context::Context;
use crate::failure::{Failure, Result};
use crate::guard::Guard;
use crate::output::{Output, diff, messages};

/// Put a directory or file into the vault, in one commit
///
/// It adds and replaces, and reads no file that is unchanged since the last import. Nothing but the
/// vault itself is left out unless you ask.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  vfs import ~/notes
  vfs import . /project --gitignore --exclude '*.log' --delete")]
pub struct Args {
    /// The directory or file on this machine
    #[arg(value_name = "SRC")]
    source: PathBuf,
    /// Where it goes in the vault [default: / and SRC's name]
    #[arg(value_parser = OsStringValueParser::new().try_map(Destination::parse))]
    path: Option<Destination>,
    /// Leave indexing to the next search
    #[arg(long)]
    no_index: bool,
    /// Also remove what SRC lacks
    #[arg(long)]
    delete: bool,
    /// Leave out a name at any depth, or with a slash a path in SRC or on this machine; may be repeated
    #[arg(long, value_name = "GLOB")]
    exclude: Vec<String>,
    /// Leave out .git, and what a .gitignore matches unless git tracks it
    #[arg(long)]
    gitignore: bool,
    /// Give each file this tag; may be repeated
    #[arg(long)]
    tag: Vec<String>,
    /// Only list what would change
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    guard: Guard,
}

#[derive(Clone)]
struct Destination {
    path: VaultPath,
    typed: PathBuf,
}

impl Destination {
    fn parse(text: OsString) -> vfs_core::Result<Self> {
        Ok(Self { path: arguments::parse_path(&text)?, typed: text.into() })
    }
}

pub fn run(args: Args, cx: &mut Context) -> Result {
    let mut options = ImportOptions::new()
        .index(!args.no_index)
        .delete(args.delete)
        .gitignore(args.gitignore)
        .dry_run(args.dry_run);
    options = args.exclude.into_iter().fold(options, ImportOptions::exclude);
    options = args.tag.into_iter().fold(options, ImportOptions::tag);
    // A dry run changes nothing, and so has nothing to ask.
    let confirm = |doubt: String| {
        if args.dry_run {
            messages::warning(&doubt);
            return Ok(());
        }
        args.guard.confirm(&doubt)
    };
    if let Some(Destination { path, typed }) = args.path {
        if let Some(doubt) = Doubt::of_import_destination(&args.source, &typed) {
            confirm(doubt.to_string())?;
        }
        options = options.to(path);
    }
    // An import that will store nothing is no reason to create the default vault.
    let vault = if args.dry_run || args.source.symlink_metadata().is_err() {
        match cx.vault() {
            Err(Failure::NoVault) => Vault::in_memory()?,
            vault => vault?,
        }
    } else {
        cx.vault_or_default()?
    };
    let report = match vault.import(&args.source, &options.clone().cautious(true)) {
        Err(doubts @ Error::Doubtful(_)) => {
            cx.out.clear_progress();
            confirm(doubts.to_string())?;
            vault.import(&args.source, &options)?
        }
        report => report?,
    };
    print(&mut cx.out, &report, args.dry_run)
}

fn print(out: &mut Output, report: &ImportReport, dry_run: bool) -> Result {
    report.skipped.iter().for_each(|skipped| out.skipped(skipped));
    out.access_changes(&report.access);
    for pattern in &report.unmatched_excludes {
        out.warning(format!("--exclude `{pattern}` matched nothing"));
    }
    out.index_report(&report.index);
    let unsearchable = vfs_core::UnsearchableCounts::of(&report.index.unsearchable);
    out.unsearchable(&unsearchable);
    for change in &report.planned {
        out.item(|json| json.change(change), |line| diff::status(line, change))?;
    }
    let ImportReport { added, modified, removed, unchanged, .. } = *report;
    let skipped = report.skipped.len();
    out.summary(
        report.receipt,
        |json| {
            json.path(&report.path)
                .field("added", added)
                .field("modified", modified)
                .field("removed", removed)
                .field("unchanged", unchanged)
                .field("skipped", skipped)
                .field("files_read", report.files_read)
                .field("bytes_read", report.bytes_read)
                .field("dry_run", dry_run)
                .unsearchable(&unsearchable)
        },
        |line| {
            line.plain(if dry_run { "Would import " } else { "Imported " })
                .path(&report.path)
                .plain(format_args!(": {added} added, {modified} modified, {removed} removed, "))
                .plain(format_args!("{unchanged} unchanged"))
                .maybe((skipped > 0).then_some(skipped), |line, count| {
                    line.plain(format_args!(", {count} skipped"))
                })
                .plain("; read ")
                .size(report.bytes_read)
        },
    )
}
