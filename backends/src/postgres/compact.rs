//! A store's size, and giving its free space back.

use std::time::{Duration, Instant};

use super::connection::{column, text};
use super::pool::{Cleanup, PooledConnection};
use super::store::Store;
use super::transaction::Purpose;
use super::writer_lock::WriterLock;
use crate::turns::Wait;
use crate::{Error, Result};

/// How long to wait for older transactions to end. A rewrite has to keep the deleted rows that they
/// can still see.
const OLD_TRANSACTION_TIMEOUT: Duration = Duration::from_secs(5);
const PAUSE: Duration = Duration::from_millis(50);

pub(super) fn size(store: &Store) -> Result<u64> {
    const QUERY: &str = "
        SELECT sum(pg_total_relation_size(name::regclass))::bigint
        FROM unnest(ARRAY[$1, $2, $3]) AS name";
    let tables = [&store.tables.rows, &store.tables.blobs, &store.tables.commits];
    let rows = store.pool.run(|pooled| pooled.ask(QUERY, tables.map(|name| text(name)).into()))?;
    rows.first().map_or(Ok(0), |row| column(row, 0).map(i64::cast_unsigned))
}

/// Rewrites the tables with `CLUSTER`. A table cannot be read during its rewrite, and the rewrite
/// cannot start while an open view has read the table.
pub(super) fn compact(store: &Store) -> Result<()> {
    let _lock = WriterLock::take(store, Duration::ZERO)?;
    let tables = [&store.tables.blobs, &store.tables.rows];
    let indexes = tables.iter().map(|table| primary_index(store, table));
    let indexes = indexes.collect::<Result<Vec<_>>>()?;
    wait_for_old_transactions(store)?;
    let mut wait = Wait::begin(&store.options);
    for (table, index) in tables.into_iter().zip(indexes) {
        // `VACUUM FULL` does the same, but outside a transaction, where the server's timeouts
        // apply. The short `lock_timeout` avoids queueing for the table's lock, since every new
        // reader would then queue behind us.
        let rewrite = format!(
            "SET LOCAL lock_timeout = 20; CLUSTER {table} USING {index}; ANALYZE {table}; COMMIT"
        );
        let attempt = |mut pooled: PooledConnection| {
            pooled.cleanup = Cleanup::RollbackAndWait;
            pooled.begin(Purpose::Write)?.wait()?;
            pooled.run(&rewrite)?;
            pooled.cleanup = Cleanup::Nothing;
            Ok(())
        };
        while let Err(error) = store.pool.run(attempt) {
            let Error::Busy { .. } = error else { return Err(error) };
            std::thread::sleep(
                wait.check(|| store.holder(table, "AccessShareLock"))?.min(PAUSE * 4),
            );
        }
    }
    Ok(())
}

/// The quoted name of a table's primary key index. Fails unless the role owns the table, as a
/// rewrite requires.
fn primary_index(store: &Store, table: &str) -> Result<String> {
    const QUERY: &str = "
        SELECT quote_ident(relname), pg_has_role(relowner, 'USAGE')
        FROM pg_index JOIN pg_class ON oid = indexrelid
        WHERE indrelid = $1::regclass AND indisprimary";
    let rows = store.pool.run(|pooled| pooled.ask(QUERY, vec![text(table)]))?;
    let row = rows.first().ok_or_else(|| Error::Damaged(format!("{table} has no primary key")))?;
    if !column::<bool>(row, 1)? {
        return Err(store.pool.url().failure("only the owner of its tables can compact it"));
    }
    column(row, 0)
}

fn wait_for_old_transactions(store: &Store) -> Result<()> {
    const NOW: &str = "SELECT xid(pg_snapshot_xmax(pg_current_snapshot()))::text";
    const QUERY: &str = "
        SELECT FROM pg_stat_activity WHERE pid <> pg_backend_pid() AND (age(backend_xid) > age($1::xid)
        OR datname = current_database() AND age(backend_xmin) > age($1::xid))";
    let now = store.pool.run(|pooled| pooled.ask(NOW, vec![]))?;
    let now: &str = now.first().map_or(Ok("0"), |row| column(row, 0))?;
    let old_transactions = || store.pool.run(|pooled| pooled.ask(QUERY, vec![text(now)]));
    let since = Instant::now();
    while since.elapsed() < OLD_TRANSACTION_TIMEOUT && !old_transactions()?.is_empty() {
        std::thread::sleep(PAUSE);
    }
    Ok(())
}
