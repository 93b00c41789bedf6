//! The daemon's socket, and the lines of JSON that every connection starts with.

use std::io::{self, BufRead, BufReader, ErrorKind, Read, Write};
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use serde_json::Value;

use crate::base::host::Directory;
use crate::open::Home;

/// The version of the control messages, and of the frames that follow an `attach`.
pub(crate) const PROTOCOL: u64 = 1;
pub(crate) const MAX_LINE: u64 = 1 << 20;
/// The shortest wait for a reply. Even with a lower lock timeout, a loaded machine gets this long
/// to answer.
pub(crate) const MIN_TIMEOUT: Duration = Duration::from_secs(5);
/// The holder that a `Busy` error names when the daemon has too many clients.
pub(crate) const FULL_DAEMON: &str = "the other clients of its daemon, which has no room for more";

const NAME: &str = "daemon.sock";
/// A socket's address has room for 104 bytes on some systems, and 108 on Linux.
const MAX_ADDRESS: usize = 100;

pub(crate) fn path(home: &Home) -> PathBuf {
    home.dir.join(NAME)
}

/// Calls `with` on a path to the socket that fits in a socket address, however long the vault's
/// path is.
pub(crate) fn address<T>(home: &Home, with: impl FnOnce(&Path) -> io::Result<T>) -> io::Result<T> {
    let direct = path(home);
    if direct.as_os_str().len() <= MAX_ADDRESS {
        return with(&direct);
    }
    if cfg!(not(target_os = "linux")) {
        let reason = "the vault's path is too long for a socket on this system";
        return Err(io::Error::new(io::ErrorKind::NotFound, reason));
    }
    let dir = Directory::anchor(&home.dir)?;
    with(Path::new(&format!("/proc/self/fd/{}/{NAME}", dir.as_fd().as_raw_fd())))
}

/// `None` if nobody listens.
pub(crate) fn dial(home: &Home) -> io::Result<Option<UnixStream>> {
    let dialled = path(home).symlink_metadata();
    match dialled.and_then(|_| address(home, |address| UnixStream::connect(address))) {
        Err(cause)
            if matches!(cause.kind(), ErrorKind::NotFound | ErrorKind::ConnectionRefused) =>
        {
            Ok(None)
        }
        dialled => dialled.map(Some),
    }
}

/// Sends one request and reads its reply. The daemon sends nothing more until it is asked, so
/// buffering loses no bytes.
pub(crate) fn exchange(
    stream: &UnixStream,
    request: Value,
    timeout: Option<Duration>,
) -> io::Result<Value> {
    stream.set_read_timeout(timeout)?;
    match send_line(stream, request) {
        // A daemon that has no thread for a connection says so and closes it, without reading.
        Err(cause) if cause.kind() == ErrorKind::BrokenPipe => {}
        sent => sent?,
    }
    let mut line = Vec::new();
    BufReader::new(stream).take(MAX_LINE).read_until(b'\n', &mut line)?;
    if line.is_empty() {
        return Err(ErrorKind::UnexpectedEof.into());
    }
    Ok(serde_json::from_slice(&line)?)
}

/// Sends an object, with the protocol's version added.
pub(crate) fn send_line(mut stream: &UnixStream, mut message: Value) -> io::Result<()> {
    message["version"] = PROTOCOL.into();
    stream.write_all(format!("{message}\n").as_bytes())
}

/// Sleeps before retrying a busy daemon. The sleep grows with the time that has passed `since` the
/// first try.
pub(crate) fn back_off(since: Instant) {
    let (least, most) = (Duration::from_millis(10), Duration::from_millis(500));
    std::thread::sleep((since.elapsed() / 2).clamp(least, most));
}

pub(crate) fn is_timeout(cause: &io::Error) -> bool {
    matches!(cause.kind(), ErrorKind::WouldBlock | ErrorKind::TimedOut)
}

/// The key that the vault's daemon has unlocked, if it answers.
#[cfg(feature = "encryption")]
pub(crate) fn borrow_key(home: &Home, proof: Option<String>) -> Option<zeroize::Zeroizing<String>> {
    let request = serde_json::json!({"op": "key", "proof": proof});
    match exchange(&dial(home).ok()??, request, Some(MIN_TIMEOUT)).ok()?.get_mut("key")?.take() {
        Value::String(key) => Some(key.into()),
        _ => None,
    }
}

pub(crate) fn is_served(home: &Home) -> bool {
    matches!(dial(home), Ok(Some(_)))
}
