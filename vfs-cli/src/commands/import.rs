//! `vfs import`

use std::path::PathBuf;

use clap::builder::{OsStringValueParser, TypedValueParser};
use vfs_core::{Doubt, Error, ImportReport, Vault, VaultPath};

use super::source::destination;
use crate::context::Context;
use crate::failure::{Failure, Result};
use crate::guard::Guard;
use crate::import_rules::ImportRules;
use crate::output::{Output, diff, messages};

/// Put a directory or file into the vault, in one commit
///
/// It adds and replaces, and reads no file that is unchanged since the last import. Nothing but the
/// vault itself is left out unless you ask. With --delete, a file that was moved keeps its tags and
/// versions.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  vfs import ~/notes
  vfs import . /project --gitignore --exclude '*.log' --delete")]
pub struct Args {
    /// The directory or file on this machine
    #[arg(value_name = "SRC")]
    source: PathBuf,
    /// Where it goes in the vault [default: / and SRC's name]
    #[arg(value_parser = OsStringValueParser::new().try_map(destination))]
    path: Option<(VaultPath, PathBuf)>,
    /// Also remove what SRC lacks, and follow what has moved
    #[arg(long)]
    delete: bool,
    #[command(flatten)]
    rules: ImportRules,
    /// Only list what would change
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    guard: Guard,
}

pub fn run(args: Args, cx: &mut Context) -> Result {
    let mut options = args.rules.options().delete(args.delete).dry_run(args.dry_run);
    // A dry run changes nothing, and so has nothing to ask.
    let confirm = |doubt: String| {
        if args.dry_run {
            messages::warning(&doubt);
            return Ok(());
        }
        args.guard.confirm(&doubt)
    };
    if let Some((path, typed)) = args.path {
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
    out.import_remarks(report, dry_run);
    for pattern in &report.unmatched_excludes {
        out.warning(format!("--exclude `{pattern}` matched nothing"));
    }
    let unsearchable = out.indexed(&report.index);
    for change in &report.planned {
        out.item(|json| json.change(change), |line| diff::status(line, change))?;
    }
    out.summary(
        report.receipt,
        |json| {
            let json = json.path(&report.path).import_counts(report);
            json.field("dry_run", dry_run).unsearchable(&unsearchable)
        },
        |line| {
            line.plain(if dry_run { "Would import " } else { "Imported " })
                .import_counts(report)
                .plain("; read ")
                .size(report.bytes_read)
        },
    )
}
