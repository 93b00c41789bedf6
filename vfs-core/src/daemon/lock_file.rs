//! The file `daemon.lock`. A running daemon holds an `flock` on it, and the JSON in it identifies
//! that daemon.

use std::fs::{self, File, TryLockError};
use std::io::ErrorKind;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::PathBuf;
use std::thread;
use std::time::{Duration, Instant, SystemTime};

use super::messages::Note;
use crate::base::host::Stamp;
use crate::base::model::Time;
use crate::open::{Home, socket};
use crate::{Error, Result};

const NAME: &str = "daemon.lock";
const HEARTBEAT_INTERVAL: Duration = Duration::from_secs(5);
/// How long after a heartbeat the file's `lease_expires` is. It is unrelated to leases on paths.
const HEARTBEAT_VALIDITY: Duration = Duration::from_secs(15);
/// The text is padded to a multiple of this, so that a single write replaces it without needing
/// more space.
const BLOCK: usize = 512;

pub(super) struct LockFile {
    file: File,
    path: PathBuf,
    pub note: Note,
    renewed: Instant,
}

impl LockFile {
    /// Locks the file. Waits up to `timeout` for another daemon that is starting or stopping, but
    /// fails at once if one is serving the vault.
    pub(super) fn acquire(home: &Home, timeout: Duration) -> Result<Self> {
        let (_owner, path) = (home.as_owner(), home.dir.join(NAME));
        let mut options = File::options();
        let file = options.write(true).create(true).truncate(false).mode(0o600).open(&path);
        let (file, since) = (file.map_err(Error::own_file(&path))?, Instant::now());
        while let Err(refusal) = file.try_lock() {
            if let TryLockError::Error(cause) = refusal {
                return Err(Error::host(&path)(cause));
            }
            if since.elapsed() >= timeout || socket::is_served(home) {
                let holder = describe(home);
                return Err(Error::Daemon(format!("the vault already has a daemon{holder}")));
            }
            thread::sleep(Duration::from_millis(10));
        }
        let now = Time::now();
        let note = Note {
            pid: std::process::id(),
            host: crate::base::host::host_name().unwrap_or_default(),
            endpoint: socket::path(home),
            started: now,
            heartbeat: now,
            lease_expires: now,
        };
        let mut lock_file = Self { file, path, note, renewed: since };
        lock_file.write().map_err(Error::own_file(&lock_file.path))?;
        Ok(lock_file)
    }

    /// Writes a heartbeat if one is due. Returns `false` if it then finds that the file is no
    /// longer in the vault.
    pub(super) fn renew(&mut self) -> bool {
        if self.renewed.elapsed() < HEARTBEAT_INTERVAL {
            return true;
        }
        // The text is only informational, and the lock is held even if this write fails.
        let _ = self.write();
        self.is_in_place()
    }

    /// Whether the path still refers to the locked file, which it does not if the vault was moved
    /// or deleted.
    pub(super) fn is_in_place(&self) -> bool {
        match (self.path.metadata(), self.file.metadata()) {
            (Ok(found), Ok(own)) => Stamp::of(&found).identity() == Stamp::of(&own).identity(),
            (Err(cause), _) => cause.kind() != ErrorKind::NotFound,
            _ => true,
        }
    }

    fn write(&mut self) -> std::io::Result<()> {
        let now = SystemTime::now();
        (self.note.heartbeat, self.note.lease_expires) =
            (now.into(), (now + HEARTBEAT_VALIDITY).into());
        self.renewed = Instant::now();
        let mut text = serde_json::to_vec(&self.note)?;
        text.resize((text.len() + 1).next_multiple_of(BLOCK) - 1, b' ');
        text.push(b'\n');
        self.file.write_all_at(&text, 0)?;
        self.file.set_len(text.len() as u64)
    }
}

/// The file is never deleted. Otherwise one daemon could lock a new file while another was still
/// waiting to lock the old one.
impl Drop for LockFile {
    fn drop(&mut self) {
        // If truncation fails, the stale text is harmless, as it is after a kill. Unlock
        // explicitly, because a forked child that has not yet called `exec` shares the descriptor.
        let _ = self.file.set_len(0);
        let _ = self.file.unlock();
    }
}

/// Identifies the daemon for an error message, as in `, process 4242 on atlas`. Empty if the file
/// cannot be parsed.
pub(super) fn describe(home: &Home) -> String {
    let text = fs::read(home.dir.join(NAME)).unwrap_or_default();
    let note = serde_json::from_slice::<Note>(&text);
    note.map(|note| format!(", process {} on {}", note.pid, note.host)).unwrap_or_default()
}
