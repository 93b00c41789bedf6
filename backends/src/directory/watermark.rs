//! A high-water mark: a number, kept in a file beside a store, that records how much of the store
//! is known to be durable.
//!
//! An engine that recovers from its log cannot tell a truncated file from a crash, and silently
//! rolls back. The mark is raised only after the engine has synced, and is never synced itself. It
//! can therefore lag behind the store, but a store that is behind the mark has lost data.

use std::fs::File;
use std::io::ErrorKind;
use std::os::unix::fs::FileExt;
use std::path::Path;

use super::Access;
use crate::{Error, Result};

/// The mark's file, or `None` if it is missing and cannot be created.
pub(crate) struct Watermark(Option<File>);

impl Watermark {
    pub fn open(path: &Path, access: Access) -> Result<Self> {
        let write = access != Access::ReadOnly;
        let mut options = File::options();
        options.read(true).write(write).create(write).truncate(false);
        match options.open(path) {
            Ok(file) => Ok(Self(Some(file))),
            Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::StorageFull) => {
                Ok(Self(None))
            }
            Err(error) => Err(error.into()),
        }
    }

    /// Refuses a store that is behind the mark. `reached` gives the store's own position. It is
    /// called after the mark is read, because another process may be advancing both.
    pub fn check(&self, reached: impl FnOnce() -> Result<u64>) -> Result<()> {
        let mark = self.read().unwrap_or(0);
        if reached()? < mark {
            return Err(Error::Damaged("a file was cut short, and commits are missing".into()));
        }
        Ok(())
    }

    /// Sets the mark. The commit is durable whether or not this works, so failure is ignored.
    pub fn raise(&self, reached: u64) {
        if let Some(file) = self.0.as_ref().filter(|_| self.read() != Some(reached)) {
            let record = [reached.to_be_bytes(), (!reached).to_be_bytes()];
            let _ = file.write_all_at(record.as_flattened(), 0);
        }
    }

    /// The mark, unless it is missing or torn.
    pub fn read(&self) -> Option<u64> {
        let mut record = [[0; 8]; 2];
        self.0.as_ref()?.read_exact_at(record.as_flattened_mut(), 0).ok()?;
        let [mark, complement] = record.map(u64::from_be_bytes);
        (mark == !complement).then_some(mark)
    }
}
