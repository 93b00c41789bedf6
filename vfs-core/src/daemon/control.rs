//! The control protocol: answers the requests on one connection, each of which is a line of JSON.

use std::io::{self, BufRead, BufReader, Read};
use std::os::unix::net::UnixStream;
use std::sync::Arc;

use serde::Deserialize;
use serde_json::{Value, json};

use super::messages::Request;
use super::peers::{Client, Refusal};
use super::process::Peer;
use super::service::Service;
use super::storage;
use crate::open::socket::{self, MAX_LINE, PROTOCOL};
use crate::storage::rows::NEWEST_FORMAT;
use crate::{Error, Result};

/// Serves one connection. A failure here closes only this connection. `handshake` counts it as not
/// yet attached, and is dropped when it attaches or ends.
pub(super) fn serve(
    service: &Service,
    stream: Arc<UnixStream>,
    handshake: Arc<()>,
) -> io::Result<()> {
    let peer = Peer::of(&stream)?;
    let is_own_user = [rustix::process::geteuid().as_raw(), 0].contains(&peer.user);
    if !is_own_user && service.home.owner.is_none_or(|owner| owner.user() != peer.user) {
        return refuse(&stream, "forbidden", "the daemon serves only the user who started it");
    }
    let mut input = BufReader::new(&*stream);
    loop {
        let mut line = Vec::new();
        if input.by_ref().take(MAX_LINE).read_until(b'\n', &mut line)? == 0 {
            return Ok(());
        }
        let request = match parse(&line) {
            Ok(request) => request,
            Err((code, message)) => return refuse(&stream, code, &message),
        };
        let outcome = match request {
            Request::Ping => Ok(json!({"pid": std::process::id(), "writer": service.holder()})),
            Request::Status => service.status().map(|status| json!(status)),
            #[cfg(feature = "encryption")]
            Request::Key { proof } => {
                service.lend_key(proof.as_deref()).map(|key| json!({"key": key}))
            }
            Request::Mounts => Ok(json!({"mounts": service.mounts.list()})),
            // If root runs the daemon, the vault's owner must not be able to mount anywhere with
            // root's privileges.
            Request::Mount(_) | Request::Unmount { .. } if !is_own_user => Err(Error::Daemon(
                "root started this vault's daemon, and only root can mount through it: \
                 stop it with `vfs daemon stop`"
                    .into(),
            )),
            Request::Mount(request) => service
                .while_running(|vault| service.mounts.mount(vault, request))
                .map(|mounted| json!({"mount": mounted})),
            Request::Unmount { dir, force } => {
                service.mounts.unmount(&dir, force).map(|()| json!({}))
            }
            Request::Shutdown { force } => {
                let stopped = service.stop(force);
                let has_ended = force || stopped.is_ok();
                // The process may exit once the end is announced, so the reply goes first.
                let replied = reply(&stream, stopped.map(|()| json!({})));
                if has_ended {
                    service.announce_end();
                }
                return replied;
            }
            Request::Unknown => return refuse(&stream, "unsupported", "it has no such `op`"),
            Request::Attach { vault, .. } if vault != service.identity => {
                return refuse(&stream, "other_vault", "this daemon serves another directory");
            }
            Request::Attach { store, client: token, .. } => {
                let client = Client { pid: peer.pid, token };
                let registration = match service.peers.register(stream.clone(), client) {
                    Ok(registration) => registration,
                    Err(Refusal::Full) => return refuse_as_busy(service, &stream),
                    Err(Refusal::Stopping) => return Ok(()),
                };
                drop(handshake);
                reply(&stream, Ok(json!({"format": NEWEST_FORMAT, "groups": true})))?;
                return storage::serve(service, &registration, (client, store), input);
            }
        };
        reply(&stream, outcome)?;
    }
}

/// Tells a client that the daemon is at capacity, and that it should retry later.
pub(super) fn refuse_as_busy(service: &Service, stream: &UnixStream) -> io::Result<()> {
    let error = json!({"code": "busy", "message": "it has as many clients as it can serve"});
    socket::send_line(
        stream,
        json!({"ok": false, "error": error, "served": service.peers.served()}),
    )
}

fn parse(line: &[u8]) -> Result<Request, (&'static str, String)> {
    if line.len() as u64 == MAX_LINE && !line.ends_with(b"\n") {
        return Err(("too_large", format!("a request has at most {MAX_LINE} bytes")));
    }
    let malformed = |cause: serde_json::Error| ("malformed", cause.to_string());
    let message: Value = serde_json::from_slice(line).map_err(malformed)?;
    if message["version"] != PROTOCOL {
        let found = &message["version"];
        let problem = format!("it speaks version {PROTOCOL}, and was asked in version {found}");
        return Err(("version", problem));
    }
    let request = Request::deserialize(&message).map_err(malformed)?;
    // Reject unknown fields. Ignoring one from a later release, such as a dry-run flag, would do
    // something other than what the client asked for.
    let (known, mut fields) = (json!(request), message.as_object().into_iter().flatten());
    match fields
        .find(|(key, value)| *key != "version" && !value.is_null() && known.get(key).is_none())
    {
        Some((key, _)) => Err(("unsupported", format!("it has no `{key}` for {}", message["op"]))),
        None => Ok(request),
    }
}

fn reply(stream: &UnixStream, outcome: Result<Value>) -> io::Result<()> {
    match outcome {
        Ok(mut fields) => {
            fields["ok"] = true.into();
            socket::send_line(stream, fields)
        }
        Err(Error::NoFuse(reason)) => refuse(stream, "no_fuse", &reason),
        Err(error) => refuse(stream, "failed", &error.to_string()),
    }
}

fn refuse(stream: &UnixStream, code: &str, message: &str) -> io::Result<()> {
    socket::send_line(stream, json!({"ok": false, "error": {"code": code, "message": message}}))
}
