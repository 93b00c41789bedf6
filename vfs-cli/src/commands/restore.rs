//! `vfs restore`

use vfs_core::{Receipt, Transaction, Vault, VaultPath, Version};

use crate::context::Context;
use crate::failure::{Failure, Result};
use crate::output::{Output, counted, some_of};
use crate::{arguments, host_paths};

/// Bring back a file or a whole tree as it was, in a new commit
///
/// With --at, what has been added under PATH since then goes to the trash.
#[derive(clap::Args)]
#[command(override_usage = "vfs restore <PATH> (--version <N> | --at <WHEN>)")]
#[command(after_help = "Examples:
  vfs restore /notes/plan.md --version 2
  vfs restore /notes --at '2 hours ago'")]
pub struct Args {
    /// The file or directory
    #[arg(value_parser = arguments::path())]
    path: VaultPath,
    /// The file's version, from `vfs log PATH`
    #[arg(long, value_name = "N", value_parser = arguments::version)]
    version: Option<u64>,
}

pub fn run(Args { path, version }: Args, cx: &mut Context) -> Result {
    let (vault, when) = cx.vault_and_point()?;
    let receipt = match (version.map(Version::new), when) {
        (Some(version), None) => vault.transaction(|tx| tx.restore_version(&path, version))?,
        (None, Some(when)) => restoring(&vault, &mut cx.out, |tx| tx.restore(&path, when))?,
        _ => return Err(Failure::Usage("give either --version N or --at WHEN".into())),
    };
    host_paths::note_if_in_source(&path, &vault, cx);
    let verb = if receipt.seq.is_some() { "Restored " } else { "Nothing differs in " };
    cx.out.summary(receipt, |json| json.path(&path), |line| line.plain(verb).path(&path))
}

/// Commits a restore of a tree, and names the files that it could not bring back.
pub fn restoring(
    vault: &Vault,
    out: &mut Output,
    restore: impl FnOnce(&mut Transaction) -> vfs_core::Result<()>,
) -> Result<Receipt> {
    let mut tx = vault.begin()?;
    restore(&mut tx)?;
    let (count, paths) = (tx.unrestored().len() as u64, some_of(tx.unrestored()));
    let receipt = tx.commit()?;
    if count > 0 {
        let files = counted(count, "file");
        out.warning(format!("{files} had no content left from then to restore: {paths}"));
    }
    Ok(receipt)
}
