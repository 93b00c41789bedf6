//! `vfs mv`

use vfs_core::ContentHash;

use crate::arguments::{self, Operand};
use crate::context::Context;
use crate::failure::{Failure, Result};

/// Move or rename, keeping versions, tags and metadata
#[derive(clap::Args)]
#[command(after_help = "Examples:
  vfs mv /draft.md /essay.md
  vfs mv /essay.md /notes /archive/")]
pub struct Args {
    /// What to move
    #[arg(required = true, value_name = "SOURCE", value_parser = arguments::operand())]
    sources: Vec<Operand>,
    /// The new path, or a directory to move into; a file that is replaced goes to the trash
    #[arg(value_parser = arguments::target())]
    target: Operand,
    /// Fail unless the one source has this SHA-256
    #[arg(long, value_name = "HASH")]
    if_hash: Option<ContentHash>,
}

pub fn run(args: Args, cx: &mut Context) -> Result {
    if args.if_hash.is_some() && args.sources.len() > 1 {
        return Err(Failure::Usage("--if-hash is about one file: give one source".into()));
    }
    let receipt = cx.vault()?.transaction(|tx| {
        for (source, hash) in args.sources.iter().zip(args.if_hash) {
            tx.require_hash(&source.path, hash)?;
        }
        let transfers = arguments::transfers(tx, &args.sources, &args.target)?;
        transfers.into_iter().try_for_each(|(from, to)| tx.rename(from, to))
    })?;
    cx.out.receipt(receipt, |json| json)
}
