//! How git reaches a remote, once the user's `url.*.insteadOf` and `pushInsteadOf` are applied.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;

use super::GitMirror;
use crate::Result;

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Route {
    /// A path, or a `file://` URL.
    Local(PathBuf),
    Ssh,
    /// HTTP, `git://` or a remote helper. vfs cannot choose which program receives the push.
    Hosted,
}

pub(super) struct Routes {
    pub fetch: Route,
    pub push: Route,
}

impl GitMirror {
    pub(super) fn routes(&self) -> Result<&Routes> {
        if let Some(routes) = self.routes.get() {
            return Ok(routes);
        }
        // Only `git remote` applies `pushInsteadOf`, and only to a remote that has a name.
        let mut command = self.git();
        command.args(["-c", &format!("remote.vfs-mirror.url={}", self.address.given)]);
        command.args(["-c", "transfer.credentialsInUrl=allow", "remote", "--verbose"]);
        let listed = self.run(&mut command)?;
        let route = |purpose: &str| {
            let mut urls = listed.lines().filter_map(|line| line.strip_prefix("vfs-mirror\t"));
            urls.find_map(|url| url.strip_suffix(purpose)).map_or(Route::Hosted, Route::of)
        };
        Ok(self.routes.get_or_init(|| Routes { fetch: route(" (fetch)"), push: route(" (push)") }))
    }
}

impl Route {
    fn of(url: &str) -> Self {
        let start = url.split('/').next().unwrap_or_default();
        let is_helper = start.split_once("::").is_some_and(|(name, _)| !name.contains('['));
        match url.split_once("://").filter(|(scheme, _)| !scheme.contains('/')) {
            _ if is_helper => Self::Hosted,
            // git ignores the host.
            Some(("file", rest)) => Self::Local(decode(&rest[rest.find('/').unwrap_or(0)..])),
            Some(("ssh" | "git+ssh" | "ssh+git", _)) => Self::Ssh,
            Some(_) => Self::Hosted,
            None if start.contains(':') => Self::Ssh,
            None => Self::Local(url.into()),
        }
    }
}

/// Undoes the percent-encoding of a URL's path.
fn decode(path: &str) -> PathBuf {
    let mut parts = path.split('%');
    let mut bytes = parts.next().unwrap_or_default().as_bytes().to_vec();
    for part in parts {
        match part.get(..2).and_then(|hex| u8::from_str_radix(hex, 16).ok()) {
            Some(byte) => bytes.extend([byte].into_iter().chain(part[2..].bytes())),
            None => bytes.extend([b'%'].into_iter().chain(part.bytes())),
        }
    }
    OsString::from_vec(bytes).into()
}

#[test]
fn each_form_of_url_has_its_route() {
    let local = |path: &str| Route::Local(path.into());
    for (url, route) in [
        ("/srv/a:b/100%25.git", local("/srv/a:b/100%25.git")),
        ("file:///srv/my%20notes%.git", local("/srv/my notes%.git")),
        ("file://localhost/srv/r", local("/srv/r")),
        ("ann@host.invalid:r.git", Route::Ssh),
        ("[::1]:r.git", Route::Ssh),
        ("ssh://host.invalid:2222/r", Route::Ssh),
        ("git://host.invalid/r", Route::Hosted),
        ("https://host.invalid/r", Route::Hosted),
        ("gcrypt::ssh://host.invalid/r", Route::Hosted),
    ] {
        assert_eq!(Route::of(url), route, "{url}");
    }
}
