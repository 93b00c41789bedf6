//! Pins, as advisory locks in a transaction that stays open.
//!
//! A pin's transaction holds one lock under the pin's id, and one under the store's. A session's
//! lock would not do: behind a pooler it can outlive its holder, or be released by somebody else.

use std::fmt;
use std::sync::{Arc, Mutex, Weak};

use super::connection::{column, int};
use super::fault::Fault;
use super::pool::{Owed, Pool, PooledConnection};
use super::tables::{ADVISORY_LOCKS, as_pair, random_id};
use super::transaction::Purpose;
use crate::turns::lock;
use crate::{Pin, PinId, Result};

pub(super) struct Pins {
    pool: Arc<Pool>,
    store: i64,
    held: Mutex<Vec<(i64, Weak<Mutex<PooledConnection>>)>>,
}

pub(super) struct SessionPin {
    id: i64,
    _session: Arc<Mutex<PooledConnection>>,
}

impl Pins {
    pub fn new(pool: Arc<Pool>, store: i64) -> Self {
        Self { pool, store, held: Mutex::default() }
    }

    pub fn add(&self) -> Result<SessionPin> {
        let id = random_id();
        let session = Arc::new(Mutex::new(self.announce(id)?));
        lock(&self.held).push((id, Arc::downgrade(&session)));
        Ok(SessionPin { id, _session: session })
    }

    /// Takes each pin again that has lost its session while its holder lives on.
    pub fn renew(&self) -> Result<()> {
        let mut held = lock(&self.held);
        held.retain(|(_, session)| session.strong_count() > 0);
        for (id, session) in held.iter() {
            if let Some(session) = session.upgrade().filter(|session| !lock(session).is_sound()) {
                *lock(&session) = self.announce(*id)?;
            }
        }
        Ok(())
    }

    pub fn live(&self) -> Result<Vec<PinId>> {
        self.renew()?;
        self.pool.run(|mut pooled| {
            pooled.owed = Owed::Snapshot;
            pooled.begin(Purpose::Read)?.wait()?;
            Self::live_in(&pooled, self.store)
        })
    }

    pub fn live_in(pooled: &PooledConnection, store: i64) -> Result<Vec<PinId>, Fault> {
        let query = format!(
            "WITH held AS MATERIALIZED {ADVISORY_LOCKS} SELECT DISTINCT id FROM held
             WHERE NOT is_pair AND pid IN (SELECT pid FROM held WHERE is_pair AND id = $1)"
        );
        let rows = pooled.query(&query, vec![int(store)])?;
        rows.iter().map(|row| Ok(PinId(column::<i64>(row, 0)?.cast_unsigned()))).collect()
    }

    /// The locks are shared: the server may not have noticed yet that the last session has gone.
    fn announce(&self, id: i64) -> Result<PooledConnection> {
        let statement = format!(
            "SELECT pg_advisory_xact_lock_shared({}), pg_advisory_xact_lock_shared('{id}'::bigint)",
            as_pair(self.store)
        );
        self.pool.run(|mut pooled| {
            pooled.owed = Owed::Transaction;
            pooled.begin(Purpose::Read)?.wait()?;
            pooled.run(&statement).map(|()| pooled)
        })
    }
}

impl Pin for SessionPin {
    fn id(&self) -> PinId {
        PinId(self.id.cast_unsigned())
    }
}

impl fmt::Debug for SessionPin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.id().fmt(f)
    }
}
