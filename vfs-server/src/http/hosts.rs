//! Refusing the requests that another site makes a browser send.

use std::net::IpAddr;

use hyper::header::{HOST, ORIGIN};
use hyper::http::request::Parts;
use hyper::http::uri::Authority;

use super::refusal::{Refusal, Result};

/// A site can point its own name at this machine (DNS rebinding), so the `Host` must be an address
/// or a known name. An `Origin` must be the page's own.
pub(super) fn check(request: &Parts, names: &[String]) -> Result<()> {
    let mut hosts = request.headers.get_all(HOST).iter();
    let host =
        hosts.next().filter(|_| hosts.next().is_none()).and_then(|it| authority(it.as_bytes()));
    let host = host.ok_or_else(|| Refusal::invalid("a request needs one valid Host header"))?;
    let is_named = |it: &Authority| names.iter().any(|name| name.eq_ignore_ascii_case(it.host()));
    let is_address = host.host().trim_matches(['[', ']']).parse::<IpAddr>().is_ok();
    if !(is_address || host.host().eq_ignore_ascii_case("localhost") || is_named(&host)) {
        let name = host.host();
        return Err(Refusal::forbidden(format!(
            "this server does not answer to `{name}`: start it with --host {name}"
        )));
    }
    for origin in request.headers.get_all(ORIGIN) {
        let rest = [&b"http://"[..], b"https://"]
            .iter()
            .find_map(|it| origin.as_bytes().strip_prefix(*it));
        // A proxy may have rewritten the `Host`.
        if !rest.and_then(authority).is_some_and(|origin| origin == host || is_named(&origin)) {
            return Err(Refusal::forbidden(
                "this server takes no requests from another site's pages",
            ));
        }
    }
    Ok(())
}

fn authority(text: &[u8]) -> Option<Authority> {
    Authority::try_from(text).ok().filter(|_| !text.contains(&b'@'))
}
