//! What a handle and all its transactions share.

use std::sync::Arc;
use std::time::Duration;

use super::connection::{Reply, column, text};
use super::fault::Fault;
use super::pins::Pins;
use super::pool::{Pool, PooledConnection};
use super::tables::Tables;
use crate::{Error, OpenOptions};

/// A query that describes each session that holds a lock of mode `$2` on the table `$1`.
pub(super) const HOLDER: &str = "
    SELECT concat_ws(', ',
        (SELECT nullif(application_name, '') FROM pg_stat_get_activity(held.pid)), 'session ' || pid)
    FROM pg_locks AS held WHERE granted AND relation = $1::regclass AND mode = $2
    AND database = (SELECT oid FROM pg_database WHERE datname = current_database())";

pub(super) struct Store {
    pub pool: Arc<Pool>,
    pub tables: Tables,
    /// A random id that distinguishes this store from a later one in the same schema.
    pub id: i64,
    pub options: OpenOptions,
    pub pins: Pins,
    last_commit_query: String,
}

/// Identifies the last commit that a transaction sees. Two transactions with equal values see the
/// same rows. Since the token is random, that holds even if the server was restored to an earlier
/// state between them.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct LastCommit {
    pub number: i64,
    pub token: i64,
}

impl Store {
    pub fn new(pool: Arc<Pool>, id: i64, options: &OpenOptions) -> Self {
        let tables = Tables::in_schema(pool.url().schema());
        let last_commit_query = format!(
            "SELECT id, number, token FROM {}, {} ORDER BY number DESC LIMIT 1",
            tables.store, tables.commits
        );
        let pins = Pins::new(pool.clone(), id);
        Self { pool, tables, id, options: options.clone(), pins, last_commit_query }
    }

    /// Sends the query whose reply [`last_commit`](Self::last_commit) reads.
    pub fn ask_last_commit<'a>(&'a self, pooled: &'a PooledConnection) -> Result<Reply<'a>, Fault> {
        pooled.send(&self.last_commit_query, vec![])
    }

    pub fn last_commit(&self, reply: Reply<'_>) -> Result<LastCommit, Fault> {
        let rows = reply.wait()?;
        let row = rows.first().ok_or_else(|| Error::Damaged("it has no last commit".into()))?;
        if column::<i64>(row, 0)? != self.id {
            return Err(self.pool.url().failure("it was replaced while it was open").into());
        }
        Ok(LastCommit { number: column(row, 1)?, token: column(row, 2)? })
    }

    /// The statement that sets the server's `lock_timeout` to what is left of this handle's.
    pub fn limit_waits(&self, waited: Duration) -> String {
        let left = self.options.lock_timeout.saturating_sub(waited);
        let millis = left.as_millis().clamp(1, i32::MAX as u128);
        format!("SET LOCAL lock_timeout = {millis}")
    }

    /// Who has a lock of this mode on a table, such as `process 42 (vfs) on ada, session 977`.
    pub fn holder(&self, table: &str, mode: &str) -> Option<String> {
        let ask = |pooled: PooledConnection| pooled.ask(HOLDER, vec![text(table), text(mode)]);
        column(self.pool.run_once(ask).ok()?.first()?, 0).ok()
    }
}
