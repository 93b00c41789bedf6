//! Finding a store in its schema, or making one there.

use std::sync::Arc;
use std::time::Duration;

use tokio_postgres::Row;

use super::connection::{column, text};
use super::fault::Fault;
use super::pins::{Pins, SessionPin};
use super::pool::{Cleanup, Pool, PooledConnection};
use super::store::Store;
use super::tables::{LAYOUT, Tables, random_id};
use super::transaction::Purpose;
use super::{PostgresBackend, PostgresUrl};
use crate::{Error, OpenOptions, Result, StorageBackend};

/// The one row of `vfs_store`.
#[derive(Clone, Copy)]
struct Marker {
    id: i64,
    is_ready: bool,
}

/// See [`PostgresBackend::identify`].
pub(super) fn identify(url: &PostgresUrl, options: &OpenOptions) -> Result<String> {
    let pool = Pool::new(url, options)?;
    let ask = |query: &str| -> Result<String> {
        let rows = pool.run(|pooled| pooled.ask(query, vec![]))?;
        Ok(rows.first().map(|row| column(row, 0)).transpose()?.unwrap_or_default())
    };
    // A hosting service may hide the cluster's id, and its address then has to do.
    let cluster =
        match &*ask("SELECT has_function_privilege('pg_control_system()', 'execute')::text")? {
            "true" => ask("SELECT system_identifier::text FROM pg_control_system()")?,
            _ => ask("SELECT concat(host(inet_server_addr()), ':', current_setting('port'))")?,
        };
    let database = ask("SELECT oid::text FROM pg_database WHERE datname = current_database()")?;
    Ok(format!("cluster {cluster} database {database} schema {}", url.schema()))
}

pub(super) fn open(url: &PostgresUrl, options: &OpenOptions) -> Result<Store> {
    let pool = Pool::new(url, options)?;
    let marker = if options.create {
        check_reachable(&pool)?;
        find_or_create(&Store::new(pool.clone(), random_id(), options), true)?
    } else {
        pool.run(|pooled| marker_in(&pooled.ask(&marker_query(url), vec![])?, url))?
    };
    if !marker.is_ready {
        return Err(Error::Missing(url.to_string()));
    }
    Ok(Store::new(pool, marker.id, options))
}

/// Connects once, without retrying. A new URL may be mistyped, and that should fail at once instead
/// of being waited out like a server restart.
fn check_reachable(pool: &Arc<Pool>) -> Result<()> {
    pool.run_once(|_| Ok(()))
}

fn read_marker(pooled: &PooledConnection, url: &PostgresUrl) -> Result<Marker, Fault> {
    marker_in(&pooled.query(&marker_query(url), vec![])?, url)
}

fn marker_query(url: &PostgresUrl) -> String {
    format!("SELECT layout, id, ready FROM {}", Tables::in_schema(url.schema()).store)
}

fn marker_in(rows: &[Row], url: &PostgresUrl) -> Result<Marker, Fault> {
    let [row] = rows else {
        return Err(Error::Damaged(format!("vfs_store has {} rows", rows.len())).into());
    };
    match column::<i32>(row, 0)? {
        LAYOUT => Ok(Marker { id: column(row, 1)?, is_ready: column(row, 2)? }),
        other => {
            let problem = format!("it has layout {other}, and this release reads layout {LAYOUT}");
            Err(url.failure(problem).into())
        }
    }
}

/// Runs `work` in a transaction that holds an advisory lock on the schema's name, which serializes
/// creating, publishing and removing its store.
fn as_sole_creator<T>(
    store: &Store,
    work: impl Fn(&PooledConnection) -> Result<T, Fault>,
) -> Result<T> {
    store.pool.run(|mut pooled| {
        pooled.cleanup = Cleanup::RollbackAndWait;
        pooled.begin(Purpose::Write)?.wait()?;
        pooled.run(&format!(
            "{}; SET LOCAL synchronous_commit = on",
            store.limit_waits(Duration::ZERO)
        ))?;
        let lock = "SELECT pg_advisory_xact_lock(hashtext('vfs'), hashtext($1))";
        pooled.query(lock, vec![text(store.pool.url().schema())])?;
        let done = work(&pooled)?;
        pooled.run("COMMIT")?;
        pooled.cleanup = Cleanup::Nothing;
        Ok(done)
    })
}

/// Returns the marker of the store in the schema, creating `new` if there is none. A draft whose
/// creator has died is removed first.
fn find_or_create(new: &Store, is_ready: bool) -> Result<Marker> {
    const SURVEY: &str = "
        SELECT EXISTS (SELECT FROM pg_class WHERE relnamespace = space.oid AND relname = 'vfs_store')
        FROM pg_namespace AS space WHERE nspname = $1";
    let (url, tables) = (new.pool.url(), &new.tables);
    as_sole_creator(new, |pooled| {
        let schema = pooled.query(SURVEY, vec![text(url.schema())])?;
        match schema.first().map(|row| column(row, 0)).transpose()? {
            None => pooled.run(&format!("CREATE SCHEMA {}", tables.schema))?,
            Some(false) => {}
            Some(true) => match read_marker(pooled, url)? {
                found if found.is_ready || found.id == new.id => return Ok(found),
                found if Pins::live_in(pooled, found.id)?.is_empty() => {
                    pooled.run(&tables.remove())?;
                }
                _ => return Err(Error::Busy { holder: Some("a migration into it".into()) }.into()),
            },
        }
        pooled.run(&tables.create(new.id, is_ready))?;
        Ok(Marker { id: new.id, is_ready })
    })
}

/// A new store that nobody else can open until it is [published](Self::publish).
///
/// Dropping an unpublished draft removes its store. If the process dies instead, the next process
/// to create a store there removes it.
#[derive(Debug)]
pub struct PostgresDraft {
    backend: Arc<PostgresBackend>,
    /// Shows other creators that this draft's process is alive.
    _alive: SessionPin,
    is_published: bool,
}

impl PostgresDraft {
    /// Makes an empty store at `url`, or fails with [`Error::Occupied`].
    pub fn create(url: &PostgresUrl, options: &OpenOptions) -> Result<Self> {
        let store = Store::new(Pool::new(url, options)?, random_id(), options);
        check_reachable(&store.pool)?;
        let alive = store.pins.add()?;
        if find_or_create(&store, false)?.id != store.id {
            return Err(Error::Occupied(url.to_string()));
        }
        Ok(Self {
            backend: Arc::new(PostgresBackend::on(store)),
            _alive: alive,
            is_published: false,
        })
    }

    /// The store, to fill.
    pub fn backend(&self) -> Arc<dyn StorageBackend> {
        self.backend.clone()
    }

    /// Lets others open the store.
    pub fn publish(mut self) -> Result<()> {
        let store = &self.backend.store;
        let Store { tables, id, .. } = &**store;
        let update =
            format!("UPDATE {} SET ready = true WHERE id = {id} RETURNING id", tables.store);
        if as_sole_creator(store, |pooled| pooled.query(&update, vec![]))?.is_empty() {
            return Err(Error::Occupied(store.pool.url().to_string()));
        }
        self.is_published = true;
        Ok(())
    }
}

impl Drop for PostgresDraft {
    fn drop(&mut self) {
        let store = &self.backend.store;
        if !self.is_published {
            // If this fails, the next process to create a store here removes the draft.
            let _ = as_sole_creator(store, |pooled| match read_marker(pooled, store.pool.url())? {
                Marker { id, is_ready: false } if id == store.id => {
                    pooled.run(&store.tables.remove())
                }
                _ => Ok(()),
            });
        }
    }
}
