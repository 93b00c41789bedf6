//! The index's directory as tantivy sees it.

use std::io::{self, BufWriter};
use std::path::Path;
use std::sync::Arc;

use tantivy::directory::error::{DeleteError, LockError, OpenReadError, OpenWriteError};
use tantivy::directory::{
    DirectoryLock, FileHandle, Lock, MmapDirectory, OwnedBytes, WatchCallback, WatchHandle,
    WritePtr,
};
use tantivy::{Directory, HasLen};

use super::Tantivy;
use super::checksum::{CheckedFile, Sealer, seal};
use super::cipher::{FileCipher, PageWriter, SealedFile};
use super::error::Classify;
use crate::Result;

/// tantivy's list of the files that it may delete, which it would rewrite and fsync for each new
/// file. The directory holds only the index, so this file is never written, and reads of it are
/// answered from a directory listing.
const MANAGED: &str = ".managed.json";

/// A tantivy `Directory` of memory-mapped files, with checksums added or their pages sealed.
#[derive(Debug, Clone)]
pub(super) struct Files {
    place: Tantivy,
    mapped: MmapDirectory,
}

impl Files {
    pub(super) fn open(place: &Tantivy) -> Result<Self> {
        Ok(Self { place: place.clone(), mapped: MmapDirectory::open(&place.dir).classify()? })
    }

    fn cipher_for(&self, path: &Path) -> Option<FileCipher> {
        let name = path.as_os_str().as_encoded_bytes().to_vec();
        self.place.cipher.clone().map(|cipher| FileCipher { cipher, name })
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
        for entry in self.place.dir.read_dir()? {
            names.extend(entry?.file_name().into_string().ok().filter(is_segment));
        }
        Ok(names)
    }
}

impl Directory for Files {
    fn get_file_handle(&self, path: &Path) -> Result<Arc<dyn FileHandle>, OpenReadError> {
        let bytes = self.mapped.open_read(path)?.read_bytes().map_err(unreadable(path))?;
        Ok(match self.cipher_for(path) {
            Some(cipher) => Arc::new(SealedFile::new(cipher, bytes).map_err(unreadable(path))?),
            None => Arc::new(CheckedFile::new(bytes)),
        })
    }

    fn open_write(&self, path: &Path) -> Result<WritePtr, OpenWriteError> {
        let file = self.mapped.open_write(path)?;
        Ok(BufWriter::new(match self.cipher_for(path) {
            Some(cipher) => Box::new(PageWriter::new(file, cipher)),
            None => Box::new(Sealer::new(file)),
        }))
    }

    fn atomic_read(&self, path: &Path) -> Result<Vec<u8>, OpenReadError> {
        if path == MANAGED {
            let names = self.of_segments().map_err(unreadable(path))?;
            let quoted: Vec<_> = names.iter().map(|name| format!("\"{name}\"")).collect();
            return Ok(format!("[{}]", quoted.join(",")).into_bytes());
        }
        let stored = self.mapped.atomic_read(path)?;
        if let Some(cipher) = self.cipher_for(path) {
            return cipher.open_whole(stored).map_err(unreadable(path));
        }
        let file = CheckedFile::new(OwnedBytes::new(stored));
        Ok(file.read_bytes(0..file.len()).map_err(unreadable(path))?.to_vec())
    }

    fn atomic_write(&self, path: &Path, data: &[u8]) -> io::Result<()> {
        let stored = || self.cipher_for(path).map_or_else(|| seal(data), |it| it.seal_whole(data));
        if path == MANAGED { Ok(()) } else { self.mapped.atomic_write(path, &stored()) }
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
