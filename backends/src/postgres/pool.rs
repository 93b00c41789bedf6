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
use crate::Result;
use crate::turns::lock;

const MAX_IDLE: usize = 8;

pub(super) struct Pool {
    dialler: Dialler,
    idle: Mutex<Vec<Arc<Connection>>>,
}

impl Pool {
    pub fn new(url: &PostgresUrl) -> Result<Arc<Self>> {
        Ok(Arc::new(Self { dialler: Dialler::new(url)?, idle: Mutex::default() }))
    }

    pub fn url(&self) -> &PostgresUrl {
        &self.dialler.url
    }

    /// Runs `work`, which must be safe to repeat, and outlasts a restart of the server.
    pub fn run<T>(self: &Arc<Self>, work: impl FnMut(Lease) -> Result<T, Fault>) -> Result<T> {
        self.run_within(self.dialler.settings.connect_timeout(), work)
    }

    /// [`run`](Self::run), for `patience` after the first failure.
    pub fn run_within<T>(
        self: &Arc<Self>,
        patience: Duration,
        mut work: impl FnMut(Lease) -> Result<T, Fault>,
    ) -> Result<T> {
        let mut since = None;
        loop {
            let cause = match self.lease().and_then(&mut work) {
                Ok(done) => return Ok(done),
                Err(Fault::Failed(error)) => return Err(error),
                Err(Fault::Lost(cause)) => cause,
            };
            // What ended one has probably ended the others.
            drop(std::mem::take(&mut *lock(&self.idle)));
            let waited = since.get_or_insert_with(Instant::now).elapsed();
            if waited >= patience {
                return Err(self.url().failure(cause));
            }
            std::thread::sleep((waited / 4).clamp(Duration::from_millis(5), FAREWELL / 2));
        }
    }

    fn lease(self: &Arc<Self>) -> Result<Lease, Fault> {
        let idle = std::iter::from_fn(|| lock(&self.idle).pop()).find(|idle| idle.is_sound());
        let connection = idle.map_or_else(|| self.dialler.dial().map(Arc::new), Ok)?;
        Ok(Lease { connection, pool: self.clone(), owed: Owed::Nothing })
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

pub(super) struct Lease {
    connection: Arc<Connection>,
    pool: Arc<Pool>,
    pub owed: Owed,
}

impl Lease {
    /// Runs one query in a transaction of its own.
    pub fn ask(mut self, sql: &str, parameters: Vec<Parameter<'_>>) -> Result<Vec<Row>, Fault> {
        self.owed = Owed::Snapshot;
        let (begun, rows) = (self.begin(Purpose::Read)?, self.send(sql, parameters));
        begun.wait()?;
        rows?.wait()
    }
}

impl Deref for Lease {
    type Target = Connection;

    fn deref(&self) -> &Connection {
        &self.connection
    }
}

impl Drop for Lease {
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
