//! `vfs mv`

use crate::arguments::{self, Operand};
use crate::context::Context;
use crate::failure::Result;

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
    #[arg(value_parser = arguments::operand())]
    target: Operand,
}

pub fn run(args: Args, cx: &mut Context) -> Result {
    let receipt = cx.vault()?.transaction(|tx| {
        let transfers = arguments::transfers(tx, &args.sources, &args.target)?;
        transfers.into_iter().try_for_each(|(from, to)| tx.rename(from, to))
    })?;
    cx.out.receipt(receipt, |json| json)
}
