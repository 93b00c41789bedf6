//! A reader's transaction on the server.

use std::sync::{Arc, Mutex, Weak};

use super::fetcher::ServerTransaction;
use super::pool::{Cleanup, PooledConnection};
use super::store::{LastCommit, Store};
use super::transaction::Purpose;
use crate::turns::lock;
use crate::{Error, Result};

/// Once a handle has this many snapshots open, a new view shares the connection of another view of
/// the same commit, since a server has few connections.
const MAX_UNSHARED: usize = 4;

/// A `REPEATABLE READ` transaction, and the last commit that it sees.
struct Snapshot {
    pooled: PooledConnection,
    last_commit: LastCommit,
}

/// The snapshots that a handle's views have open.
#[derive(Default)]
pub(super) struct Snapshots(Mutex<Vec<Weak<Snapshot>>>);

impl Snapshots {
    pub fn begin(&self, store: &Store) -> Result<SharedSnapshot> {
        let fresh = Snapshot::of_latest(store)?;
        let mut known = lock(&self.0);
        known.retain(|snapshot| snapshot.strong_count() > 0);
        let is_equal = |other: &Arc<Snapshot>| {
            other.last_commit == fresh.last_commit && other.pooled.is_healthy()
        };
        let shareable = if known.len() < MAX_UNSHARED { &[][..] } else { &known[..] };
        let equal = shareable.iter().filter_map(Weak::upgrade).filter(is_equal);
        Ok(SharedSnapshot(equal.min_by_key(Arc::strong_count).unwrap_or_else(|| {
            let fresh = Arc::new(fresh);
            known.push(Arc::downgrade(&fresh));
            fresh
        })))
    }
}

impl Snapshot {
    fn of_latest(store: &Store) -> Result<Self> {
        store.pool.run(|mut pooled| {
            pooled.cleanup = Cleanup::Rollback;
            let last_commit = {
                let begun = pooled.begin(Purpose::Snapshot)?;
                let last_commit = store.ask_last_commit(&pooled)?;
                begun.wait()?;
                store.last_commit(last_commit)?
            };
            Ok(Self { pooled, last_commit })
        })
    }
}

/// A view's reference to a snapshot, which other views may share.
pub(super) struct SharedSnapshot(Arc<Snapshot>);

impl ServerTransaction for SharedSnapshot {
    fn pooled(&self) -> &PooledConnection {
        &self.0.pooled
    }

    fn resume(&mut self, store: &Store) -> Result<()> {
        let fresh = Snapshot::of_latest(store)?;
        if fresh.last_commit != self.0.last_commit {
            return Err(Error::Interrupted);
        }
        self.0 = Arc::new(fresh);
        Ok(())
    }
}
