//! An object store in a directory.

mod draft;
mod listing;
mod name_lock;

use std::fs::{self, DirBuilder, File};
use std::io::{self, ErrorKind, Read, Seek, SeekFrom};
use std::ops::Range;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::time::Instant;

use super::{
    Creation, Listing, ObjectError, ObjectErrorKind, ObjectKey, ObjectStore, Result, random,
};
use crate::directory::disk;
use crate::turns::lock;
use draft::Draft;
use name_lock::NameLock;

// No key starts with a dot, so these never clash with an object.
const PRIVATE: &str = ".vfs-objects";
const ID: &str = ".vfs-objects/id";
const LOCK: &str = ".vfs-objects/lock";
const DRAFTS: &str = ".vfs-objects/tmp";

/// An object store that keeps each object as a file, at its key's path.
///
/// The file `.vfs-objects/id` marks the directory as a store. Without it, or with another store's,
/// calls fail with [`NoStore`](ObjectErrorKind::NoStore). So the empty mount point of an unplugged
/// disk is never taken for an empty store. No file stays open between calls.
#[derive(Debug)]
pub struct DirectoryStore {
    root: PathBuf,
    name: String,
    id: Vec<u8>,
    name_lock: NameLock,
    last_sweep: Mutex<Option<Instant>>,
}

impl DirectoryStore {
    /// Opens the store in `dir`, and writes nothing.
    pub fn open(dir: impl AsRef<Path>) -> Result<Self> {
        let mut store = Self::unopened(dir.as_ref())?;
        store.id = store.read_id()?;
        Ok(store)
    }

    /// Opens the store in `dir`, and first sets one up if there is none. This creates `dir`, but not
    /// its parent, whose absence suggests an unplugged disk.
    pub fn open_or_create(dir: impl AsRef<Path>) -> Result<Self> {
        let store = Self::unopened(dir.as_ref())?;
        if store.read_id().is_err_and(|error| error.kind() == ObjectErrorKind::NoStore) {
            store.set_up().map_err(|error| match error.kind() {
                ErrorKind::NotFound => store.no_store("its parent directory does not exist"),
                _ => store.explain("create the store", &error),
            })?;
        }
        Self::open(store.root)
    }

    fn unopened(dir: &Path) -> Result<Self> {
        let root = std::path::absolute(dir).map_err(|error| {
            ObjectError::invalid(format!("{dir:?} cannot hold an object store: {error}"))
        })?;
        let name = root.display().to_string();
        let name_lock = NameLock(root.join(LOCK));
        Ok(Self { root, name, id: Vec::new(), name_lock, last_sweep: Mutex::default() })
    }

    fn set_up(&self) -> io::Result<()> {
        unless_exists(DirBuilder::new().mode(0o700).create(&self.root))?;
        unless_exists(fs::create_dir(self.root.join(PRIVATE)))?;
        unless_exists(File::create_new(&self.name_lock.0).map(drop))?;
        let id = self.root.join(ID);
        let draft = Draft::write(&self.root.join(DRAFTS), random::name().as_bytes())?;
        draft.rename_if_absent(&id, &self.name_lock)?;
        self.sync_above(&id)?;
        self.root.parent().map_or(Ok(()), sync_dir)
    }

    fn read_id(&self) -> Result<Vec<u8>> {
        match if_there(fs::read(self.root.join(ID))) {
            Ok(Some(id)) => Ok(id),
            Ok(None) => Err(self.no_store("there is no object store here; is its disk mounted?")),
            Err(error) => Err(self.explain("open the store", &error)),
        }
    }

    /// Fails unless the directory still holds the store that was opened.
    fn require_store(&self) -> Result<()> {
        if self.read_id()? == self.id {
            Ok(())
        } else {
            Err(self
                .no_store("another object store has taken the place of the one that was opened"))
        }
    }

    /// Runs `work`, and trusts its result only if the store is there both before and after.
    fn guarded<T>(
        &self,
        verb: &str,
        what: &str,
        work: impl FnOnce() -> io::Result<T>,
    ) -> Result<T> {
        self.require_store()?;
        let result = work();
        self.require_store()?;
        result.map_err(|error| self.explain(&format!("{verb} {what}"), &error))
    }

    fn no_store(&self, cause: &str) -> ObjectError {
        ObjectError::new(ObjectErrorKind::NoStore, &self.name, cause)
    }

    fn explain(&self, action: &str, error: &io::Error) -> ObjectError {
        let kind = match error.kind() {
            ErrorKind::PermissionDenied | ErrorKind::ReadOnlyFilesystem => ObjectErrorKind::Denied,
            ErrorKind::StorageFull | ErrorKind::QuotaExceeded => ObjectErrorKind::Full,
            ErrorKind::TimedOut
            | ErrorKind::NotConnected
            | ErrorKind::HostUnreachable
            | ErrorKind::NetworkDown
            | ErrorKind::NetworkUnreachable
            | ErrorKind::StaleNetworkFileHandle => ObjectErrorKind::Unreachable,
            _ => ObjectErrorKind::Other,
        };
        ObjectError::new(kind, &self.name, format_args!("cannot {action}: {error}"))
    }

    fn path(&self, key: &ObjectKey) -> PathBuf {
        self.root.join(key.as_str())
    }

    /// Writes `bytes` to a temporary file, and creates the directories that `key` needs. They are
    /// created one by one, since `create_dir_all` would also recreate a root that has gone.
    fn prepare(&self, key: &ObjectKey, bytes: &[u8]) -> io::Result<Draft> {
        self.sweep_if_due();
        let draft = Draft::write(&self.root.join(DRAFTS), bytes)?;
        for (slash, _) in key.as_str().match_indices('/') {
            unless_exists(fs::create_dir(self.root.join(&key.as_str()[..slash])))?;
        }
        Ok(draft)
    }

