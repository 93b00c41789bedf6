//! One connection to the server. Statements are pipelined: each is sent without waiting for the
//! replies to earlier ones.

use std::future::Future;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use tokio::task::JoinHandle;
use tokio_postgres::error::SqlState;
use tokio_postgres::types::{FromSql, ToSql, Type};
use tokio_postgres::{Client, Row};

use super::PostgresUrl;
use super::fault::{Fault, describe};
use super::runtime::wait_for;
use super::transaction::Purpose;
use crate::Error;

/// How long to wait for cleanup that the server does by itself if the connection just closes: a
/// rollback, or an orderly shutdown.
pub(super) const CLEANUP_TIMEOUT: Duration = Duration::from_secs(1);

/// The value of a statement's `$n` placeholder, with its SQL type.
pub(super) type BindValue<'a> = (Box<dyn ToSql + Sync + 'a>, Type);
type Answer<'a> = Pin<Box<dyn Future<Output = Result<Vec<Row>, tokio_postgres::Error>> + 'a>>;

pub(super) fn int(value: i64) -> BindValue<'static> {
    (Box::new(value), Type::INT8)
}

pub(super) fn text(value: &str) -> BindValue<'_> {
    (Box::new(value), Type::TEXT)
}

pub(super) fn byte_strings<'a>(values: Vec<impl ToSql + Sync + 'a>) -> BindValue<'a> {
    (Box::new(values), Type::BYTEA_ARRAY)
}

/// Reads a column of a result row. Its type can be wrong only if someone has altered the tables.
pub(super) fn column<'a, T: FromSql<'a>>(row: &'a Row, index: usize) -> Result<T, Error> {
    row.try_get(index).map_err(|error| Error::Damaged(format!("a table was altered: {error}")))
}

pub(super) struct Connection {
    // Fields drop in this order, because the driver ends only after the client is dropped.
    client: Client,
    _driver: Driver,
    url: Arc<PostgresUrl>,
    server_version: u32,
    has_failed: AtomicBool,
}

/// The task that does a connection's I/O.
struct Driver(JoinHandle<()>);

impl Drop for Driver {
    fn drop(&mut self) {
        // Let the driver send its termination message. Exiting without it leaves a line in the
        // server's log.
        if wait_for(&mut self.0, CLEANUP_TIMEOUT).is_none() {
            self.0.abort();
        }
    }
}

impl Connection {
    pub fn new(
        client: Client,
        driver: JoinHandle<()>,
        url: Arc<PostgresUrl>,
        server_version: u32,
    ) -> Self {
        Self {
            client,
            _driver: Driver(driver),
            url,
            server_version,
            has_failed: AtomicBool::new(false),
        }
    }

    /// Whether the connection is open, as far as is known, and no statement on it has failed.
    pub fn is_healthy(&self) -> bool {
        !self.client.is_closed() && !self.has_failed.load(Relaxed)
    }

    /// Sends a statement. Replies must be awaited, or dropped, in the order of their statements.
    pub fn send<'a>(
        &'a self,
        sql: &'a str,
        parameters: Vec<BindValue<'a>>,
    ) -> Result<Reply<'a>, Fault> {
        self.start(Box::pin(async move {
            let borrowed = parameters.iter().map(|(value, kind)| (&**value as _, kind.clone()));
            self.client.query_typed(sql, &borrowed.collect::<Vec<_>>()).await
        }))
    }

    /// [`send`](Self::send), for any number of statements that have no parameters or rows.
    pub fn send_script<'a>(&'a self, sql: &'a str) -> Result<Reply<'a>, Fault> {
        self.start(Box::pin(async move { self.client.batch_execute(sql).await.map(|()| vec![]) }))
    }

    /// Sends the statements that start a transaction, as [`send`](Self::send) does.
    pub fn begin(&self, purpose: Purpose) -> Result<Reply<'_>, Fault> {
        let script = purpose.script(self.server_version);
        let answer = async move { self.client.batch_execute(&script).await.map(|()| vec![]) };
        Reply { connection: self, answer: Box::pin(answer), rows: None, is_begin: true }.start()
    }

    pub fn query(&self, sql: &str, parameters: Vec<BindValue<'_>>) -> Result<Vec<Row>, Fault> {
        self.send(sql, parameters)?.wait()
    }

    pub fn run(&self, sql: &str) -> Result<(), Fault> {
        self.send_script(sql)?.wait().map(drop)
    }

    fn start<'a>(&'a self, answer: Answer<'a>) -> Result<Reply<'a>, Fault> {
        Reply { connection: self, answer, rows: None, is_begin: false }.start()
    }
}

/// The answer to a statement that has been sent. Dropping it does not cancel the statement.
pub(super) struct Reply<'a> {
    connection: &'a Connection,
    answer: Answer<'a>,
    rows: Option<Vec<Row>>,
    is_begin: bool,
}

impl Reply<'_> {
    /// Polls the future once, because the client sends a request only when it is first polled.
    fn start(mut self) -> Result<Self, Fault> {
        self.arrives_within(Duration::ZERO)?;
        Ok(self)
    }

    /// Waits up to `timeout` for the reply, and returns whether it has arrived. The reply must not
    /// be used after an error.
    pub fn arrives_within(&mut self, timeout: Duration) -> Result<bool, Fault> {
        if self.rows.is_none() {
            self.rows = wait_for(&mut self.answer, timeout).transpose().map_err(|error| {
                self.connection.has_failed.store(true, Relaxed);
                // On a busy server a short `statement_timeout` can fire before the transaction has
                // turned it off. Treat that as a lost connection, so that it is retried.
                if self.is_begin && error.code() == Some(&SqlState::QUERY_CANCELED) {
                    return Fault::Lost(describe(&error));
                }
                Fault::of(&error, &self.connection.url)
            })?;
        }
        Ok(self.rows.is_some())
    }

    pub fn wait(mut self) -> Result<Vec<Row>, Fault> {
        self.arrives_within(Duration::MAX)?;
        Ok(self.rows.unwrap_or_default())
    }
}
