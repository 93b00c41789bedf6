//! `vfs cp`

use crate::arguments::{self, Operand};
use crate::context::Context;
use crate::failure::Result;

/// Copy within the vault, which stores no content again
#[derive(clap::Args)]
#[command(after_help = "Examples:
  vfs cp /notes/plan.md /notes/plan-b.md
  vfs cp -r /notes /photos /archive/")]
pub struct Args {
    /// What to copy
    #[arg(required = true, value_name = "SOURCE", value_parser = arguments::operand())]
    sources: Vec<Operand>,
    /// The copy's path, or a directory to put the copies in
    #[arg(value_parser = arguments::target())]
    target: Operand,
    /// Copy directories, with all that they hold
    #[arg(short, short_alias = 'R', long)]
    recursive: bool,
}

pub fn run(args: Args, cx: &mut Context) -> Result {
    let receipt = cx.vault()?.transaction(|tx| {
        let transfers = arguments::transfers(tx, &args.sources, &args.target)?;
        let copy =
            |(from, to)| if args.recursive { tx.copy_all(from, to) } else { tx.copy(from, to) };
        transfers.into_iter().try_for_each(copy)
    })?;
    cx.out.receipt(receipt, |json| json)
}
