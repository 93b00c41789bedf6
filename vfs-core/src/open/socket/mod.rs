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

use channel::{Channel, Endpoint};
pub(crate) use control::*;
use transaction::{DaemonPin, DaemonTransaction};
use vfs_backends::{
    Compaction, GroupCommit, Pin, PinId, ReadTransaction, StorageBackend, WriteTransaction,
};
use wire::{Answer, Call};

use super::{Config, ConnectOptions, Home};
use crate::base::parallel::lock;
use crate::{Error, Result};

/// A write transaction's channel, and the thread that began the transaction.
#[derive(Clone)]
struct WriterChannel {
    thread: ThreadId,
    channel: Weak<Mutex<Channel>>,
}

/// A backend that forwards every call to the vault's daemon.
pub(crate) struct DaemonBackend {
    endpoint: Arc<Endpoint>,
    name: String,
    /// The latest write transaction.
    writer: Mutex<Option<WriterChannel>>,
    /// This handle's threads form groups here, which saves them most round trips. The daemon then
    /// joins those groups with other clients' commits.
    groups: GroupCommit,
}

impl DaemonBackend {
    /// Connects to the vault's daemon. Returns `None` if there is none, which takes only one system
    /// call to find out.
    pub(crate) fn find(
        home: &Home,
        config: &Config,
        connect: &ConnectOptions,
    ) -> Result<Option<Self>> {
        let Some(stream) = control::dial(home).ok().flatten() else { return Ok(None) };
        let timeout = connect.lock_timeout.unwrap_or(config.lock_timeout()?);
        let endpoint = Endpoint::new(stream, home, config.store, timeout, connect)?;
        let (name, groups) = (config.backend.clone(), GroupCommit::new());
        Ok(endpoint.map(|endpoint| Self { endpoint, name, writer: Mutex::default(), groups }))
    }

    pub(super) fn lock_timeout(&self) -> Duration {
        self.endpoint.timeout
    }

    /// The newest format that the daemon reads.
    pub(super) fn newest_format(&self) -> u32 {
        self.endpoint.newest_format
    }

    /// Whether the daemon has stopped or died.
    pub(super) fn is_lost(&self) -> bool {
        self.endpoint.is_lost()
    }

    /// Tells the daemon not to end this thread's write transaction, however long it stays idle.
    pub(super) fn keep_lock(&self) -> Result<()> {
        self.as_writer(&Call::KeepLock)
    }

    /// Has the daemon replace the config, which it does only if this thread still has the lock.
    pub(super) fn replace_config(&self, config: &Config) -> Result<()> {
        self.as_writer(&Call::ReplaceConfig(config.to_text()?))
    }

    fn as_writer(&self, call: &Call) -> Result<()> {
        let writer = lock(&self.writer).clone();
        let own = writer.filter(|writer| writer.thread == thread::current().id());
        let channel = own.and_then(|own| own.channel.upgrade()).ok_or(Error::TransactionEnded)?;
        Ok(lock(&channel).apply(call)?)
    }

    /// A channel on which `call` has started a transaction, and the answer. `waited` counts towards
    /// the lock timeout.
    fn begin(&self, call: &Call, waited: Duration) -> vfs_backends::Result<(Channel, Answer)> {
        let since = Instant::now().checked_sub(waited).unwrap_or_else(Instant::now);
        loop {
            let mut channel = self.endpoint.channel()?;
            match channel.call_waiting(call, since) {
                // The daemon gives up after the vault's lock timeout, but this handle may have a
                // longer one.
                Err(vfs_backends::Error::Busy { .. })
                    if since.elapsed() < self.endpoint.timeout =>
                {
                    thread::sleep(Duration::from_millis(10));
                }
                answer => return answer.map(|answer| (channel, answer)),
            }
        }
    }

    fn numbers(&self, call: &Call) -> vfs_backends::Result<(Channel, Vec<u64>)> {
        let mut channel = self.endpoint.channel()?;
        match channel.call(call)? {
            Answer::Numbers(numbers) => Ok((channel, numbers)),
            _ => Err(unexpected()),
        }
    }

    fn number(&self, call: &Call) -> vfs_backends::Result<(Channel, u64)> {
        let (channel, numbers) = self.numbers(call)?;
        Ok((channel, *numbers.first().ok_or_else(unexpected)?))
    }
}

impl StorageBackend for DaemonBackend {
    fn name(&self) -> &str {
        &self.name
    }

    fn read(&self) -> vfs_backends::Result<Box<dyn ReadTransaction>> {
        Ok(Box::new(DaemonTransaction::new(self.begin(&Call::Read, Duration::ZERO)?.0)))
    }

    fn write(&self) -> vfs_backends::Result<Box<dyn WriteTransaction>> {
        let transaction = DaemonTransaction::new(self.begin(&Call::Write, Duration::ZERO)?.0);
        let channel = Arc::downgrade(&transaction.channel);
        *lock(&self.writer) = Some(WriterChannel { thread: thread::current().id(), channel });
        Ok(Box::new(transaction))
    }

    fn write_grouped(&self) -> vfs_backends::Result<Box<dyn WriteTransaction>> {
        if !self.endpoint.has_groups {
            return self.write();
        }
        let holder = || self.endpoint.holder().ok().flatten();
        self.groups.write(&self.endpoint.wait_options(), holder, |waited| {
            let (channel, answer) = self.begin(&Call::WriteGrouped, waited)?;
            let can_keep_lock = matches!(answer, Answer::Found(found) if found == [true]);
            Ok(Box::new(DaemonTransaction::grouped(channel, can_keep_lock)))
        })
    }

    fn pin(&self) -> vfs_backends::Result<Box<dyn Pin>> {
        let (channel, id) = self.number(&Call::Pin)?;
        Ok(Box::new(DaemonPin { channel, id: PinId(id) }))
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

impl fmt::Debug for DaemonBackend {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DaemonBackend").field("name", &self.name).finish_non_exhaustive()
    }
}

fn unexpected() -> vfs_backends::Error {
    vfs_backends::Error::Io(io::Error::other("the vault's daemon gave an answer that does not fit"))
}
