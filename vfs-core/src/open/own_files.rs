//! The files in a vault's directory that an encrypted vault seals, and sealing them anew after a
//! migration has encrypted or decrypted it.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use super::{Home, Store};
use crate::base::crypto::Seal;
use crate::base::host;
use crate::{Error, Result};

/// This file exists from before a migration changes the seal until the other files have followed.
const PENDING: &str = "resealing";

impl Seal {
    /// Reads a file that [`write_file`](Self::write_file) wrote under the same name.
    pub(crate) fn read_file(&self, path: &Path) -> io::Result<Vec<u8>> {
        let unopened =
            || io::Error::new(ErrorKind::InvalidData, "it is not as the vault's key sealed it");
        self.open_file(&name_of(path), fs::read(path)?).ok_or_else(unopened)
    }

    /// Replaces a file atomically and durably.
    pub(crate) fn write_file(&self, path: &Path, bytes: &[u8]) -> io::Result<()> {
        host::replace_durably(path, &self.record(&name_of(path), bytes))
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
    /// Call this just before the switch to a store with another seal, under the lock on the stores. What
    /// only the old key opens is opened now.
    pub(crate) fn begin_resealing(&self) -> Result<()> {
        let _owner = self.as_owner();
        let begin = || {
            File::create(self.dir.join(PENDING)).and_then(|_| host::sync_directory(&self.dir))?;
            if self.seal.is_on() { self.reseal(&Seal::default()) } else { Ok(()) }
        };
        begin().map_err(Error::own_file(&self.dir))
    }

    pub(crate) fn is_resealing(&self) -> bool {
        self.dir.join(PENDING).exists()
    }

    /// Rewrites the lists of sources and workspaces, the manifests and the notes. It waits for no lock,
    /// since this thread may be the one that holds it.
    fn reseal(&self, to: &Seal) -> io::Result<()> {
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
            match self.seal.read_file(&path) {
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
        if notes.is_empty() { Ok(()) } else { host::sync_directory(&self.origins_dir()) }
    }
}

impl Store {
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
