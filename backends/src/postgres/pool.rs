//! Lending connections, and trying again on a new one when a connection is lost.

use std::ops::Deref;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use tokio_postgres::Row;

use super::PostgresUrl;
use super::connection::{Connection, FAREWELL, Parameter};
use super::dial::Dialler;
use super::fault::Fault;
use super::transaction::Purpose;
use crate::turns::lock;
use crate::{OpenOptions, Result};

const MAX_IDLE: usize = 8;
const LONGEST_PAUSE: Duration = Duration::from_millis(500);
const CROWDED_PAUSE: Duration = Duration::from_millis(1500);

pub(super) struct Pool {
    dialler: Dialler,
    /// How long to wait for a server that is full.
    crowd_timeout: Duration,
    idle: Mutex<Vec<Arc<Connection>>>,
}

impl Pool {
    pub fn new(url: &PostgresUrl, options: &OpenOptions) -> Result<Arc<Self>> {
        let dialler = Dialler::new(url)?;
        // Those who fill a server may be in line for the writer lock, and that line goes on outside.
        let is_given = dialler.settings.get("connect_timeout").is_some();
        let least = if is_given { Duration::ZERO } else { options.lock_timeout };
        let crowd_timeout = dialler.settings.connect_timeout().max(least);
        Ok(Arc::new(Self { dialler, crowd_timeout, idle: Mutex::default() }))
    }

    pub fn url(&self) -> &PostgresUrl {
        &self.dialler.url
    }

    /// Runs `work`, which must be safe to repeat, and outlasts a restart of the server.
    pub fn run<T>(
        self: &Arc<Self>,
        mut work: impl FnMut(PooledConnection) -> Result<T, Fault>,
    ) -> Result<T> {
        let (mut lost_since, mut crowded_since) = (None, None);
        loop {
            let (cause, is_over, pause) = match self.take_connection().and_then(&mut work) {
                Ok(done) => return Ok(done),
                Err(Fault::Failed(error)) => return Err(error),
                Err(Fault::Lost(cause)) => {
                    // What ended one has probably ended the others.
                    drop(std::mem::take(&mut *lock(&self.idle)));
                    let waited = lost_since.get_or_insert_with(Instant::now).elapsed();
                    let pause = (waited / 4).clamp(Duration::from_millis(5), LONGEST_PAUSE);
                    (cause, waited >= self.dialler.settings.connect_timeout(), pause)
                }
                Err(Fault::Crowded(cause)) => {
                    // Each try costs the server a process, so they are few. The longer one has
                    // waited the more often it tries, so that none starves.
                    let waited = crowded_since.get_or_insert_with(Instant::now).elapsed();
                    let pause = CROWDED_PAUSE.saturating_sub(waited / 8).max(CROWDED_PAUSE / 10);
                    (cause, waited >= self.crowd_timeout, pause)
                }
            };
            if is_over {
                return Err(self.url().failure(cause));
            }
            std::thread::sleep(pause);
        }
    }

    /// [`run`](Self::run), with no second try.
    pub fn run_once<T>(
        self: &Arc<Self>,
        work: impl FnOnce(PooledConnection) -> Result<T, Fault>,
    ) -> Result<T> {
        self.take_connection().and_then(work).map_err(|fault| match fault {
            Fault::Lost(cause) | Fault::Crowded(cause) => self.url().failure(cause),
            Fault::Failed(error) => error,
        })
    }

    fn take_connection(self: &Arc<Self>) -> Result<PooledConnection, Fault> {
        let idle = std::iter::from_fn(|| lock(&self.idle).pop()).find(|idle| idle.is_sound());
        let connection = idle.map_or_else(|| self.dialler.dial().map(Arc::new), Ok)?;
        Ok(PooledConnection { connection, pool: self.clone(), owed: Owed::Nothing })
    }
}

/// What has to be undone before a connection can be lent again.
#[derive(Clone, Copy)]
pub(super) enum Owed {
    Nothing,
    /// A transaction that nobody waits for.
    Snapshot,
    /// A transaction that holds a lock.
    Transaction,
}

pub(super) struct PooledConnection {
    connection: Arc<Connection>,
    pool: Arc<Pool>,
    pub owed: Owed,
}

impl PooledConnection {
    /// Runs one query in a transaction of its own.
    pub fn ask(mut self, sql: &str, parameters: Vec<Parameter<'_>>) -> Result<Vec<Row>, Fault> {
        self.owed = Owed::Snapshot;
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
        let roll_back = |patience| {
            let sent = self.send_script("ROLLBACK");
            let arrived = sent.and_then(|mut done| done.arrives_within(patience));
            arrived.is_ok_and(|arrived| arrived || patience.is_zero())
        };
        let is_clean = match self.owed {
            Owed::Nothing => true,
            Owed::Snapshot => roll_back(Duration::ZERO),
            Owed::Transaction => roll_back(FAREWELL),
        };
        let mut idle = lock(&self.pool.idle);
        if is_clean && self.is_sound() && idle.len() < MAX_IDLE {
            idle.push(self.connection.clone());
        }
    }
}
