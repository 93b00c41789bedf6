//! The client side of the daemon's control protocol.

use std::io::Read;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::lock_file;
use super::messages::{DaemonStatus, MountOptions, MountStatus, Mounted, Report, Request};
use super::process::Peer;
use crate::base::host;
use crate::open::Home;
use crate::open::socket::{self, MIN_TIMEOUT};
use crate::{Error, Result};

/// How long to keep retrying while the daemon is alive but busy.
const BUSY_RETRY_LIMIT: Duration = Duration::from_secs(60);

/// Controls a running daemon. Reading and writing the vault does not require this type.
#[derive(Debug)]
pub struct DaemonClient {
    home: Home,
}

impl DaemonClient {
    /// The daemon of the vault in `dir`, or `None` if it has none.
    pub fn connect(dir: impl AsRef<Path>) -> Result<Option<Self>> {
        let client = Self { home: Home::new(dir.as_ref())? };
        client.home.read_config()?;
        Ok(client.try_ask(&Request::Ping)?.map(|_| client))
    }

    /// Runs `command`, which should [start](crate::Daemon::start) a daemon for the vault in `dir`,
    /// and returns once any daemon answers for that vault. If the command exits first, the error is
    /// the first line of its standard error.
    pub fn launch(dir: impl AsRef<Path>, command: Command) -> Result<Self> {
        Self::await_start(dir.as_ref(), spawn(command, Stdio::null())?)
    }

    /// Like [`launch`](Self::launch), and gives the command `secret` on its standard input, where
    /// [`Secret::from_file`](crate::Secret::from_file) reads it.
    #[cfg(feature = "encryption")]
    pub fn launch_with_secret(
        dir: impl AsRef<Path>,
        command: Command,
        secret: &crate::Secret,
    ) -> Result<Self> {
        let mut child = spawn(command, Stdio::piped())?;
        // It fails only if the command has ended, which says why.
        let _ = child.stdin.take().map(|stdin| secret.write_to(stdin));
        Self::await_start(dir.as_ref(), child)
    }

    fn await_start(dir: &Path, mut child: Child) -> Result<Self> {
        loop {
            let exit = child.try_wait()?;
            if let Some(client) = Self::connect(dir)? {
                // Reap the child when it exits, so that it does not stay a zombie.
                thread::Builder::new().spawn(move || child.wait())?;
                return Ok(client);
            }
            if let Some(status) = exit {
                let mut said = String::new();
                child.stderr.take().map(|mut stderr| stderr.read_to_string(&mut said));
                let reason = said.lines().next().map(|line| line.trim_start_matches("error: "));
                let reason = reason.map_or(status.to_string(), str::to_owned);
                return Err(Error::Daemon(format!("the daemon did not start: {reason}")));
            }
            thread::sleep(Duration::from_millis(3));
        }
    }

    /// Describes the daemon and its mounts.
    pub fn status(&self) -> Result<DaemonStatus> {
        Ok(read::<Report>(self.ask(&Request::Status)?)?.into())
    }

    /// The daemon's innermost mount that contains `path`, which must be absolute and free of
    /// symlinks.
    pub fn mount_at(&self, path: impl AsRef<Path>) -> Result<Option<MountStatus>> {
        let mounts = self.status()?.mounts.into_iter();
        Ok(mounts.filter(|it| path.as_ref().starts_with(&it.dir)).max_by(|a, b| a.dir.cmp(&b.dir)))
    }

    /// Mounts a branch or a past commit at `dir`, which must be empty or missing, and returns once
    /// the mount is ready. A stale mount on `dir` whose daemon has died is cleared first.
    pub fn mount(&self, dir: impl AsRef<Path>, options: &MountOptions) -> Result<MountStatus> {
        let dir = host::resolve_mount_point(dir.as_ref())?;
        let mut reply = self.ask(&Request::Mount(options.request(dir)))?;
        Ok(read::<Mounted>(reply["mount"].take())?.into())
    }

    /// Stops the daemon, and returns once it has unmounted everything, in use or not, and closed
    /// the vault. If a mount has changes that cannot be committed, this fails and the daemon keeps
    /// running.
    pub fn shutdown(&self) -> Result<()> {
        self.try_ask(&Request::Shutdown { force: false }).map(drop)
    }

    /// Like [`shutdown`](Self::shutdown), but stops the daemon even if a commit fails. The error
    /// then says which changes were lost.
    pub fn force_shutdown(&self) -> Result<()> {
        self.try_ask(&Request::Shutdown { force: true }).map(drop)
    }

