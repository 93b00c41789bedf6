//! `vfs mkdir`

use vfs_core::VaultPath;

use crate::arguments;
use crate::context::Context;
use crate::failure::Result;

/// Create directories
#[derive(clap::Args)]
#[command(after_help = "Example:
  vfs mkdir -p /reports/2026/q3")]
pub struct Args {
    /// The directories
    #[arg(required = true, value_name = "PATH", value_parser = arguments::target_path())]
    paths: Vec<VaultPath>,
    /// Also create those above, and accept one that exists
    #[arg(short, long)]
    parents: bool,
}

pub fn run(args: Args, cx: &mut Context) -> Result {
    let receipt = cx.vault_or_default()?.transaction(|tx| {
        let create =
            |path| if args.parents { tx.create_dir_all(path) } else { tx.create_dir(path) };
        args.paths.iter().try_for_each(create)
    })?;
    cx.out.receipt(receipt, |json| json)
}
