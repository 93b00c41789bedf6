//! The daemon's shared state, and the order in which it acquires and releases its resources.

use std::fs::{self, Permissions};
use std::io;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixListener;
use std::path::Path;
use std::sync::{Condvar, Mutex};

use super::lock_file::LockFile;
use super::messages::Report;
use super::mounts::Mounts;
use super::peers::Peers;
use crate::base::host::Stamp;
use crate::base::parallel::lock;
use crate::open::{ConnectOptions, Connection, Home, socket};
use crate::{Error, Result, Vault};

pub(super) struct Service {
    pub home: Home,
    /// The device and inode of the vault's directory.
    pub identity: (u64, u64),
    pub peers: Peers,
    pub mounts: Mounts,
    /// `None` once the daemon has stopped.
    resources: Mutex<Option<Resources>>,
    stopping: Mutex<()>,
    has_ended: Mutex<bool>,
    end_announced: Condvar,
}

/// The fields drop in this order, so the engine is closed before the lock file lets the next daemon
/// in.
struct Resources {
    vault: Vault,
    listener: UnixListener,
    lock_file: LockFile,
}

impl Service {
    pub(super) fn open(dir: &Path, connect: ConnectOptions) -> Result<(Self, UnixListener)> {
        let timeout = Home::new(dir)?.read_config()?.0.lock_timeout()?;
        let home = Home::new(&dir.canonicalize().map_err(Error::host(dir))?)?;
        let identity = Stamp::of(&home.dir.metadata().map_err(Error::host(dir))?).identity();
        let lock_file = LockFile::acquire(&home, timeout)?;
        let connect = ConnectOptions { is_daemon: true, ..connect };
        let vault = Vault::new(Connection::open(&home.dir, connect)?);
        let listener = bind(&home).map_err(Error::own_file(&socket::path(&home)))?;
        // Every open handle checks the config file before each call, so touching it makes them
        // switch to the socket.
        home.touch_config()?;
        let service = Self {
            resources: Mutex::new(Some(Resources {
                vault,
                listener: listener.try_clone()?,
                lock_file,
            })),
            home,
            identity,
            peers: Peers::default(),
            mounts: Mounts::default(),
            stopping: Mutex::default(),
            has_ended: Mutex::default(),
            end_announced: Condvar::new(),
        };
        Ok((service, listener))
    }

    pub(super) fn vault(&self) -> Result<Vault> {
        lock(&self.resources).as_ref().map(|resources| resources.vault.clone()).ok_or_else(stopped)
    }

    #[cfg(feature = "encryption")]
    pub(super) fn lend_key(&self, proof: Option<&str>) -> Result<Option<String>> {
        Ok(self.vault()?.connection().store()?.unlocked()?.lend(proof))
    }

    pub(super) fn status(&self) -> Result<Report> {
        let note = lock(&self.resources).as_ref().map(|resources| resources.lock_file.note.clone());
        let backend = self.home.read_config()?.0.backend;
        let (release, mounts) = (env!("CARGO_PKG_VERSION").to_owned(), self.mounts.list());
        Ok(Report { note: note.ok_or_else(stopped)?, release, backend, mounts })
    }

    /// Describes who is keeping clients from starting a transaction, if that is known.
    pub(super) fn holder(&self) -> Option<String> {
        let mount = || "its daemon, which is committing a mount's changes".to_owned();
        self.peers.describe_writer().or_else(|| self.mounts.have_changes().then(mount))
    }

    /// Writes a heartbeat if one is due. Returns `false` if the vault has been moved or deleted.
    pub(super) fn heartbeat(&self) -> bool {
        lock(&self.resources).as_mut().is_none_or(|resources| resources.lock_file.renew())
    }

    /// Runs `work` unless the daemon has stopped, and keeps the daemon from stopping until `work`
    /// returns.
    pub(super) fn while_running<T>(&self, work: impl FnOnce(&Vault) -> Result<T>) -> Result<T> {
        let _stopping = lock(&self.stopping);
        work(&self.vault()?)
    }

    /// Closes the mounts, the socket and the vault. Without `force`, it fails and the daemon keeps
    /// serving if a mount has changes that cannot be committed.
    pub(super) fn stop(&self, force: bool) -> Result<()> {
        let _stopping = lock(&self.stopping);
        if !force {
            self.mounts.close_all(false)?;
        }
        if let Some(resources) = &*lock(&self.resources) {
            // Errors are ignored: a leftover socket file with no listener is harmless, as it is
            // after a kill.
            let _ = rustix::net::shutdown(&resources.listener, rustix::net::Shutdown::Both);
            if resources.lock_file.is_in_place() {
                let _ = fs::remove_file(socket::path(&self.home));
            }
        }
        self.peers.close();
        // Force the mounts closed only after the clients have gone, so that no client's transaction
        // can block a mount's final commit.
        let unmounted = self.mounts.close_all(true);
        *lock(&self.resources) = None;
        unmounted
    }

    pub(super) fn announce_end(&self) {
        *lock(&self.has_ended) = true;
        self.end_announced.notify_all();
    }

    pub(super) fn wait_for_end(&self) {
        drop(self.end_announced.wait_while(lock(&self.has_ended), |has_ended| !*has_ended));
    }
}

fn bind(home: &Home) -> io::Result<UnixListener> {
    let (_owner, path) = (home.as_owner(), socket::path(home));
    // We hold the lock file, so any socket here was left by a dead daemon. If it cannot be removed,
    // `bind` reports the error.
    let _ = fs::remove_file(&path);
    let listener = socket::address(home, |address| UnixListener::bind(address))?;
    fs::set_permissions(&path, Permissions::from_mode(0o600))?;
    listener.set_nonblocking(true)?;
    Ok(listener)
}

fn stopped() -> Error {
    Error::Daemon("the vault's daemon has stopped".into())
}
