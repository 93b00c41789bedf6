//! The web page and the HTTP API. `docs/http.md` describes the routes, the tokens and the limits.
//!
//! ```
//! use vfs_server::http::{Server, ServerOptions};
//!
//! let vault = vfs_core::Vault::in_memory()?;
//! let server = Server::start(&vault, "127.0.0.1:0".parse()?, &ServerOptions::new())?;
//! assert!(server.url().starts_with("http://127.0.0.1:"));
//! server.stop();
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod call;
mod conditions;
mod conflicts;
mod dispatch;
mod hosts;
mod listener;
mod openapi;
mod options;
mod page;
mod query;
mod range;
mod refusal;
mod reply;
mod route;
mod routes;
mod service;
mod shapes;
mod socket;
mod tokens;
mod upload;

use std::fmt;
use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::sync::Arc;
use std::thread::{self, JoinHandle};

pub use options::ServerOptions;
use service::{Phase, Service};
use vfs_core::{Error, Result, Vault};

/// Serves a vault from threads of this process, until it is stopped or dropped.
pub struct Server {
    service: Arc<Service>,
    address: SocketAddr,
    thread: Option<JoinHandle<()>>,
}

impl Server {
    /// Listens at `address`. A request that names no branch works on that of `vault`.
    ///
    /// Each connection takes a thread and four file descriptors.
    ///
    /// The server keeps the vault open. On sled and RocksDB, start a `Daemon` first if other
    /// processes are to use it too.
    pub fn start(vault: &Vault, address: SocketAddr, options: &ServerOptions) -> Result<Self> {
        let service = Arc::new(Service::new(vault, options)?);
        let socket = TcpListener::bind(address).map_err(|cause| {
            Error::from(std::io::Error::new(
                cause.kind(),
                format!("cannot listen at {address}: {cause}"),
            ))
        })?;
        let address = socket.local_addr()?;
        socket.set_nonblocking(true)?;
        let runtime = listener::new_runtime()?;
        let socket = {
            let _inside = runtime.enter();
            tokio::net::TcpListener::from_std(socket)?
        };
        let own = service.clone();
        let thread = thread::Builder::new().name("vfs-listen".into());
        let thread = thread.spawn(move || runtime.block_on(listener::serve(socket, own)))?;
        Ok(Self { service, address, thread: Some(thread) })
    }

    /// Where it listens, with the port that the system chose if it was given 0.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// The main token, which allows all that the server does.
    pub fn token(&self) -> &str {
        self.service.tokens.main()
    }

    /// The address of the page, which signs a browser in. A token from [`ServerOptions::token`] is
    /// not in it: the link then has a code that is good for ten minutes.
    pub fn url(&self) -> String {
        let mut address = self.address;
        if address.ip().is_unspecified() {
            address.set_ip(Ipv4Addr::LOCALHOST.into());
        }
        format!("http://{address}/#{}", self.service.tokens.sign_in_fragment())
    }

    /// Stops listening, and gives the requests in progress ten seconds to finish. An upload that
    /// has not arrived by then commits nothing. Dropping the server does the same.
    pub fn stop(self) {}
}

impl Drop for Server {
    fn drop(&mut self) {
        self.service.enter(Phase::Stopping);
        self.thread.take().map(JoinHandle::join);
    }
}

impl fmt::Debug for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Server").field("address", &self.address).finish_non_exhaustive()
    }
}
