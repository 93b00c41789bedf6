//! The index's directory as tantivy sees it.

use std::io::{self, BufWriter};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tantivy::directory::error::{DeleteError, LockError, OpenReadError, OpenWriteError};
use tantivy::directory::{
    DirectoryLock, FileHandle, Lock, MmapDirectory, OwnedBytes, WatchCallback, WatchHandle,
    WritePtr,
};
use tantivy::{Directory, HasLen};

use super::checksum::{CheckedFile, Sealer, seal};
use super::error::Classify;
use crate::Result;

/// tantivy's list of the files that it may delete, which it would rewrite and fsync for each new
/// file. The directory holds only the index, so this file is never written, and reads of it are
/// answered from a directory listing.
const MANAGED: &str = ".managed.json";

/// A tantivy `Directory` of memory-mapped files, with checksums added.
#[derive(Debug, Clone)]
pub(super) struct Files {
    dir: PathBuf,
    mapped: MmapDirectory,
}

impl Files {
    pub(super) fn open(dir: &Path) -> Result<Self> {
        Ok(Self { dir: dir.to_owned(), mapped: MmapDirectory::open(dir).classify()? })
    }

    /// The names of the segments' files, whether or not a commit lists them.
    pub(super) fn of_segments(&self) -> io::Result<Vec<String>> {
        let is_segment = |name: &String| {
            name.split_once('.').is_some_and(|(id, kind)| {
                id.len() == 32
                    && id.bytes().all(|byte| byte.is_ascii_hexdigit())
                    && kind.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'.')
            })
        };
        let mut names = Vec::new();
        for entry in self.dir.read_dir()? {
            names.extend(entry?.file_name().into_string().ok().filter(is_segment));
        }
        Ok(names)
    }
}

impl Directory for Files {
    fn get_file_handle(&self, path: &Path) -> Result<Arc<dyn FileHandle>, OpenReadError> {
        let bytes = self.mapped.open_read(path)?.read_bytes().map_err(unreadable(path))?;
        Ok(Arc::new(CheckedFile::new(bytes)))
    }

    fn open_write(&self, path: &Path) -> Result<WritePtr, OpenWriteError> {
        Ok(BufWriter::new(Box::new(Sealer::new(self.mapped.open_write(path)?))))
    }

    fn atomic_read(&self, path: &Path) -> Result<Vec<u8>, OpenReadError> {
        if path == MANAGED {
            let names = self.of_segments().map_err(unreadable(path))?;
            let quoted: Vec<_> = names.iter().map(|name| format!("\"{name}\"")).collect();
            return Ok(format!("[{}]", quoted.join(",")).into_bytes());
        }
        let file = CheckedFile::new(OwnedBytes::new(self.mapped.atomic_read(path)?));
        Ok(file.read_bytes(0..file.len()).map_err(unreadable(path))?.to_vec())
    }

    fn atomic_write(&self, path: &Path, data: &[u8]) -> io::Result<()> {
        if path == MANAGED { Ok(()) } else { self.mapped.atomic_write(path, &seal(data)) }
    }

    fn delete(&self, path: &Path) -> Result<(), DeleteError> {
        self.mapped.delete(path)
    }

    fn exists(&self, path: &Path) -> Result<bool, OpenReadError> {
        self.mapped.exists(path)
    }

    fn sync_directory(&self) -> io::Result<()> {
        self.mapped.sync_directory()
    }

    /// Takes no lock: a writer already holds the index's write lock, and readers need none.
    fn acquire_lock(&self, _: &Lock) -> Result<DirectoryLock, LockError> {
        Ok(Box::new(()).into())
    }

    fn watch(&self, callback: WatchCallback) -> tantivy::Result<WatchHandle> {
        self.mapped.watch(callback)
    }
}

fn unreadable(path: &Path) -> impl FnOnce(io::Error) -> OpenReadError {
    |error| OpenReadError::wrap_io_error(error, path.to_owned())
}
