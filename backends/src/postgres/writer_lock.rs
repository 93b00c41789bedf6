//! The writer lock: a lock on a table, held by the transaction that will commit.
//!
//! So a writer that has lost the lock cannot commit, whatever it believes. The server serves
//! waiters in order, and lets in only a role that may write.

use std::time::Duration;

use super::connection::{Reply, int};
use super::fault::Fault;
use super::link::Hold;
use super::pool::{Lease, Owed};
use super::store::{Head, Store};
use super::tables::{ADVISORY_LOCKS, as_pair, random_id};
use crate::turns::Wait;
use crate::{Error, Result};

pub(super) struct WriterLock {
    pub lease: Lease,
    pub head: Head,
    /// Marks this writer's session, and then its commit.
    pub token: i64,
}

impl WriterLock {
    pub fn take(store: &Store) -> Result<Self> {
        let token = random_id();
        let (lease, head) = acquire(store, token, false)?;
        Ok(Self { lease, head, token })
    }
}

impl Hold for WriterLock {
    fn lease(&self) -> &Lease {
        &self.lease
    }

    fn resume(&mut self, store: &Store) -> Result<()> {
        let (lease, head) = acquire(store, self.token, true)?;
        if head != self.head {
            return Err(Error::Interrupted);
        }
        self.lease = lease;
        Ok(())
    }
}

/// With `is_again`, the server may still have an earlier session of this writer, which is ended.
fn acquire(store: &Store, token: i64, mut is_again: bool) -> Result<(Lease, Head)> {
    let table = &store.tables.store;
    let holder = || store.holder(table, "ExclusiveLock");
    let begin = format!(
        "BEGIN READ WRITE; {}; SELECT pg_advisory_xact_lock_shared({});
         LOCK TABLE {table} IN EXCLUSIVE MODE",
        store.limit_waits(),
        as_pair(token),
    );
    let end_earlier = format!(
        "SELECT pg_terminate_backend(pid) FROM {ADVISORY_LOCKS} AS held WHERE is_pair AND id = $1"
    );
    let mut wait = Wait::begin(&store.options);
    let acquired = store.pool.run(|mut lease| {
        if std::mem::replace(&mut is_again, true) {
            lease.query(&end_earlier, vec![int(token)])?;
        }
        store.pins.renew()?;
        lease.owed = Owed::Transaction;
        let head = {
            let (locked, head) = (lease.send_script(&begin)?, store.ask_head(&lease)?);
            wait_aloud(locked, &mut wait, holder)?;
            store.head(head)?
        };
        Ok((lease, head))
    });
    acquired.map_err(|error| match error {
        Error::Busy { .. } => Error::Busy { holder: holder() },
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
