//! The list of the folders that this machine backs up, and when each was last backed up and pushed.
//!
//! It holds paths on this host, so it is a file in the vault's directory and not part of the store.
//! Readers take no lock. A writer locks the file and replaces it atomically.

use std::fs::{File, TryLockError};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use crate::base::crypto::Seal;
use crate::base::host::{self, Identity, json_path, os_str};
use crate::open::{Connection, Home};
use crate::{Error, ImportOptions, Result, Seq, Time, Vault, VaultPath};

const PURPOSE: &str = "have sources";
const FILE: &str = "sources.json";
const FORMAT: u32 = 1;
const POLL: Duration = Duration::from_millis(10);

/// A folder or file of this machine that [`Vault::backup`] keeps a copy of.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Source {
    /// Its canonical path on this machine.
    pub dir: PathBuf,
    /// Where its copy is in the vault.
    pub path: VaultPath,
    /// The branch that has the copy.
    pub branch: String,
    /// See [`ImportOptions::exclude`].
    pub excludes: Vec<String>,
    /// See [`ImportOptions::exclude_from`]. The files are read at each backup.
    pub exclude_files: Vec<PathBuf>,
    /// See [`ImportOptions::exclude_caches`].
    pub exclude_caches: bool,
    /// See [`ImportOptions::one_file_system`].
    pub one_file_system: bool,
    /// See [`ImportOptions::gitignore`].
    pub gitignore: bool,
    /// See [`ImportOptions::tag`].
    pub tags: Vec<String>,
    /// See [`ImportOptions::index`].
    pub index: bool,
    /// The last backup that took it, whether or not anything had changed.
    pub backed_up: Option<LastBackup>,
    /// The last push of its branch to each remote, if that came after a backup.
    pub pushed: Vec<LastPush>,
    /// What the folder is recognised by if it is renamed.
    pub(crate) identity: Option<Identity>,
}

/// When a [`Source`] was last backed up.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct LastBackup {
    /// When the backup began.
    pub time: Time,
    /// A commit that has the source as it was then.
    pub seq: Seq,
    /// How many entries it had to skip.
    pub skipped: u64,
}

/// When a [`Source`] was last pushed to one remote.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct LastPush {
    /// The remote's name.
    pub remote: String,
    /// When the push ended.
    pub time: Time,
    /// The [`LastBackup::seq`] that it sent. If the source has a later one, the remote lacks that.
    pub seq: Seq,
}

impl Source {
    pub(crate) fn new(
        dir: PathBuf,
        path: VaultPath,
        branch: &str,
        options: &ImportOptions,
    ) -> Self {
        Self {
            identity: identity_of(&dir),
            dir,
            path,
            branch: branch.into(),
            excludes: options.excludes.clone(),
            exclude_files: options.exclude_files.clone(),
            exclude_caches: options.exclude_caches,
            one_file_system: options.one_file_system,
            gitignore: options.gitignore,
            tags: options.tags.clone(),
            index: !options.skip_index,
            backed_up: None,
            pushed: Vec::new(),
        }
    }

    /// The options that make an import of [`dir`](Self::dir) a backup of it.
    pub(crate) fn options(&self) -> ImportOptions {
        ImportOptions {
            destination: Some(self.path.clone()),
            skip_index: !self.index,
            delete: true,
            excludes: self.excludes.clone(),
            exclude_files: self.exclude_files.clone(),
            exclude_caches: self.exclude_caches,
            one_file_system: self.one_file_system,
            gitignore: self.gitignore,
            tags: self.tags.clone(),
            ..ImportOptions::default()
        }
    }

    /// Whether the source is no longer at its path, and is the folder at `other`.
    pub(crate) fn has_moved_to(&self, other: &Path) -> bool {
        self.identity.is_some()
            && self.identity == identity_of(other)
            && self.identity != identity_of(&self.dir)
    }
}

/// `None` if nothing is there, or if its inode's number could be that of something since removed.
pub(crate) fn identity_of(path: &Path) -> Option<Identity> {
    Some(Identity::of(&path.symlink_metadata().ok()?)).filter(|found| found.born.is_some())
}

#[derive(Clone)]
pub(crate) struct Registry {
    connection: Arc<Connection>,
    lock_timeout: Duration,
}

impl Registry {
    pub(crate) fn of(vault: &Vault) -> Result<Self> {
        let store = vault.connection.store()?;
        store.home(PURPOSE)?;
        Ok(Self { connection: vault.connection.clone(), lock_timeout: store.lock_timeout })
    }

    pub(crate) fn home(&self) -> Result<Home> {
        self.connection.current_home(PURPOSE)
    }

    /// The sources, sorted by their paths in the vault.
    pub(crate) fn read(&self) -> Result<Vec<Source>> {
        Self::read_in(&self.home()?)
    }

    /// Whether there is a list that only the vault's key opens.
    pub(crate) fn is_sealed_in(home: &Home) -> bool {
        std::fs::read(home.sources_dir().join(FILE)).is_ok_and(|it| Seal::is_sealed_file(&it))
    }

    pub(crate) fn read_in(home: &Home) -> Result<Vec<Source>> {
        let path = home.sources_dir().join(FILE);
        let bytes = match home.read_file(&path) {
            Err(cause) if cause.kind() == ErrorKind::NotFound => return Ok(Vec::new()),
            read => read.map_err(Error::host(&path))?,
        };
        let parse = |error| Error::host(&path)(error);
        let found = serde_json::from_slice::<Contents<serde::de::IgnoredAny>>(&bytes)
            .map_err(parse)?
            .format;
        if found > FORMAT {
            return Err(Error::NewerFormat { found, supported: FORMAT });
        }
        let contents: Contents<Record> = serde_json::from_slice(&bytes).map_err(parse)?;
        contents.sources.into_iter().map(Record::into_source).collect()
    }

