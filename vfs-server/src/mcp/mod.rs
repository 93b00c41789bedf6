//! Tools for agents, by the Model Context Protocol. `docs/mcp.md` lists them.
//!
//! ```no_run
//! use vfs_server::mcp::{self, McpOptions};
//!
//! let vault = vfs_core::Vault::open("project.vfs")?;
//! mcp::serve_stdio(&vault.on_branch("agent")?, &McpOptions::new())?;
//! # Ok::<(), vfs_core::Error>(())
//! ```

mod answer;
mod failure;
mod protocol;
mod session;
mod tool;
mod tools;

use std::io;

use rmcp::ServiceExt;
use rmcp::service::ServerInitializeError;
use vfs_core::{Result, Vault};

/// Which tools to offer. The default is all of them.
#[derive(Debug, Default, Clone)]
pub struct McpOptions {
    read_only: bool,
}

impl McpOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Offers only the tools that change nothing.
    #[must_use]
    pub fn read_only(mut self, read_only: bool) -> Self {
        self.read_only = read_only;
        self
    }
}

/// Serves one client on standard input and output, until it closes the input. The client can see and
/// change only the branch of `vault`.
pub fn serve_stdio(vault: &Vault, options: &McpOptions) -> Result<()> {
    let handler = protocol::Handler::new(session::Session::new(vault)?, options.read_only);
    let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build()?;
    let served = runtime.block_on(async {
        let served = match handler.clone().serve((tokio::io::stdin(), tokio::io::stdout())).await {
            Ok(running) => running.waiting().await.map(drop).map_err(io::Error::other),
            Err(ServerInitializeError::ConnectionClosed(_)) => Ok(()),
            Err(error) => Err(io::Error::other(format!("the client does not speak MCP: {error}"))),
        };
        handler.finish_calls().await;
        served
    });
    // A thread may be blocked in a read of standard input, which cannot be cancelled.
    runtime.shutdown_background();
    Ok(served?)
}
