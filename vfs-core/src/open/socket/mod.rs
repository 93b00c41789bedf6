//! A vault's store, reached through its daemon.
//!
//! This is in every build. Without it a program would be locked out of a sled or RocksDB vault for
//! as long as a daemon ran, and would miss what a mount had yet to commit.

mod attach;
mod channel;
mod control;
mod transaction;
pub(crate) mod wire;

use std::sync::{Arc, Mutex, Weak};
use std::thread::{self, ThreadId};
use std::time::{Duration, Instant};
use std::{fmt, io};

use channel::{Endpoint, Link};
pub(crate) use control::*;
use transaction::{RemotePin, RemoteTransaction};
use vfs_backends::{Compaction, Pin, PinId, ReadTransaction, StorageBackend, WriteTransaction};
use wire::{Answer, Call};

use super::{Config, Home, Patience};
use crate::base::parallel::lock;
use crate::{Error, Result};

pub(crate) struct Remote {
    endpoint: Arc<Endpoint>,
    name: String,
    /// The last write transaction, and the thread that began it.
    writer: Mutex<Option<(ThreadId, Weak<Mutex<Link>>)>>,
}

impl Remote {
    /// `None` if no daemon serves the vault, which one system call tells.
    pub(crate) fn find(home: &Home, config: &Config, patience: &Patience) -> Result<Option<Self>> {
        let Some(stream) = control::dial(home).ok().flatten() else { return Ok(None) };
        let timeout = patience.lock_timeout.unwrap_or(config.lock_timeout()?);
        let endpoint = Endpoint::new(stream, home, config.store, timeout, patience)?;
        let name = config.backend.clone();
        Ok(endpoint.map(|endpoint| Self { endpoint, name, writer: Mutex::default() }))
    }

    pub(super) fn lock_timeout(&self) -> Duration {
        self.endpoint.timeout
    }

    /// Whether the daemon has stopped or died.
    pub(super) fn is_lost(&self) -> bool {
        self.endpoint.is_lost()
    }

    /// Lets this thread's write transaction be silent for as long as it likes.
    pub(super) fn keep_lock(&self) -> Result<()> {
        self.as_writer(&Call::KeepLock)
    }

    /// Has the daemon replace the config, which it does only if this thread still has the lock.
    pub(super) fn replace_config(&self, config: &Config) -> Result<()> {
        self.as_writer(&Call::ReplaceConfig(config.to_text()?))
    }

    fn as_writer(&self, call: &Call) -> Result<()> {
        let writer = lock(&self.writer).clone();
        let own = writer.filter(|(thread, _)| *thread == thread::current().id());
        let link = own.and_then(|(_, link)| link.upgrade()).ok_or(Error::TransactionEnded)?;
        Ok(lock(&link).apply(call)?)
    }

    /// A link on which `call` has started a transaction.
    fn begin(&self, call: &Call) -> vfs_backends::Result<Link> {
        let since = Instant::now();
        loop {
            let mut link = self.endpoint.link()?;
            match link.call_waiting(call, since) {
                // The daemon waits as long as the vault's setting says, and this handle may wait longer.
                Err(vfs_backends::Error::Busy { .. })
                    if since.elapsed() < self.endpoint.timeout =>
                {
                    thread::sleep(Duration::from_millis(10));
                }
                answer => return answer.map(|_| link),
            }
        }
    }

    fn numbers(&self, call: &Call) -> vfs_backends::Result<(Link, Vec<u64>)> {
        let mut link = self.endpoint.link()?;
        match link.call(call)? {
            Answer::Numbers(numbers) => Ok((link, numbers)),
            _ => Err(unexpected()),
        }
    }

    fn number(&self, call: &Call) -> vfs_backends::Result<(Link, u64)> {
        let (link, numbers) = self.numbers(call)?;
        Ok((link, *numbers.first().ok_or_else(unexpected)?))
    }
}

impl StorageBackend for Remote {
    fn name(&self) -> &str {
        &self.name
    }

    fn read(&self) -> vfs_backends::Result<Box<dyn ReadTransaction>> {
        Ok(Box::new(RemoteTransaction::new(self.begin(&Call::Read)?)))
    }

    fn write(&self) -> vfs_backends::Result<Box<dyn WriteTransaction>> {
        let transaction = RemoteTransaction::new(self.begin(&Call::Write)?);
        *lock(&self.writer) = Some((thread::current().id(), Arc::downgrade(&transaction.link)));
        Ok(Box::new(transaction))
    }

    fn pin(&self) -> vfs_backends::Result<Box<dyn Pin>> {
        let (link, id) = self.number(&Call::Pin)?;
        Ok(Box::new(RemotePin { link, id: PinId(id) }))
    }

    fn live_pins(&self) -> vfs_backends::Result<Vec<PinId>> {
        Ok(self.numbers(&Call::LivePins)?.1.into_iter().map(PinId).collect())
    }

    fn compact(&self) -> vfs_backends::Result<Compaction> {
        let needs_rewrite = self.number(&Call::Compact)?.1 != 0;
        Ok(if needs_rewrite { Compaction::NeedsRewrite } else { Compaction::Done })
    }

    fn size_on_disk(&self) -> vfs_backends::Result<u64> {
        Ok(self.number(&Call::Size)?.1)
    }
}

impl fmt::Debug for Remote {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Remote").field("name", &self.name).finish_non_exhaustive()
    }
}

fn unexpected() -> vfs_backends::Error {
    vfs_backends::Error::Io(io::Error::other("the vault's daemon gave an answer that does not fit"))
}
