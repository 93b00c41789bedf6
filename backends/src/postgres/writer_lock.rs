//! The writer lock: a lock on a table, held by the transaction that will commit.
//!
//! A writer that has lost the lock has therefore lost its transaction too, and cannot commit even
//! if it has not noticed. The server serves waiters in order, and grants the lock only to a role
//! that may write.

use std::time::Duration;

use super::connection::{Reply, column, int, text};
use super::fault::Fault;
use super::fetcher::ServerTransaction;
use super::pool::{Cleanup, PooledConnection};
use super::store::{HOLDER, LastCommit, Store};
use super::tables::{ADVISORY_LOCKS, Tables, as_pair, random_id};
use super::transaction::Purpose;
use crate::turns::Wait;
use crate::{Error, Result};

/// The lock's mode, as `pg_locks` names it.
const MODE: &str = "ExclusiveLock";

pub(super) struct WriterLock {
    pub pooled: PooledConnection,
    pub last_commit: LastCommit,
    /// A random value that identifies this writer's session, through an advisory lock, and then its
    /// row in `vfs_commits`.
    pub token: i64,
}

impl WriterLock {
    /// `waited` counts towards the lock timeout.
    pub fn take(store: &Store, waited: Duration) -> Result<Self> {
        let token = random_id();
        let (pooled, last_commit) = acquire(store, token, waited, false)?;
        Ok(Self { pooled, last_commit, token })
    }

    pub fn holder(store: &Store) -> Option<String> {
        store.holder(&store.tables.store, MODE)
    }
}

impl ServerTransaction for WriterLock {
    fn pooled(&self) -> &PooledConnection {
        &self.pooled
    }

    fn resume(&mut self, store: &Store) -> Result<()> {
        let (pooled, last_commit) = acquire(store, self.token, Duration::ZERO, true)?;
        if last_commit != self.last_commit {
            return Err(Error::Interrupted);
        }
        self.pooled = pooled;
        Ok(())
    }
}

/// Takes the writer lock in a new transaction. With `is_retry`, first terminates any earlier
/// session of this writer that the server still has.
fn acquire(
    store: &Store,
    token: i64,
    waited: Duration,
    mut is_retry: bool,
) -> Result<(PooledConnection, LastCommit)> {
    let Tables { store: table, commits, .. } = &store.tables;
    // A read-only transaction is allowed to take the lock. The empty `DELETE` makes it fail now
    // instead of at the commit.
    let take = format!(
        "{}; SELECT pg_advisory_xact_lock_shared({}); LOCK TABLE {table} IN EXCLUSIVE MODE;
         DELETE FROM {commits} WHERE false",
        store.limit_waits(waited),
        as_pair(token),
    );
    let end_earlier = format!(
        "SELECT pg_terminate_backend(pid) FROM {ADVISORY_LOCKS} AS held WHERE is_pair AND id = $1"
    );
    let mut wait = Wait::resume(&store.options, waited);
    let acquired = store.pool.run(|mut pooled| {
        let ends_earlier = std::mem::replace(&mut is_retry, true);
        store.pins.renew()?;
        pooled.cleanup = Cleanup::RollbackAndWait;
        let last_commit = {
            let begun = pooled.begin(Purpose::Write)?;
            let ended = ends_earlier.then(|| pooled.send(&end_earlier, vec![int(token)]));
            // Ask who holds the lock before waiting: many waiters may leave no free connection to
            // ask on later.
            let holders = (store.options.on_wait.as_ref())
                .map(|_| pooled.send(HOLDER, vec![text(table), text(MODE)]));
            let (locked, last_commit) = (pooled.send_script(&take), store.ask_last_commit(&pooled));
            begun.wait()?;
            ended.map(|ended| ended?.wait()).transpose()?;
            let holders = holders.map(|holders| holders?.wait()).transpose()?.unwrap_or_default();
            let holder = || column(holders.first()?, 0).ok();
            let is_locked = wait_and_announce(locked?, &mut wait, holder)?;
            is_locked.then(|| store.last_commit(last_commit?)).transpose()?
        };
        let Some(last_commit) = last_commit else {
            pooled.cleanup = Cleanup::Close;
            return Err(Error::Busy { holder: None }.into());
        };
        Ok((pooled, last_commit))
    });
    acquired.map_err(|error| match error {
        Error::Busy { .. } => Error::Busy { holder: WriterLock::holder(store) },
        other => other,
    })
}

/// Waits for the lock, and calls `on_wait` if that takes long. The server enforces the timeout.
/// Returns false if the wait was given up.
fn wait_and_announce(
    mut locked: Reply<'_>,
    wait: &mut Wait<'_>,
    holder: impl Fn() -> Option<String>,
) -> Result<bool, Fault> {
    let mut timeout = Duration::ZERO;
    while !locked.arrives_within(timeout)? {
        match wait.check_without_timeout(&holder) {
            Ok(sleep) => timeout = sleep,
            Err(_) => return Ok(false),
        }
    }
    Ok(true)
}