    fn sweep_if_due(&self) {
        let mut last = lock(&self.last_sweep);
        if last.is_none_or(|last| last.elapsed() > draft::ABANDONED_AFTER) {
            *last = Some(Instant::now());
            drop(last);
            draft::sweep(&self.root.join(DRAFTS), Some(draft::ABANDONED_AFTER));
        }
    }

    /// Syncs every directory from `path` up to the root. One that already existed may be the work
    /// of a writer that has not synced it yet.
    fn sync_above(&self, path: &Path) -> io::Result<()> {
        let mut dirs = path.ancestors().skip(1).take_while(|dir| dir.starts_with(&self.root));
        dirs.try_for_each(sync_dir)
    }

    /// Opens the object's file, and passes it and its length to `read`.
    fn read<T>(&self, key: &ObjectKey, read: impl FnOnce(File, u64) -> io::Result<T>) -> Result<T> {
        let found = self.guarded("read", key.as_str(), || {
            let file = self.name_lock.look_twice(|| open_file(&self.path(key)))?;
            let Some(file) = file else { return Ok(None) };
            let len = file.metadata()?.len();
            read(file, len).map(Some)
        })?;
        found.ok_or_else(|| ObjectError::not_found(&self.name, key))
    }
}

impl ObjectStore for DirectoryStore {
    fn name(&self) -> &str {
        &self.name
    }

    fn put(&self, key: &ObjectKey, bytes: &[u8]) -> Result<()> {
        self.guarded("write", key.as_str(), || {
            let path = self.path(key);
            self.prepare(key, bytes)?.rename(&path, &self.name_lock)?;
            self.sync_above(&path)
        })
    }

    fn create(&self, key: &ObjectKey, bytes: &[u8]) -> Result<Creation> {
        self.guarded("write", key.as_str(), || {
            let path = self.path(key);
            // This repeats only if the rival's object is deleted before it can be read.
            let outcome = loop {
                if self.prepare(key, bytes)?.rename_if_absent(&path, &self.name_lock)? {
                    break Creation::Created;
                }
                if let Some(file) = open_file(&path)? {
                    break Creation::beside(&read_up_to(file, bytes.len() as u64 + 1)?, bytes);
                }
                if fs::symlink_metadata(&path).is_ok_and(|found| !found.is_file()) {
                    return Err(io::Error::other("something that is not a file has this name"));
                }
            };
            // A loser syncs too, since the winner may have died before it did.
            self.sync_above(&path)?;
            Ok(outcome)
        })
    }

    fn get(&self, key: &ObjectKey) -> Result<Vec<u8>> {
        self.read(key, read_exactly)
    }

    fn get_range(&self, key: &ObjectKey, range: Range<u64>) -> Result<Vec<u8>> {
        if range.is_empty() {
            return Ok(Vec::new());
        }
        let bytes = self.read(key, |mut file, len| {
            if range.end > len {
                return Ok(None);
            }
            file.seek(SeekFrom::Start(range.start))?;
            read_exactly(file, range.end - range.start).map(Some)
        })?;
        bytes.ok_or_else(|| ObjectError::too_short(&self.name, key, &range))
    }

    fn list(&self, prefix: &str, after: Option<&ObjectKey>, limit: usize) -> Result<Listing> {
        self.guarded("list", "the objects", || {
            let _shared = self.name_lock.shared();
            listing::page(&self.root, prefix, after, limit.max(1))
        })
    }

    fn discard_unfinished(&self) -> Result<()> {
        draft::sweep(&self.root.join(DRAFTS), None);
        self.require_store()
    }

    fn delete(&self, key: &ObjectKey) -> Result<()> {
        self.guarded("delete", key.as_str(), || {
            // Empty directories stay, since removing one would race with a write into it.
            let path = self.path(key);
            if !path.is_dir() {
                if_there(fs::remove_file(&path))?;
            }
            if_there(path.parent().map_or(Ok(()), sync_dir)).map(drop)
        })
    }
}

/// Opens a regular file. Anything else is not an object, and opening a pipe would block.
fn open_file(path: &Path) -> io::Result<Option<File>> {
    match if_there(fs::metadata(path))? {
        Some(metadata) if metadata.is_file() => if_there(File::open(path)),
        _ => Ok(None),
    }
}

fn read_up_to(file: File, len: u64) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    bytes.try_reserve_exact(usize::try_from(len).unwrap_or(usize::MAX))?;
    file.take(len).read_to_end(&mut bytes)?;
    Ok(bytes)
}

fn read_exactly(file: File, len: u64) -> io::Result<Vec<u8>> {
    let bytes = read_up_to(file, len)?;
    if bytes.len() as u64 == len { Ok(bytes) } else { Err(ErrorKind::UnexpectedEof.into()) }
}

/// Turns "no such path" into `None`.
fn if_there<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if error.kind() == ErrorKind::NotADirectory => Ok(None),
        result => disk::if_present(result),
    }
}

fn unless_exists(result: io::Result<()>) -> io::Result<()> {
    result
        .or_else(|error| if error.kind() == ErrorKind::AlreadyExists { Ok(()) } else { Err(error) })
}

/// Syncs a directory. Some network file systems have no such call, and leave it to their server.
fn sync_dir(dir: &Path) -> io::Result<()> {
    disk::sync(dir).or_else(|error| match error.kind() {
        ErrorKind::InvalidInput | ErrorKind::Unsupported => Ok(()),
        _ => Err(error),
    })
}
