//! The index on SQLite's FTS5.

mod database;
mod error;
mod pool;
mod schema;
mod snapshot;
mod temp_files;
mod writer;

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use super::Index;
use super::backend::{Backend, Reading, Writing};
use crate::Result;
use pool::Pool;
use snapshot::Fts5Snapshot;
use writer::Fts5Writer;

#[derive(Debug)]
struct Fts5(Arc<Pool>);

pub(super) fn open(dir: &Path) -> Result<Index> {
    let pool = Arc::new(Pool::new(std::path::absolute(dir)?));
    pool.take_connection()?;
    Ok(Index::on(Fts5(pool)))
}

impl Backend for Fts5 {
    fn read(&self) -> Result<Box<dyn Reading>> {
        Ok(Box::new(Fts5Snapshot::begin(self.0.take_connection()?)?))
    }

    fn write(&self, timeout: Duration) -> Result<Box<dyn Writing>> {
        Ok(Box::new(Fts5Writer::open(self.0.dir(), timeout)?))
    }
}
