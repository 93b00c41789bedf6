//! Commits of more rows than sled can take at once.
//!
//! sled copies a page for each row that it changes, and frees no copy until the batch ends: about
//! 5 KB a row. So a large commit is written to a file, and made in slices from there. Once the file
//! has its name the commit is certain, since the next opening finishes it.

use std::fs::{self, File};
use std::io::{self, BufReader, BufWriter, ErrorKind, Read, Write};
use std::path::{Path, PathBuf};

use crate::directory::disk;
use crate::flat::Changes;
use crate::{Error, MAX_VALUE_LEN, Result};

const FILE: &str = "journal";
const DRAFT: &str = "journal.new";
/// In place of a value's length.
const DELETED: u32 = u32::MAX;

/// The most rows that sled is given in one batch.
pub(super) const SLICE: usize = 4096;

/// A commit that is on disk, and that nothing will apply yet. Dropping it removes it.
pub(super) struct Draft(PathBuf);

impl Draft {
    /// The commit's number; for each change, the lengths of its key and value, and both; and a zero.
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
        // The next opening tries again.
        let _ = fs::remove_file(&self.0);
    }
}

/// A commit that has to be made, of which any number of slices may have been.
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

    /// For good: a later commit may get the same number.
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
