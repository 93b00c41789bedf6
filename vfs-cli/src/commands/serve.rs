//! `vfs serve`

use std::net::{Ipv4Addr, SocketAddr, ToSocketAddrs};
use std::time::Duration;

use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::iterator::Signals;
use vfs_core::Error;
use vfs_server::http::{Server, ServerOptions};

use super::daemon;
use crate::context::Context;
use crate::failure::{Failure, Result};
use crate::output::messages;

/// Serve the web page and the HTTP API, until Ctrl-C
///
/// The first line of output is the URL to open. Every request needs a token: VFS_TOKEN sets it,
/// and otherwise a new one is made and is part of that URL.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  vfs serve
  vfs serve --read-only --listen 8080
  VFS_TOKEN=$(cat token) vfs serve --host vault.example.org")]
pub struct Args {
    /// A port, or ADDRESS:PORT. With port 0, the system picks one
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:7870")]
    listen: String,
    /// Refuse every change
    #[arg(long)]
    read_only: bool,
    /// Also answer to this host name, as behind a proxy; may be repeated
    #[arg(long, value_name = "NAME")]
    host: Vec<String>,
    /// The most bytes in one upload [default: 64G]
    #[arg(long, value_name = "SIZE", value_parser = vfs_core::parse_size)]
    max_upload: Option<u64>,
    /// The most connections at once [default: 512]
    #[arg(long, value_name = "N")]
    max_connections: Option<usize>,
    /// How long a client may send and take nothing [default: 30s]
    #[arg(long, value_name = "AGE", value_parser = vfs_core::parse_duration)]
    idle_timeout: Option<Duration>,
}

pub fn run(args: Args, cx: &mut Context) -> Result {
    let (address, name) = resolve(&args.listen)?;
    let options = args
        .host
        .into_iter()
        .chain(name)
        .fold(ServerOptions::new().read_only(args.read_only), ServerOptions::host);
    let options = args.max_upload.into_iter().fold(options, ServerOptions::max_upload);
    let options = args.max_connections.into_iter().fold(options, ServerOptions::max_connections);
    let options = args.idle_timeout.into_iter().fold(options, ServerOptions::idle_timeout);
    let token = std::env::var_os("VFS_TOKEN").map(|token| token.to_string_lossy().into_owned());
    let options = token.into_iter().fold(options, ServerOptions::token);

    let vault = daemon::vault_to_share(cx)?;
    daemon::raise_descriptor_limit();
    let mut signals = Signals::new([SIGTERM, SIGINT, SIGHUP]).map_err(Error::from)?;
    let server = Server::start(&vault, address, &options)?;
    let (url, address) = (server.url(), server.address());
    match cx.out.is_json() {
        true => cx
            .out
            .only_json(|json| json.field("url", &url).field("address", address.to_string()))?,
        false => cx.out.bytes(format!("{url}\n").as_bytes())?,
    }
    cx.out.flush()?;
    if !address.ip().is_loopback() {
        messages::warning(
            "the token and the files cross the network in the clear: serve 127.0.0.1 behind a TLS proxy",
        );
    }
    signals.forever().next();
    server.stop();
    Ok(())
}

/// Returns the address, and its host name if it was given by one.
fn resolve(text: &str) -> Result<(SocketAddr, Option<String>)> {
    let port = text.strip_prefix(':').unwrap_or(text).parse().ok();
    if let Some(address) = port.map(|port| (Ipv4Addr::LOCALHOST, port).into()).or(text.parse().ok())
    {
        return Ok((address, None));
    }
    let unusable = |reason| {
        Failure::Usage(format!(
            "cannot listen at `{text}` ({reason}): give a port, or ADDRESS:PORT"
        ))
    };
    let found = text
        .to_socket_addrs()
        .map_err(|error| unusable(error.to_string()))?
        .min_by_key(SocketAddr::is_ipv6);
    Ok((
        found.ok_or_else(|| unusable("no such host".into()))?,
        text.rsplit_once(':').map(|(name, _)| name.into()),
    ))
}