    fn ask(&self, request: &Request) -> Result<Value> {
        self.try_ask(request)?.ok_or_else(|| Error::Daemon("the vault's daemon has stopped".into()))
    }

    fn try_ask(&self, request: &Request) -> Result<Option<Value>> {
        let Some(reply) = self.exchange(request)? else { return Ok(None) };
        let message = reply["error"]["message"].as_str().unwrap_or_default().to_owned();
        match reply["error"]["code"].as_str() {
            None => Ok(Some(reply)),
            Some("no_fuse") => Err(Error::NoFuse(message)),
            Some("failed") => Err(Error::Daemon(message)),
            Some(_) => Err(Error::Daemon(format!("the vault's daemon refused: {message}"))),
        }
    }

    /// Sends a request, and returns the reply or `None` if there is no daemon. Retries while the
    /// daemon is working but too busy to answer.
    fn exchange(&self, request: &Request) -> Result<Option<Value>> {
        // Only a ping has a timeout. Other requests may have to wait for a large file to be
        // committed.
        let mut timeout = matches!(request, Request::Ping).then_some(MIN_TIMEOUT);
        let since = Instant::now();
        loop {
            let dialled =
                socket::dial(&self.home).map_err(Error::host(&socket::path(&self.home)))?;
            let Some(stream) = dialled else { return Ok(None) };
            let may_retry = || since.elapsed() < BUSY_RETRY_LIMIT;
            match socket::exchange(&stream, json!(request), timeout) {
                Ok(reply) if reply["error"]["code"] == "busy" && may_retry() => {
                    socket::back_off(since)
                }
                Ok(reply) => return Ok(Some(reply)),
                Err(cause) if socket::is_timeout(&cause) => {
                    if !(may_retry() && Peer::of(&stream).is_ok_and(|it| it.pid.is_working())) {
                        let holder = lock_file::describe(&self.home);
                        return Err(Error::Daemon(format!(
                            "the vault's daemon{holder} does not answer"
                        )));
                    }
                    timeout = timeout.map(|timeout| timeout * 2);
                }
                Err(_) if timeout.is_some() => return Ok(None),
                Err(_) => {
                    return Err(Error::Daemon("the vault's daemon died before it answered".into()));
                }
            }
        }
    }
}

/// Commits the changes in the mount at `dir`, and unmounts it. It stays mounted if it is in use, or
/// if the commit fails. A stale mount whose daemon has died is simply cleared.
#[cfg(feature = "mount")]
pub fn unmount(dir: impl AsRef<Path>) -> Result<()> {
    ask_to_unmount(dir.as_ref(), false)
}

/// Like [`unmount`], but unmounts even if the mount is in use or a commit fails. Programs lose
/// access to their open files, which are committed as they are. An error says which changes could
/// not be committed and were lost.
#[cfg(feature = "mount")]
pub fn force_unmount(dir: impl AsRef<Path>) -> Result<()> {
    ask_to_unmount(dir.as_ref(), true)
}

#[cfg(all(feature = "mount", not(target_os = "linux")))]
fn ask_to_unmount(_: &Path, _force: bool) -> Result<()> {
    Err(super::mounts::refusal())
}

#[cfg(all(feature = "mount", target_os = "linux"))]
fn ask_to_unmount(given: &Path, force: bool) -> Result<()> {
    let dir = host::resolve_mount_point(given)?;
    let mounted = host::VaultMount::all().into_iter().rfind(|mount| mount.dir == dir);
    let missing = || Error::Daemon(format!("{}: no vault is mounted there", given.display()));
    let home = Home::new(&mounted.ok_or_else(missing)?.vault)?;
    if crate::mount::clear_if_dead(&dir)? {
        return Ok(());
    }
    DaemonClient { home }.ask(&Request::Unmount { dir, force }).map(drop)
}

fn spawn(mut command: Command, stdin: Stdio) -> Result<Child> {
    command.stdin(stdin).stdout(Stdio::null()).stderr(Stdio::piped()).current_dir("/");
    command.spawn().map_err(Error::host(Path::new(command.get_program())))
}

fn read<T: DeserializeOwned>(reply: Value) -> Result<T> {
    serde_json::from_value(reply)
        .map_err(|cause| Error::Daemon(format!("the daemon's reply cannot be read: {cause}")))
}
