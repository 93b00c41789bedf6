//! The writer lock: a lock on a table, held by the transaction that will commit.
//!
//! So a writer that has lost the lock cannot commit, whatever it believes. The server serves
//! waiters in order, and lets in only a role that may write.

use std::time::Duration;

use super::connection::{Reply, column, int, text};
use super::fault::Fault;
use super::fetcher::Hold;
use super::pool::{Owed, PooledConnection};
use super::store::{HOLDER, Head, Store};
use super::tables::{ADVISORY_LOCKS, Tables, as_pair, random_id};
use super::transaction::Purpose;
use crate::turns::Wait;
use crate::{Error, Result};

/// The lock's name in `pg_locks`.
const MODE: &str = "ExclusiveLock";

pub(super) struct WriterLock {
    pub pooled: PooledConnection,
    pub head: Head,
    /// Marks this writer's session, and then its commit.
    pub token: i64,
}

impl WriterLock {
    pub fn take(store: &Store) -> Result<Self> {
        let token = random_id();
        let (pooled, head) = acquire(store, token, false)?;
        Ok(Self { pooled, head, token })
    }
}

impl Hold for WriterLock {
    fn pooled(&self) -> &PooledConnection {
        &self.pooled
    }

    fn resume(&mut self, store: &Store) -> Result<()> {
        let (pooled, head) = acquire(store, self.token, true)?;
        if head != self.head {
            return Err(Error::Interrupted);
        }
        self.pooled = pooled;
        Ok(())
    }
}

/// With `is_again`, the server may still have an earlier session of this writer, which is ended.
fn acquire(store: &Store, token: i64, mut is_again: bool) -> Result<(PooledConnection, Head)> {
    let Tables { store: table, commits, .. } = &store.tables;
    // The deletion is refused in a read-only transaction, and the lock is not.
    let take = format!(
        "{}; SELECT pg_advisory_xact_lock_shared({}); LOCK TABLE {table} IN EXCLUSIVE MODE;
         DELETE FROM {commits} WHERE false",
        store.limit_waits(),
        as_pair(token),
    );
    let end_earlier = format!(
        "SELECT pg_terminate_backend(pid) FROM {ADVISORY_LOCKS} AS held WHERE is_pair AND id = $1"
    );
    let mut wait = Wait::begin(&store.options);
    let acquired = store.pool.run(|mut pooled| {
        let ends_earlier = std::mem::replace(&mut is_again, true);
        store.pins.renew()?;
        pooled.owed = Owed::Transaction;
        let head = {
            let begun = pooled.begin(Purpose::Write)?;
            let ended = ends_earlier.then(|| pooled.send(&end_earlier, vec![int(token)]));
            // Asked before the wait, since a crowd of waiters may leave no connection to ask on.
            let holders = (store.options.on_wait.as_ref())
                .map(|_| pooled.send(HOLDER, vec![text(table), text(MODE)]));
            let (locked, head) = (pooled.send_script(&take), store.ask_head(&pooled));
            begun.wait()?;
            ended.map(|ended| ended?.wait()).transpose()?;
            let holders = holders.map(|holders| holders?.wait()).transpose()?.unwrap_or_default();
            wait_aloud(locked?, &mut wait, || column(holders.first()?, 0).ok())?;
            store.head(head?)?
        };
        Ok((pooled, head))
    });
    acquired.map_err(|error| match error {
        Error::Busy { .. } => Error::Busy { holder: store.holder(table, MODE) },
        other => other,
    })
}

/// Announces a long wait. Giving it up is left to the server.
fn wait_aloud(
    mut locked: Reply<'_>,
    wait: &mut Wait<'_>,
    holder: impl Fn() -> Option<String>,
) -> Result<(), Fault> {
    let mut patience = Duration::ZERO;
    while !locked.arrives_within(patience)? {
        patience = wait.announce_when_due(&holder).unwrap_or(Duration::MAX);
    }
    Ok(())
}
