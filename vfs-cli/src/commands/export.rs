//! `vfs export`

use std::path::PathBuf;

use vfs_core::{AccessReason, ExportOptions, VaultPath};

use crate::arguments;
use crate::context::Context;
use crate::failure::Result;
use crate::output::{counted, style};

/// Copy a directory or file out of the vault
///
/// The copy has the same bytes, permission bits, mtimes, symlinks and empty directories, and has
/// holes for its zeros. Where it would allow more than the original did, its mode is narrowed.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  vfs export /notes ./notes
  vfs export /notes ./notes-then --at '2 days ago'")]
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
    /// Return only once everything is on the disk
    #[arg(long)]
    sync: bool,
    /// Keep the modes of what lay in a private directory, though others can reach DEST
    #[arg(long)]
    publish: bool,
}

pub fn run(args: Args, cx: &mut Context) -> Result {
    let options =
        ExportOptions::new().overwrite(args.overwrite).sync(args.sync).publish(args.publish);
    let report = cx.view()?.export(&args.path, &args.destination, &options)?;
    report.skipped.iter().for_each(|skipped| cx.out.skipped(skipped));
    cx.out.access_changes(&report.access);
    if report.access.iter().any(|change| change.reason == AccessReason::PrivateParent) {
        cx.out.hint("if others are meant to read the copy, add --overwrite --publish");
    }
    cx.out.item(
        |json| {
            json.path(&args.path)
                .host_path("destination", &args.destination)
                .field("files", report.files)
                .field("bytes", report.bytes)
                .field("skipped", report.skipped.len())
        },
        |line| {
            line.plain(format_args!("Exported {}, ", counted(report.files, "file")))
                .size(report.bytes)
                .plain(", to ")
                .name(style::PLAIN, args.destination.as_os_str().as_encoded_bytes())
        },
    )
}
