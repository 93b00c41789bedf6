//! A vault's directory, and what lives where in it.

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::owner::{OwnerGuard, VaultOwner};
use super::{Config, config_text, reserve};
use crate::base::crypto::Seal;
use crate::base::gitignore;
use crate::base::host::{self, Stamp, VaultFiles, sync_directory};
use crate::{Error, Result};

const CONFIG: &str = "config.toml";
const NEXT_CONFIG: &str = "config.toml.next";
const STORE_PREFIX: &str = "store-";
const INDEX: &str = "index";
const MIRRORS: &str = "mirrors";
/// The only name that a directory of packs may have inside the vault's own.
pub(crate) const CONTENTS: &str = "contents";
const PACK_CACHE: &str = "pack-cache";
const VIEWS: &str = "views";
const CREATION_LOCK: &str = "create.lock";
const MAX_CONFIG_LEN: u64 = 1 << 20;
const IGNORE_ALL: &str = "# This is a vfs vault. Git must neither add nor clean its files.\n*\n";

/// A vault's directory.
#[derive(Debug, Clone)]
pub(crate) struct Home {
    /// Absolute, so that the process may change its working directory.
    pub dir: PathBuf,
    /// While this is alive, the process refuses to open a file of the store or the index under
    /// another name, such as a hard link.
    pub files: Arc<VaultFiles>,
    config: PathBuf,
    /// The vault's owner, if this process is root and the vault belongs to another user.
    pub owner: Option<VaultOwner>,
    /// On once an encrypted vault has been unlocked.
    pub seal: Seal,
}

impl Home {
    pub(crate) fn new(dir: &Path) -> Result<Self> {
        let dir = std::path::absolute(dir).map_err(Error::host(dir))?;
        let files = VaultFiles::watch(&dir, |name| name == INDEX || store_number(name).is_some());
        let (owner, seal) = (VaultOwner::of(&dir), Seal::default());
        Ok(Self { config: dir.join(CONFIG), files, owner, seal, dir })
    }

    /// The same directory, without the seal that a migration may have changed.
    pub(crate) fn locked(&self) -> Self {
        let mut home = self.clone();
        home.seal = Seal::default();
        home
    }

    /// Until the guard is dropped, the files that this thread creates belong to the vault's owner.
    pub(crate) fn as_owner(&self) -> Option<OwnerGuard> {
        self.owner?.act()
    }

    pub(crate) fn store_dir(&self, number: u64) -> PathBuf {
        self.dir.join(format!("{STORE_PREFIX}{number}"))
    }

    /// Holds a directory for each index engine that has been used.
    pub(crate) fn index_dir(&self) -> PathBuf {
        self.dir.join(INDEX)
    }

    /// Holds the stat caches. They describe this host's files, so they are never copied to another
    /// vault.
    pub(crate) fn cache_dir(&self) -> PathBuf {
        self.dir.join("cache")
    }

    /// Holds the notes that imports keep on their sources. Like the cache, they are never copied.
    pub(crate) fn origins_dir(&self) -> PathBuf {
        self.dir.join("origins")
    }

    /// Holds the list of the folders that this host backs up, which is never copied either.
    pub(crate) fn sources_dir(&self) -> PathBuf {
        self.dir.join("sources")
    }

    /// Holds the registry of workspaces, which like the cache is never copied to another vault.
    pub(crate) fn workspaces_dir(&self) -> PathBuf {
        self.dir.join("workspaces")
    }

    /// Whether there seems to be a vault here.
    #[cfg(any(feature = "workspaces", feature = "encryption"))]
    pub(crate) fn has_config(&self) -> bool {
        self.config.is_file()
    }

    /// Holds a git repository for each remote, with what was fetched from it.
    pub(crate) fn mirrors_dir(&self) -> PathBuf {
        self.dir.join(MIRRORS)
    }

    /// Holds parts of packs that were fetched from an object store.
    pub(crate) fn pack_cache_dir(&self) -> PathBuf {
        self.dir.join(PACK_CACHE)
    }

    /// Holds the pins of the views that may read packs.
    pub(super) fn views_dir(&self) -> PathBuf {
        self.dir.join(VIEWS)
    }

    pub(super) fn stamp(&self) -> Result<Stamp> {
        Ok(Stamp::of(&fs::metadata(&self.config).map_err(|cause| self.unreadable(cause))?))
    }

