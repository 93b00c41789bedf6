//! A store's size, and giving its free space back.

use std::time::{Duration, Instant};

use super::connection::{column, text};
use super::fault::Fault;
use super::pool::Lease;
use super::store::Store;
use super::writer_lock::WriterLock;
use crate::turns::Wait;
use crate::{Error, Result};

/// How long to wait for transactions that can still see deleted rows, which then have to be kept.
const STRAGGLERS: Duration = Duration::from_secs(5);
const PAUSE: Duration = Duration::from_millis(50);

pub(super) fn size(store: &Store) -> Result<u64> {
    const QUERY: &str = "
        SELECT sum(pg_total_relation_size(name::regclass))::bigint
        FROM unnest(ARRAY[$1, $2, $3]) AS name";
    let tables = [&store.tables.rows, &store.tables.blobs, &store.tables.commits];
    let rows = store.pool.run(|lease| lease.query(QUERY, tables.map(|name| text(name)).into()))?;
    rows.first().map_or(Ok(0), |row| column(row, 0).map(i64::cast_unsigned))
}

/// Rewrites the tables. Nobody can read one meanwhile, and it cannot start while a view has read it.
pub(super) fn compact(store: &Store) -> Result<()> {
    let _lock = WriterLock::take(store)?;
    store.pool.run(|lease| {
        check_ownership(store, &lease)?;
        wait_for_stragglers(&lease)
    })?;
    let mut wait = Wait::begin(&store.options);
    for table in [&store.tables.blobs, &store.tables.rows] {
        // It does not queue for the table, since every new reader would queue behind it.
        let vacuum = format!("VACUUM (FULL, ANALYZE) {table}");
        let attempt = |lease: Lease| {
            lease.run("SET lock_timeout = 20")?;
            // A connection on which a statement has failed is not lent again.
            lease.run(&vacuum).and_then(|()| lease.run("RESET lock_timeout"))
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

/// For any other role, `VACUUM` does nothing and reports success.
fn check_ownership(store: &Store, lease: &Lease) -> Result<(), Fault> {
    const QUERY: &str = "
        SELECT FROM pg_class WHERE oid = $1::regclass AND pg_has_role(relowner, 'USAGE')";
    if lease.query(QUERY, vec![text(&store.tables.blobs)])?.is_empty() {
        return Err(store.pool.url().failure("only the owner of its tables can compact it").into());
    }
    Ok(())
}

fn wait_for_stragglers(lease: &Lease) -> Result<(), Fault> {
    const QUERY: &str = "
        SELECT FROM pg_stat_activity WHERE pid <> pg_backend_pid() AND (age(backend_xid) > age($1::xid)
        OR datname = current_database() AND age(backend_xmin) > age($1::xid))";
    let now = lease.query("SELECT xid(pg_snapshot_xmax(pg_current_snapshot()))::text", vec![])?;
    let now: &str = now.first().map_or(Ok("0"), |row| column(row, 0))?;
    let since = Instant::now();
    while since.elapsed() < STRAGGLERS && !lease.query(QUERY, vec![text(now)])?.is_empty() {
        std::thread::sleep(PAUSE);
    }
    Ok(())
}
