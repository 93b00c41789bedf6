//! The index on tantivy.

mod checksum;
mod cipher;
mod error;
mod files;
mod merge;
mod schema;
mod shards;
mod snapshot;
mod splitter;
mod writer;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use super::backend::{Backend, Reading, Writing};
use super::{Index, PageCipher};
use crate::Result;
use error::guarded;
use schema::CommitPayload;
use snapshot::TantivySnapshot;
use writer::TantivyWriter;

/// It holds no file and no thread between calls: each read opens the latest commit.
#[derive(Debug, Clone)]
struct Tantivy {
    dir: PathBuf,
    cipher: Option<Arc<dyn PageCipher>>,
}

pub(super) fn open(dir: &Path) -> Result<Index> {
    Tantivy { dir: std::path::absolute(dir)?, cipher: None }.into_index()
}

pub(super) fn open_sealed(dir: &Path, cipher: Arc<dyn PageCipher>) -> Result<Index> {
    Tantivy { dir: std::path::absolute(dir)?, cipher: Some(cipher) }.into_index()
}

impl Tantivy {
    fn into_index(self) -> Result<Index> {
        guarded(|| CommitPayload::last_commit(&schema::open(&self)?))?;
        Ok(Index::on(self))
    }
}

impl Backend for Tantivy {
    fn read(&self) -> Result<Box<dyn Reading>> {
        Ok(Box::new(guarded(|| TantivySnapshot::open(self))?))
    }

    fn write(&self, timeout: Duration) -> Result<Box<dyn Writing>> {
        Ok(Box::new(guarded(|| TantivyWriter::open(self, timeout))?))
    }
}