    pub(crate) fn read_config(&self) -> Result<(Config, Stamp)> {
        let (bytes, stamp) = self.config_bytes().map_err(|cause| self.unreadable(cause))?;
        match Config::parse(&bytes)? {
            Some(config) => Ok((config, stamp)),
            None if self.store_numbers().is_empty() => Err(Error::NotAVault(self.dir.clone())),
            None => Err(Error::InvalidConfig("it names no format".into())),
        }
    }

    /// Replaces the config atomically and durably. The caller holds the writer lock or the creation
    /// lock.
    pub(crate) fn write_config(&self, config: &Config) -> Result<()> {
        let _owner = self.as_owner();
        let (old, next) = (self.config_bytes().map(|(old, _)| old), self.dir.join(NEXT_CONFIG));
        let text = config_text::restyle(config.to_text()?, &old.unwrap_or_default());
        let write = || {
            let mut file = File::create(&next)?;
            file.write_all(text.as_bytes())?;
            file.sync_all()?;
            sync_directory(&self.dir)?;
            fs::rename(&next, &self.config)
        };
        write().map_err(Error::own_file(&next))?;
        sync_directory(&self.dir)
            .map_err(|cause| Error::OutcomeUnknown(Box::new(Error::own_file(&self.dir)(cause))))
    }

    /// Updates the config's mtime, so that every handle reopens the vault.
    #[cfg(feature = "daemon")]
    pub(crate) fn touch_config(&self) -> Result<()> {
        let touch = || File::open(&self.config)?.set_modified(std::time::SystemTime::now());
        touch().map_err(Error::own_file(&self.config))
    }

    /// Takes the lock for creating and removing stores. The caller already holds the writer lock,
    /// but that is not enough: if a daemon holds it for a migration and dies, the migration keeps
    /// running for a while.
    pub(crate) fn lock_stores(&self) -> Result<File> {
        let lock = File::open(&self.dir).map_err(Error::host(&self.dir))?;
        match lock.try_lock() {
            Ok(()) => Ok(lock),
            Err(TryLockError::WouldBlock) => {
                Err(Error::Busy { holder: Some("a migration".into()) })
            }
            Err(TryLockError::Error(cause)) => Err(Error::host(&self.dir)(cause)),
        }
    }

    /// Makes the directory ready for a new vault, and keeps other creators out until the returned
    /// lock is dropped. Clears what an interrupted creation left, and refuses anything else.
    pub(crate) fn claim(&self) -> Result<File> {
        let lock = self.claim_as_it_is()?;
        self.start_over(&lock).map(|()| lock)
    }

    /// Removes the store of an interrupted creation, and before that its note in the `lock` file.
    pub(crate) fn start_over(&self, lock: &File) -> Result<()> {
        let clear = || match lock.metadata()?.len() {
            0 => Ok(()),
            _ => lock.set_len(0).and_then(|()| lock.sync_all()),
        };
        clear().map_err(Error::own_file(&self.dir.join(CREATION_LOCK)))?;
        self.remove_stores_except(None)
    }

    /// Like [`claim`](Self::claim), but keeps the store of an interrupted creation. The lock file
    /// may have a note on what that was for.
    pub(crate) fn claim_as_it_is(&self) -> Result<File> {
        let occupied = || Error::Occupied(self.dir.clone());
        if fs::metadata(&self.dir).is_ok_and(|found| !found.is_dir()) {
            return Err(occupied());
        }
        host::create_directories_durably(&self.dir).map_err(Error::host(&self.dir))?;
        let is_free = || -> Result<bool> {
            let names = self.names().map_err(Error::host(&self.dir))?;
            // Without the lock file, a store is not a leftover: it belongs to a vault that has lost
            // its config.
            let interrupted = names.iter().any(|name| name == CREATION_LOCK);
            let is_leftover = |name: &String| {
                interrupted
                    && ([CREATION_LOCK, NEXT_CONFIG, INDEX, MIRRORS, reserve::NAME]
                        .contains(&&**name)
                        || [CONTENTS, PACK_CACHE, VIEWS].contains(&&**name)
                        || store_number(name).is_some())
            };
            // `rm -r DIR/*` removes everything in a vault except its `.gitignore`.
            let is_own_rule = |name: &String| name == gitignore::FILE_NAME && self.has_own_rule();
            Ok(names.iter().all(|it| it == "lost+found" || is_leftover(it) || is_own_rule(it)))
        };
        if !is_free()? {
            return Err(occupied());
        }
        let path = self.dir.join(CREATION_LOCK);
        let lock = File::options().read(true).append(true).create(true).open(&path);
        let lock = lock.map_err(Error::own_file(&path))?;
        lock.lock().map_err(Error::own_file(&path))?;
        if self.config.exists() {
            // The creator that we waited for has removed its lock file, or is about to.
            self.finish_creation();
            return Err(occupied());
        }
        host::make_private(&self.dir).map_err(Error::host(&self.dir))?;
        host::remove_tree(&self.index_dir())?;
        Ok(lock)
    }

