//! `vfs rm`

use vfs_core::{ContentHash, Error, Transaction};

use crate::arguments::{self, Operand};
use crate::context::Context;
use crate::failure::{Failure, Result};

/// Move entries to the trash
#[derive(clap::Args)]
#[command(after_help = "Examples:
  vfs rm /notes/old.md
  vfs rm -r /scratch")]
pub struct Args {
    /// The entries
    #[arg(required = true, value_name = "PATH", value_parser = arguments::operand())]
    paths: Vec<Operand>,
    /// Remove directories, with all that they hold
    #[arg(short, short_alias = 'R', long)]
    recursive: bool,
    /// Remove empty directories
    #[arg(short, long)]
    dir: bool,
    /// Pass over what does not exist
    #[arg(short, long)]
    force: bool,
    /// Fail unless the one file has this SHA-256
    #[arg(long, value_name = "HASH")]
    if_hash: Option<ContentHash>,
}

pub fn run(args: Args, cx: &mut Context) -> Result {
    if args.if_hash.is_some() && args.paths.len() > 1 {
        return Err(Failure::Usage("--if-hash is about one file: give one path".into()));
    }
    let receipt = cx.vault()?.transaction(|tx| {
        let mut present = Vec::new();
        for operand in &args.paths {
            if !args.force || tx.exists(&operand.path)? {
                args.if_hash.map(|hash| tx.require_hash(&operand.path, hash)).transpose()?;
                present.push(tx.stat(operand.checked(tx)?)?.path);
            }
        }
        present.iter().try_for_each(|path| remove(tx, path, &args))
    })?;
    cx.out.receipt(receipt, |json| json)
}

fn remove(tx: &mut Transaction, path: &vfs_core::VaultPath, args: &Args) -> vfs_core::Result<()> {
    // A list from `vfs find` names a directory and then what was in it.
    if !tx.exists(path)? {
        Ok(())
    } else if args.recursive {
        tx.remove_all(path)
    } else if !args.dir && tx.stat(path)?.is_dir() {
        Err(Error::IsADirectory(path.clone()))
    } else {
        tx.remove(path)
    }
}
