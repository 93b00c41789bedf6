//! Pins, as advisory locks in a transaction that stays open.
//!
//! A pin's transaction holds two advisory locks: one keyed by the pin's id, and one by the store's.
//! Session-level locks would not work: behind a connection pooler they can outlive their holder, or
//! be released by another client.

use std::fmt;
use std::sync::{Arc, Mutex, Weak};

use super::connection::{column, int};
use super::fault::Fault;
use super::pool::{Cleanup, Pool, PooledConnection};
use super::tables::{ADVISORY_LOCKS, as_pair, random_id};
use super::transaction::Purpose;
use crate::turns::lock;
use crate::{Pin, PinId, Result};

pub(super) struct Pins {
    pool: Arc<Pool>,
    store_id: i64,
    held: Mutex<Vec<HeldPin>>,
}

/// A pin that this handle gave out, kept so that it can be renewed.
struct HeldPin {
    id: i64,
    session: Weak<Mutex<PooledConnection>>,
}

pub(super) struct SessionPin {
    id: i64,
    _session: Arc<Mutex<PooledConnection>>,
}

impl Pins {
    pub fn new(pool: Arc<Pool>, store_id: i64) -> Self {
        Self { pool, store_id, held: Mutex::default() }
    }

    pub fn add(&self) -> Result<SessionPin> {
        let id = random_id();
        let session = Arc::new(Mutex::new(self.take_locks(id)?));
        lock(&self.held).push(HeldPin { id, session: Arc::downgrade(&session) });
        Ok(SessionPin { id, _session: session })
    }

    /// Takes the locks again for each pin that is still held but has lost its connection.
    pub fn renew(&self) -> Result<()> {
        let mut held = lock(&self.held);
        held.retain(|pin| pin.session.strong_count() > 0);
        for HeldPin { id, session } in held.iter() {
            if let Some(session) = session.upgrade().filter(|session| !lock(session).is_healthy()) {
                *lock(&session) = self.take_locks(*id)?;
            }
        }
        Ok(())
    }

    pub fn live(&self) -> Result<Vec<PinId>> {
        self.renew()?;
        self.pool.run(|mut pooled| {
            pooled.cleanup = Cleanup::Rollback;
            pooled.begin(Purpose::Read)?.wait()?;
            Self::live_in(&pooled, self.store_id)
        })
    }

    pub fn live_in(pooled: &PooledConnection, store_id: i64) -> Result<Vec<PinId>, Fault> {
        let query = format!(
            "WITH held AS MATERIALIZED {ADVISORY_LOCKS} SELECT DISTINCT id FROM held
             WHERE NOT is_pair AND pid IN (SELECT pid FROM held WHERE is_pair AND id = $1)"
        );
        let rows = pooled.query(&query, vec![int(store_id)])?;
        rows.iter().map(|row| Ok(PinId(column::<i64>(row, 0)?.cast_unsigned()))).collect()
    }

    /// Opens a transaction that holds the locks of pin `id`. They are shared locks because, on
    /// renewal, the server may not have noticed yet that the pin's earlier session has gone.
    fn take_locks(&self, id: i64) -> Result<PooledConnection> {
        let statement = format!(
            "SELECT pg_advisory_xact_lock_shared({}), pg_advisory_xact_lock_shared('{id}'::bigint)",
            as_pair(self.store_id)
        );
        self.pool.run(|mut pooled| {
            pooled.cleanup = Cleanup::RollbackAndWait;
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