    /// Removes what a failed creation has made. Also removes the directory, unless it `existed`
    /// before.
    pub(crate) fn abandon(&self, existed: bool) -> Result<()> {
        self.remove_stores_except(None)?;
        for name in [MIRRORS, CONTENTS, PACK_CACHE, VIEWS] {
            host::remove_tree(&self.dir.join(name))?;
        }
        let _ = fs::remove_file(self.dir.join(reserve::NAME));
        self.finish_creation();
        if existed { Ok(()) } else { fs::remove_dir(&self.dir).map_err(Error::host(&self.dir)) }
    }

    pub(crate) fn finish_creation(&self) {
        // If the lock file cannot be removed, that matters only if the config is later lost too.
        let _ = fs::remove_file(self.dir.join(CREATION_LOCK));
        // Write `.gitignore` only now. The first release would refuse to clear an interrupted
        // creation that had this file.
        if self.config.exists() {
            self.hide_from_git();
        }
    }

    /// Gives the vault a `.gitignore` that matches everything, so that `git add -A`,
    /// `git clean -fd` and `git stash -u` leave it alone. This is done outside a work tree too,
    /// since `git init` may come later. A file that the user has put there is kept.
    ///
    /// A read-only vault must still open, so a failure is ignored, and the next call tries again.
    pub(crate) fn hide_from_git(&self) {
        let path = self.dir.join(gitignore::FILE_NAME);
        // A full disk or a loss of power can leave the file empty, and then it is written again.
        let is_settled = path.symlink_metadata().is_ok_and(|it| !it.is_file() || it.len() > 0);
        // A vault with a repository of its own is meant to be tracked.
        if !is_settled && !self.dir.join(".git").exists() {
            let _ = gitignore::append_rules(&path, IGNORE_ALL, <[u8]>::is_empty);
        }
    }

    fn has_own_rule(&self) -> bool {
        let file = host::open_for_reading(&self.dir.join(gitignore::FILE_NAME), false);
        let text = file.and_then(|file| io::read_to_string(file.take(MAX_CONFIG_LEN)));
        text.is_ok_and(|text| text == IGNORE_ALL)
    }

    pub(crate) fn store_numbers(&self) -> Vec<u64> {
        self.names().unwrap_or_default().iter().filter_map(|name| store_number(name)).collect()
    }

    pub(crate) fn remove_stores_except(&self, kept: Option<u64>) -> Result<()> {
        let others = self.store_numbers().into_iter().filter(|&number| Some(number) != kept);
        others.map(|number| self.store_dir(number)).try_for_each(|dir| host::remove_tree(&dir))
    }

    fn config_bytes(&self) -> io::Result<(Vec<u8>, Stamp)> {
        let file = host::open_for_reading(&self.config, true)?;
        let stamp = Stamp::of(&file.metadata()?);
        let mut bytes = Vec::new();
        file.take(MAX_CONFIG_LEN).read_to_end(&mut bytes)?;
        Ok((bytes, stamp))
    }

    fn names(&self) -> io::Result<Vec<String>> {
        let entries = fs::read_dir(&self.dir)?;
        entries.map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned())).collect()
    }

    fn unreadable(&self, cause: io::Error) -> Error {
        match cause.kind() {
            ErrorKind::NotFound | ErrorKind::NotADirectory | ErrorKind::IsADirectory => {
                Error::NotAVault(self.dir.clone())
            }
            _ => Error::host(&self.config)(cause),
        }
    }
}

fn store_number(name: &str) -> Option<u64> {
    name.strip_prefix(STORE_PREFIX)?.parse().ok()
}
