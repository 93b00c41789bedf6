//! A reader's transaction on the server.

use std::sync::{Arc, Mutex, Weak};

use super::fetcher::Hold;
use super::pool::{Owed, PooledConnection};
use super::store::{Head, Store};
use super::transaction::Purpose;
use crate::turns::lock;
use crate::{Error, Result};

/// Past this many, views of one commit take turns on a connection, since a server has few to give.
const MAX_UNSHARED: usize = 4;

struct Snapshot {
    pooled: PooledConnection,
    head: Head,
}

/// The snapshots that a handle's views have open.
#[derive(Default)]
pub(super) struct Snapshots(Mutex<Vec<Weak<Snapshot>>>);

impl Snapshots {
    pub fn begin(&self, store: &Store) -> Result<Reading> {
        let fresh = Snapshot::of_latest(store)?;
        let mut known = lock(&self.0);
        known.retain(|snapshot| snapshot.strong_count() > 0);
        let is_equal = |other: &Arc<Snapshot>| other.head == fresh.head && other.pooled.is_sound();
        let crowd = if known.len() < MAX_UNSHARED { &[][..] } else { &known[..] };
        let equal = crowd.iter().filter_map(Weak::upgrade).filter(is_equal);
        Ok(Reading(equal.min_by_key(Arc::strong_count).unwrap_or_else(|| {
            let fresh = Arc::new(fresh);
            known.push(Arc::downgrade(&fresh));
            fresh
        })))
    }
}

impl Snapshot {
    fn of_latest(store: &Store) -> Result<Self> {
        store.pool.run(|mut pooled| {
            pooled.owed = Owed::Snapshot;
            let head = {
                let begun = pooled.begin(Purpose::Snapshot)?;
                let head = store.ask_head(&pooled)?;
                begun.wait()?;
                store.head(head)?
            };
            Ok(Self { pooled, head })
        })
    }
}

pub(super) struct Reading(Arc<Snapshot>);

impl Hold for Reading {
    fn pooled(&self) -> &PooledConnection {
        &self.0.pooled
    }

    fn resume(&mut self, store: &Store) -> Result<()> {
        let fresh = Snapshot::of_latest(store)?;
        if fresh.head != self.0.head {
            return Err(Error::Interrupted);
        }
        self.0 = Arc::new(fresh);
        Ok(())
    }
}