    pub(crate) fn edit<T>(&self, change: impl FnOnce(&mut Vec<Source>) -> Result<T>) -> Result<T> {
        let _lock = self.lock("list", "another command that changes the sources")?;
        let before = self.read()?;
        let mut sources = before.clone();
        let result = change(&mut sources)?;
        sources.sort_by(|a, b| (&a.path, &a.branch).cmp(&(&b.path, &b.branch)));
        if sources != before {
            let home = self.home()?;
            let (path, _owner) = (home.sources_dir().join(FILE), home.as_owner());
            let contents =
                Contents { format: FORMAT, sources: sources.iter().map(Record::of).collect() };
            let write = || home.write_file(&path, &serde_json::to_vec_pretty(&contents)?);
            write().map_err(Error::own_file(&path))?;
        }
        Ok(result)
    }

    /// Waits for a lock, which lasts until the file is dropped or the process ends.
    pub(crate) fn lock(&self, name: &str, holder: &str) -> Result<File> {
        let home = self.home()?;
        let (dir, started) = (home.sources_dir(), Instant::now());
        let (path, owner) = (dir.join(format!("{name}.lock")), home.as_owner());
        host::create_directories_durably(&dir).map_err(Error::own_file(&dir))?;
        let file = File::create(&path).map_err(Error::own_file(&path))?;
        drop(owner);
        loop {
            match file.try_lock() {
                Ok(()) => return Ok(file),
                Err(TryLockError::Error(cause)) => return Err(Error::host(&path)(cause)),
                Err(_) if started.elapsed() < self.lock_timeout => thread::sleep(POLL),
                Err(_) => return Err(Error::Busy { holder: Some(holder.into()) }),
            }
        }
    }
}

#[cfg(feature = "sync")]
impl Registry {
    /// The sources that have been backed up. A push must not fail over this list.
    pub(crate) fn sources_of(vault: &Vault) -> Vec<Source> {
        let sources = Self::of(vault).and_then(|registry| registry.read()).unwrap_or_default();
        sources.into_iter().filter(|source| source.backed_up.is_some()).collect()
    }

    /// Records that `remote` has each of `sent` as it was backed up then.
    pub(crate) fn note_push(vault: &Vault, remote: &str, sent: &[&Source]) -> Result<()> {
        if sent.is_empty() {
            return Ok(());
        }
        Self::of(vault)?.edit(|sources| {
            for source in sources {
                let then =
                    sent.iter().find(|it| (&it.dir, &it.path) == (&source.dir, &source.path));
                if let Some(LastBackup { seq, .. }) = then.and_then(|then| then.backed_up) {
                    source.pushed.retain(|push| push.remote != remote);
                    source.pushed.push(LastPush { remote: remote.into(), time: Time::now(), seq });
                    source.pushed.sort_by(|a, b| a.remote.cmp(&b.remote));
                }
            }
            Ok(())
        })
    }
}

#[derive(Serialize, Deserialize)]
struct Contents<T> {
    format: u32,
    sources: Vec<T>,
}

/// A [`Source`] as the file has it. It is a separate type to keep serde out of the public API.
#[derive(Serialize, Deserialize)]
struct Record {
    dir: Bytes,
    path: Bytes,
    branch: String,
    excludes: Vec<String>,
    exclude_files: Vec<Bytes>,
    exclude_caches: bool,
    one_file_system: bool,
    gitignore: bool,
    tags: Vec<String>,
    index: bool,
    /// The time, the seq and the number skipped.
    backed_up: Option<(Time, Seq, u64)>,
    /// The remote, the time and the seq.
    pushed: Vec<(String, Time, Seq)>,
    identity: Option<Identity>,
}

#[derive(Serialize, Deserialize)]
#[serde(transparent)]
struct Bytes(#[serde(with = "json_path")] PathBuf);

impl Record {
    fn of(source: &Source) -> Self {
        let source = source.clone();
        Self {
            dir: Bytes(source.dir),
            path: Bytes(os_str(source.path.as_bytes()).into()),
            branch: source.branch,
            excludes: source.excludes,
            exclude_files: source.exclude_files.into_iter().map(Bytes).collect(),
            exclude_caches: source.exclude_caches,
            one_file_system: source.one_file_system,
            gitignore: source.gitignore,
            tags: source.tags,
            index: source.index,
            backed_up: source.backed_up.map(|last| (last.time, last.seq, last.skipped)),
            pushed: source
                .pushed
                .into_iter()
                .map(|last| (last.remote, last.time, last.seq))
                .collect(),
            identity: source.identity,
        }
    }

    fn into_source(self) -> Result<Source> {
        let pushed =
            self.pushed.into_iter().map(|(remote, time, seq)| LastPush { remote, time, seq });
        Ok(Source {
            dir: self.dir.0,
            path: VaultPath::new(self.path.0.as_os_str().as_encoded_bytes())?,
            branch: self.branch,
            excludes: self.excludes,
            exclude_files: self.exclude_files.into_iter().map(|file| file.0).collect(),
            exclude_caches: self.exclude_caches,
            one_file_system: self.one_file_system,
            gitignore: self.gitignore,
            tags: self.tags,
            index: self.index,
            backed_up: self.backed_up.map(|(time, seq, skipped)| LastBackup { time, seq, skipped }),
            pushed: pushed.collect(),
            identity: self.identity,
        })
    }
}
