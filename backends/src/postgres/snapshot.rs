//! A reader's transaction on the server.

use std::sync::{Arc, Mutex, Weak};

use super::link::Hold;
use super::pool::{Lease, Owed};
use super::store::{Head, Store};
use super::transaction::Purpose;
use crate::turns::lock;
use crate::{Error, Result};

/// Past this many, views of one commit take turns on a connection, since a server has few to give.
const MAX_UNSHARED: usize = 4;

struct Snapshot {
    lease: Lease,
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
        let is_equal = |other: &Arc<Snapshot>| other.head == fresh.head && other.lease.is_sound();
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
        store.pool.run(|mut lease| {
            lease.owed = Owed::Snapshot;
            let head = {
                let begun = lease.begin(Purpose::Snapshot)?;
                let head = store.ask_head(&lease)?;
                begun.wait()?;
                store.head(head)?
            };
            Ok(Self { lease, head })
        })
    }
}

pub(super) struct Reading(Arc<Snapshot>);

impl Hold for Reading {
    fn lease(&self) -> &Lease {
        &self.0.lease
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
