//! A redo log for commits that have more rows than sled can take in one batch.
//!
//! sled copies a page for each row that it changes, and frees no copy until the batch ends, which
//! costs about 5 KB a row. So a large commit is written to a journal file, and applied from there
//! in slices. Renaming the file into place is the commit point: if the process dies after that, the
//! next open finishes the commit.

use std::fs::{self, File};
use std::io::{self, BufReader, BufWriter, ErrorKind, Read, Write};
use std::path::{Path, PathBuf};

use crate::directory::disk;
use crate::flat::Changes;
use crate::{Error, MAX_VALUE_LEN, Result};

const FILE: &str = "journal";
const DRAFT: &str = "journal.new";
/// The value length that marks a delete.
const DELETED: u32 = u32::MAX;

/// The most rows that sled is given in one batch.
pub(super) const SLICE: usize = 4096;

/// A journal that is on disk under a temporary name, which recovery ignores. Dropping it removes
/// the file.
pub(super) struct Draft(PathBuf);

impl Draft {
    /// Writes and syncs the file. It holds the commit's number, then each change as key length,
    /// value length, key and value, and finally a key length of zero.
    pub fn write(dir: &Path, number: u64, changes: &Changes<'_>) -> Result<Self> {
        let draft = Self(dir.join(DRAFT));
        let mut out = BufWriter::with_capacity(256 << 10, File::create(&draft.0)?);
        out.write_all(&number.to_be_bytes())?;
        changes.try_for_each(|key, value, _| {
            out.write_all(&(key.len() as u16).to_be_bytes())?;
            out.write_all(&value.map_or(DELETED, |value| value.len() as u32).to_be_bytes())?;
            out.write_all(key)?;
            out.write_all(value.unwrap_or_default())
        })?;
        out.write_all(&0u16.to_be_bytes())?;
        out.into_inner().map_err(io::IntoInnerError::into_error)?.sync_all()?;
        Ok(draft)
    }

    pub fn publish(self, dir: &Path) -> Result<()> {
        fs::rename(&self.0, dir.join(FILE))?;
        Ok(disk::sync(dir)?)
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        // If removal fails, the next open tries again.
        let _ = fs::remove_file(&self.0);
    }
}

/// A published journal. Its commit must be finished, and some of its slices may be applied already.
pub(super) struct Journal {
    pub number: u64,
    /// `None` after the last change.
    changes: Option<BufReader<File>>,
}

impl Journal {
    pub fn find(dir: &Path) -> Result<Option<Self>> {
        disk::if_present(fs::remove_file(dir.join(DRAFT)))?;
        let Some(file) = disk::if_present(File::open(dir.join(FILE)))? else { return Ok(None) };
        let mut changes = BufReader::with_capacity(256 << 10, file);
        let number = u64::from_be_bytes(fill(&mut changes, [0; 8])?);
        Ok(Some(Self { number, changes: Some(changes) }))
    }

    pub fn next_slice(&mut self) -> Result<Option<sled::Batch>> {
        let Some(changes) = &mut self.changes else { return Ok(None) };
        let mut slice = sled::Batch::default();
        for _ in 0..SLICE {
            let key_len = u16::from_be_bytes(fill(changes, [0; 2])?);
            if key_len == 0 {
                self.changes = None;
                break;
            }
            let value_len = u32::from_be_bytes(fill(changes, [0; 4])?);
            let key = fill(changes, vec![0; key_len.into()])?;
            match value_len as usize {
                _ if value_len == DELETED => slice.remove(key),
                len @ ..=MAX_VALUE_LEN => slice.insert(key, fill(changes, vec![0; len])?),
                _ => return Err(damage()),
            }
        }
        Ok(Some(slice))
    }

    /// Removes the journal durably. It must not reappear, because a later commit may get the same
    /// number.
    pub fn remove(self, dir: &Path) -> Result<()> {
        fs::remove_file(dir.join(FILE))?;
        Ok(disk::sync(dir)?)
    }
}

fn fill<B: AsMut<[u8]>>(file: &mut impl Read, mut bytes: B) -> Result<B> {
    match file.read_exact(bytes.as_mut()) {
        Err(error) if error.kind() == ErrorKind::UnexpectedEof => Err(damage()),
        read => Ok(read.map(|()| bytes)?),
    }
}

fn damage() -> Error {
    Error::Damaged("the journal of the last commit is cut short or altered".into())
}
