//! The index on tantivy.

mod checksum;
mod error;
mod files;
mod merge;
mod schema;
mod snapshot;
mod splitter;
mod writer;

use std::path::{Path, PathBuf};
use std::time::Duration;

use super::Index;
use super::backend::{Backend, Reading, Writing};
use crate::Result;
use error::guarded;
use schema::CommitPayload;
use snapshot::TantivySnapshot;
use writer::TantivyWriter;

/// It holds no file and no thread between calls: each read opens the latest commit.
#[derive(Debug)]
struct Tantivy(PathBuf);

pub(super) fn open(dir: &Path) -> Result<Index> {
    let dir = std::path::absolute(dir)?;
    guarded(|| CommitPayload::last_commit(&schema::open(&dir)?))?;
    Ok(Index::on(Tantivy(dir)))
}

impl Backend for Tantivy {
    fn read(&self) -> Result<Box<dyn Reading>> {
        Ok(Box::new(guarded(|| TantivySnapshot::open(&self.0))?))
    }

    fn write(&self, timeout: Duration) -> Result<Box<dyn Writing>> {
        Ok(Box::new(guarded(|| TantivyWriter::open(&self.0, timeout))?))
    }
}
