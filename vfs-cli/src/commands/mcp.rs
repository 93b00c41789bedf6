//! `vfs mcp`

use vfs_server::mcp::{self, McpOptions};

use super::daemon;
use crate::context::Context;
use crate::failure::Result;

/// Give an agent tools for one branch, as an MCP server on stdio
///
/// It has the tools of the reference filesystem server, and search, history and undo. Each change
/// is a commit. It cannot reach another branch, merge, prune or purge.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  vfs mcp --vault ~/shop/.vfs --branch agent
  vfs mcp --vault ~/Documents.vfs --read-only")]
pub struct Args {
    /// Offer only the tools that change nothing
    #[arg(long)]
    read_only: bool,
}

pub fn run(args: Args, cx: &mut Context) -> Result {
    Ok(mcp::serve_stdio(
        &daemon::vault_to_share(cx)?,
        &McpOptions::new().read_only(args.read_only),
    )?)
}
