//! `vfs write`

use vfs_core::{ContentHash, Error, Receipt, Vault, VaultPath, Version, WriteOptions};

use crate::arguments::{self, Operand};
use crate::context::Context;
use crate::failure::{Failure, Result};
use crate::input;
use crate::output::Output;

/// Write standard input to a file, creating the directories above it
#[derive(clap::Args)]
#[command(after_help = "Examples:
  echo 'Plan A' | vfs write /notes/plan.md -m 'First plan'
  date | vfs write /log.txt --append --client cron --request 17
  vfs write /notes/plan.md --if-version 1 < plan.md
  printf 'B' | vfs write /notes/plan.md --offset 5
  vfs write /log.txt --truncate 0")]
pub struct Args {
    /// The file
    #[arg(value_parser = arguments::target())]
    path: Operand,
    /// Add to the end of the file
    #[arg(long)]
    append: bool,
    /// Overwrite from this byte on, and keep the rest; zeros fill any gap
    #[arg(long, value_name = "N", conflicts_with = "append")]
    offset: Option<u64>,
    /// Read no input, and cut the file to this many bytes, or extend it with zeros
    #[arg(long, value_name = "N", conflicts_with_all = ["append", "offset"])]
    truncate: Option<u64>,
    /// Fail unless the file is at this version; 0 means that it must not exist
    #[arg(long, value_name = "N", value_parser = arguments::version)]
    if_version: Option<u64>,
    /// Fail unless the file has this SHA-256
    #[arg(long, value_name = "HASH")]
    if_hash: Option<ContentHash>,
}

pub fn run(args: Args, cx: &mut Context) -> Result {
    let path = args.path.of_file()?;
    let mut options = WriteOptions::new().append(args.append);
    if let Some(number) = args.if_version {
        options = options.if_version(Version::new(number));
    }
    options = args.if_hash.into_iter().fold(options, WriteOptions::if_hash);
    options = args.offset.into_iter().fold(options, WriteOptions::offset);
    if let Some(size) = args.truncate {
        let vault = cx.vault()?;
        return print_written(&mut cx.out, &vault, path, vault.truncate(path, size, &options)?);
    }
    let source = input::stream(cx)?;
    let vault = cx.vault_or_default()?;
    let receipt = vault.write_from(path, source, &options).map_err(|error| match error {
        Error::Io(cause) => Failure::Input(cause),
        other => other.into(),
    })?;
    print_written(&mut cx.out, &vault, path, receipt)
}

/// Gives the version that this write made, for the next compare-and-swap.
pub fn print_written(
    out: &mut Output,
    vault: &Vault,
    path: &VaultPath,
    receipt: Receipt,
) -> Result {
    out.receipt(receipt, |json| {
        let view = receipt.seq.map_or_else(|| vault.view(), |seq| vault.at(seq));
        match view.and_then(|view| view.stat(path)) {
            Ok(entry) => json.entry(&entry),
            // The write stands, so a failure to read it back must not be reported as its own.
            Err(_) => json.path(path),
        }
    })
}
