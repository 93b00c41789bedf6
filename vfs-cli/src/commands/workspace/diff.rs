//! `vfs workspace diff`

use vfs_core::{Error, VaultPath};

use crate::arguments;
use crate::context::Context;
use crate::failure::Result;
use crate::output::diff::Format;

/// Show the uncommitted edits as a patch
///
/// What the branch has gained since the last update is not shown.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  vfs workspace diff
  vfs workspace diff /src --stat")]
pub struct Args {
    /// Only what is at or under this path
    #[arg(default_value = "/", value_parser = arguments::path())]
    path: VaultPath,
    #[command(flatten)]
    format: Format,
}

pub fn run(Args { path, format }: Args, cx: &mut Context) -> Result {
    let (diff, skipped) = cx.workspace()?.diff(&path)?;
    skipped.iter().for_each(|skipped| cx.out.skipped(skipped));
    if diff.changes().is_empty() && skipped.is_empty() && !diff.newer().exists(&path)? {
        return Err(Error::NotFound(path).into());
    }
    cx.out.diff(&diff, &format)
}
