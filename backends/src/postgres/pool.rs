//! The connection pool, which also retries work on a new connection when one is lost.

use std::ops::Deref;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use tokio_postgres::Row;

use super::PostgresUrl;
use super::connection::{BindValue, CLEANUP_TIMEOUT, Connection};
use super::dial::Dialler;
use super::fault::Fault;
use super::transaction::Purpose;
use crate::turns::lock;
use crate::{OpenOptions, Result};

const MAX_IDLE: usize = 8;
const LONGEST_PAUSE: Duration = Duration::from_millis(500);
const FULL_SERVER_PAUSE: Duration = Duration::from_millis(1500);

pub(super) struct Pool {
    dialler: Dialler,
    /// How long to wait for a server that is at its connection limit.
    full_server_timeout: Duration,
    idle: Mutex<Vec<Arc<Connection>>>,
}

impl Pool {
    pub fn new(url: &PostgresUrl, options: &OpenOptions) -> Result<Arc<Self>> {
        let dialler = Dialler::new(url)?;
        // The clients that fill a server may be queueing for the writer lock. Waiting for a
        // connection is then part of the same queue, so by default it gets at least the lock
        // timeout.
        let is_given = dialler.settings.get("connect_timeout").is_some();
        let least = if is_given { Duration::ZERO } else { options.lock_timeout };
        let full_server_timeout = dialler.settings.connect_timeout().max(least);
        Ok(Arc::new(Self { dialler, full_server_timeout, idle: Mutex::default() }))
    }

    pub fn url(&self) -> &PostgresUrl {
        &self.dialler.url
    }

    /// Runs `work`, which must be idempotent. It is retried, until a timeout, while the server is
    /// restarting or full.
    pub fn run<T>(
        self: &Arc<Self>,
        mut work: impl FnMut(PooledConnection) -> Result<T, Fault>,
    ) -> Result<T> {
        let (mut lost_since, mut full_since) = (None, None);
        loop {
            let (cause, is_over, pause) = match self.take_connection().and_then(&mut work) {
                Ok(done) => return Ok(done),
                Err(Fault::Failed(error)) => return Err(error),
                Err(Fault::Lost(cause)) => {
                    // Whatever ended this connection has probably ended the idle ones too.
                    drop(std::mem::take(&mut *lock(&self.idle)));
                    let waited = lost_since.get_or_insert_with(Instant::now).elapsed();
                    let pause = (waited / 4).clamp(Duration::from_millis(5), LONGEST_PAUSE);
                    (cause, waited >= self.dialler.settings.connect_timeout(), pause)
                }
                Err(Fault::TooManyConnections(cause)) => {
                    // Each attempt costs the server a process, so attempts are infrequent. A client
                    // that has waited longer tries more often, so that none starves.
                    let waited = full_since.get_or_insert_with(Instant::now).elapsed();
                    let pause =
                        FULL_SERVER_PAUSE.saturating_sub(waited / 8).max(FULL_SERVER_PAUSE / 10);
                    (cause, waited >= self.full_server_timeout, pause)
                }
            };
            if is_over {
                return Err(self.url().failure(cause));
            }
            std::thread::sleep(pause);
        }
    }

    /// Like [`run`](Self::run), but without retries.
    pub fn run_once<T>(
        self: &Arc<Self>,
        work: impl FnOnce(PooledConnection) -> Result<T, Fault>,
    ) -> Result<T> {
        self.take_connection().and_then(work).map_err(|fault| match fault {
            Fault::Lost(cause) | Fault::TooManyConnections(cause) => self.url().failure(cause),
            Fault::Failed(error) => error,
        })
    }

    fn take_connection(self: &Arc<Self>) -> Result<PooledConnection, Fault> {
        let idle = std::iter::from_fn(|| lock(&self.idle).pop()).find(|idle| idle.is_healthy());
        let connection = idle.map_or_else(|| self.dialler.dial().map(Arc::new), Ok)?;
        Ok(PooledConnection { connection, pool: self.clone(), cleanup: Cleanup::Nothing })
    }
}

/// What must be done to a connection before it goes back to the pool.
#[derive(Clone, Copy)]
pub(super) enum Cleanup {
    Nothing,
    /// Roll back without waiting for the reply: the transaction holds no lock that others wait for.
    Rollback,
    /// Roll back and wait for the reply, so that the transaction's locks are free when the drop
    /// returns.
    RollbackAndWait,
    /// Close it instead: a statement is still waiting, and all that follows would wait behind it.
    Close,
}

/// A connection that is cleaned up and returned to its pool on drop.
pub(super) struct PooledConnection {
    connection: Arc<Connection>,
    pool: Arc<Pool>,
    pub cleanup: Cleanup,
}

impl PooledConnection {
    /// Runs one query in a transaction of its own.
    pub fn ask(mut self, sql: &str, parameters: Vec<BindValue<'_>>) -> Result<Vec<Row>, Fault> {
        self.cleanup = Cleanup::Rollback;
        let (begun, rows) = (self.begin(Purpose::Read)?, self.send(sql, parameters));
        begun.wait()?;
        rows?.wait()
    }
}

impl Deref for PooledConnection {
    type Target = Connection;

    fn deref(&self) -> &Connection {
        &self.connection
    }
}

impl Drop for PooledConnection {
    fn drop(&mut self) {
        let roll_back = |timeout| {
            let sent = self.send_script("ROLLBACK");
            let arrived = sent.and_then(|mut done| done.arrives_within(timeout));
            arrived.is_ok_and(|arrived| arrived || timeout.is_zero())
        };
        let is_clean = match self.cleanup {
            Cleanup::Nothing => true,
            Cleanup::Rollback => roll_back(Duration::ZERO),
            Cleanup::RollbackAndWait => roll_back(CLEANUP_TIMEOUT),
            Cleanup::Close => false,
        };
        let mut idle = lock(&self.pool.idle);
        if is_clean && self.is_healthy() && idle.len() < MAX_IDLE {
            idle.push(self.connection.clone());
        }
    }
}
