//! The files in a vault's directory that an encrypted vault seals, and sealing them anew after a
//! migration has encrypted or decrypted it.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use super::{Connection, Home, Store};
use crate::base::crypto::Seal;
use crate::base::host;
use crate::{Error, Result};

/// This file exists from before a migration changes the seal until the other files have followed. It is
/// sealed, so nobody without a key can make the vault accept files in the clear.
const PENDING: &str = "resealing";
/// The extension of a file beside a mirror that is in the clear, though the vault is not.
pub(crate) const IN_THE_CLEAR: &str = "plain";

impl Seal {
    fn write_file(&self, path: &Path, bytes: &[u8]) -> io::Result<()> {
        host::replace_durably(path, &self.record(&name_of(path), bytes))
    }
}

impl Connection {
    /// The vault's directory with the seal that it has now. A migration may change that at any time
    /// when the lock of the file in question is not held.
    pub(crate) fn current_home(&self, purpose: &str) -> Result<Home> {
        self.store()?.home(purpose).cloned()
    }
}

fn name_of(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into_owned()
}

fn entries(dir: &Path) -> io::Result<Vec<PathBuf>> {
    match fs::read_dir(dir) {
        Err(cause) if cause.kind() == ErrorKind::NotFound => Ok(Vec::new()),
        listed => listed?.map(|entry| Ok(entry?.path())).collect(),
    }
}

impl Home {
    /// Reads a file that [`write_file`](Self::write_file) wrote under the same name.
    pub(crate) fn read_file(&self, path: &Path) -> io::Result<Vec<u8>> {
        let open = |path: &Path, file| self.seal.open_file(&name_of(path), file);
        let (file, marker) = (fs::read(path)?, self.dir.join(PENDING));
        let is_pending = || fs::read(&marker).is_ok_and(|it| open(&marker, it).is_some());
        if !self.seal.is_on() || Seal::is_sealed_file(&file) {
            open(path, file)
        } else if is_pending() {
            Some(file)
        } else {
            // It may have been sealed since we read it.
            open(path, fs::read(path)?)
        }
        .ok_or_else(|| {
            io::Error::new(ErrorKind::InvalidData, "it is not as the vault's key sealed it")
        })
    }

    /// Replaces a file atomically and durably.
    pub(crate) fn write_file(&self, path: &Path, bytes: &[u8]) -> io::Result<()> {
        self.seal.write_file(path, bytes)
    }

    /// Call this under the lock on the stores, before a store with another seal is built. `seal` is that
    /// of the encrypted one of the two.
    pub(crate) fn begin_resealing(&self, seal: &Seal) -> Result<()> {
        let (marker, _owner) = (self.dir.join(PENDING), self.as_owner());
        seal.write_file(&marker, b"").map_err(Error::own_file(&marker))
    }

    /// Opens what only the old key opens. Keep the locks that this returns until the stores have been
    /// switched, so that nobody seals a file again.
    pub(crate) fn unseal_files(&self) -> Result<Vec<File>> {
        let _owner = self.as_owner();
        self.reseal(&Seal::default()).map_err(Error::own_file(&self.dir))
    }

    pub(crate) fn is_resealing(&self) -> bool {
        self.dir.join(PENDING).exists()
    }

    /// Rewrites the lists of sources and workspaces, the manifests and the notes. It waits for no lock,
    /// since this thread may be the one that holds it, and returns those that it took.
    fn reseal(&self, to: &Seal) -> io::Result<Vec<File>> {
        let mut locks = Vec::new();
        for path in [entries(&self.sources_dir())?, entries(&self.workspaces_dir())?].concat() {
            let lock = match path.extension().and_then(|it| it.to_str()) {
                Some("json") if path.starts_with(self.sources_dir()) => {
                    path.with_file_name("list.lock")
                }
                Some("json" | "manifest") => path.with_extension("lock"),
                Some("next") => {
                    // A killed write left it. One under way fails, and changes nothing.
                    let _ = fs::remove_file(path);
                    continue;
                }
                _ => continue,
            };
            let lock = File::create(lock)?;
            lock.try_lock()?;
            locks.push(lock);
            match self.read_file(&path) {
                // Whatever reads it reports that.
                Err(cause) if cause.kind() == ErrorKind::InvalidData => {}
                bytes => to.write_file(&path, &bytes?)?,
            }
        }
        let notes = entries(&self.origins_dir())?;
        for path in &notes {
            let plain = self.seal.open_name(&name_of(path));
            plain
                .iter()
                .try_for_each(|it| fs::rename(path, path.with_file_name(to.file_name(it))))?;
        }
        if !notes.is_empty() {
            host::sync_directory(&self.origins_dir())?;
        }
        Ok(locks)
    }
}

impl Store {
    /// Deletes the mirrors in the clear that killed syncs have left.
    pub(super) fn remove_plain_mirrors(&self) -> io::Result<()> {
        let Some(home) = self.home.as_ref().filter(|_| self.seal.is_on()) else { return Ok(()) };
        for note in entries(&home.mirrors_dir())? {
            if note.extension().is_some_and(|it| it == IN_THE_CLEAR) {
                let (lock, mirror) =
                    (File::open(note.with_file_name("lock"))?, note.with_extension(""));
                lock.try_lock()?;
                // Without this file, a mirror that is half deleted is not taken for a whole one.
                let _ = fs::remove_file(mirror.join("ready"));
                host::remove_tree(&mirror).map_err(io::Error::other)?;
                fs::remove_file(note)?;
            }
        }
        Ok(())
    }

    /// After a migration that has changed the seal, or was stopped: seals this machine's files as the
    /// store is, and deletes the old store and what was derived from it.
    pub(crate) fn finish_resealing(&self) -> Result<()> {
        let Some(home) = self.home.as_ref().filter(|home| home.is_resealing()) else {
            return Ok(());
        };
        let (_stores, _owner) = (home.lock_stores()?, home.as_owner());
        if !self.is_current()? {
            return Ok(());
        }
        home.remove_stores_except(Some(self.config.store))?;
        let mut derived = entries(&home.index_dir()).map_err(Error::own_file(&home.index_dir()))?;
        derived.retain(|dir| Some(dir) != self.index_dir().as_ref());
        derived.extend([home.cache_dir(), home.mirrors_dir(), home.pack_cache_dir()]);
        let own = entries(&home.dir).map_err(Error::own_file(&home.dir))?;
        derived.extend(own.into_iter().filter(|it| name_of(it).starts_with("promote-")));
        derived.iter().try_for_each(|dir| host::remove_tree(dir))?;
        if !self.seal.is_on() {
            let _ = fs::remove_file(home.dir.join("keys"));
        }
        let finish = || {
            home.reseal(&home.seal)?;
            host::sync_directory(&home.dir).and_then(|()| fs::remove_file(home.dir.join(PENDING)))
        };
        finish().map_err(Error::own_file(&home.dir))
    }
}
