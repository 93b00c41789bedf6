//! The vault's list of its workspaces. It names this host's paths, so it is a file in the vault's
//! directory, which is read without a lock and replaced whole under one.
//!
//! Locks are taken in this order: workspaces by id, the registry, the vault's writer.

use std::fs::{self, File, TryLockError};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::thread;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use crate::base::host::json_path;
use crate::base::host::{self, Identity, Stamp};
use crate::base::model::{Namespace, Seq, Time, WorkspaceId};
use crate::open::VaultOwner;
use crate::write::intake::MARKER;
use crate::{Error, Result, Vault};

const FILE: &str = "registry.json";
const FORMAT: u32 = 1;
const POLL: Duration = Duration::from_millis(4);
pub(super) const TRASH: &str = ".trash";

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Record {
    pub id: WorkspaceId,
    pub parent: Option<WorkspaceId>,
    pub is_root: bool,
    pub name: String,
    pub branch: String,
    /// Without symlinks. For one in the trash, where it was.
    #[serde(with = "json_path")]
    pub path: PathBuf,
    /// Of the directory.
    pub device: u64,
    pub identity: Identity,
    /// The last commit that it had all of. A lost manifest starts again from there.
    pub base: Seq,
    pub stage: Lifecycle,
    /// For one in the trash with uncommitted files, the time until which `gc` has promised to keep it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub kept_until: Option<Time>,
}

/// What was last set out to be done. It is written first, so after a kill only the host can say how
/// far that got.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Lifecycle {
    /// Its branch is to start at `fork`.
    Creating {
        fork: Seq,
    },
    Ready,
    /// By the removal of `with`, which is itself or an ancestor.
    Removed {
        with: WorkspaceId,
    },
    Deleting,
}

impl Record {
    /// The directory that it is in.
    pub(super) fn above(&self) -> &Path {
        self.path.parent().unwrap_or(&self.path)
    }

    /// Where it is put together.
    pub(super) fn staging_path(&self) -> PathBuf {
        self.above().join(format!("{MARKER}.{}", self.id))
    }

    pub(super) fn trash_path(&self) -> PathBuf {
        const MAX_NAME_LEN: usize = 255;
        let name = format!("{}-{}", self.id, self.name.replace('/', "_"));
        self.above().join(TRASH).join(&name[..name.floor_char_boundary(MAX_NAME_LEN)])
    }

    /// Takes the directory that is at `path` now for the workspace.
    pub(super) fn settle_at(&mut self, path: &Path) -> Result<()> {
        let found = path.symlink_metadata().map_err(Error::host(path))?;
        (self.device, self.identity) = (Stamp::of(&found).device, Identity::of(&found));
        (self.path, self.stage) = (path.to_owned(), Lifecycle::Ready);
        Ok(())
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Contents {
    format: u32,
    /// Where the markers say that the vault is.
    #[serde(with = "json_path")]
    pub vault: PathBuf,
    pub workspaces: Vec<Record>,
}

impl Contents {
    pub(super) fn get(&self, id: WorkspaceId) -> Result<&Record> {
        let found = self.workspaces.iter().find(|record| record.id == id);
        found.ok_or_else(|| Error::unknown(Namespace::Workspace, id))
    }

    pub(super) fn get_mut(&mut self, id: WorkspaceId) -> Result<&mut Record> {
        let found = self.workspaces.iter_mut().find(|record| record.id == id);
        found.ok_or_else(|| Error::unknown(Namespace::Workspace, id))
    }
}

#[derive(Debug, Clone)]
pub(super) struct Registry {
    /// The vault's directory, without symlinks.
    pub home: PathBuf,
    dir: PathBuf,
    lock_timeout: Duration,
    owner: Option<VaultOwner>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Access {
    Shared,
    Exclusive,
}

impl Registry {
    pub(super) fn of(vault: &Vault) -> Result<Self> {
        let store = vault.connection.store()?;
        let home = store.home("have workspaces")?;
        let (dir, lock_timeout) = (home.workspaces_dir(), store.lock_timeout);
        Ok(Self {
            home: home.dir.canonicalize().map_err(Error::host(&home.dir))?,
            dir,
            lock_timeout,
            owner: home.owner,
        })
    }

    pub(super) fn read(&self) -> Result<Contents> {
        #[derive(Deserialize)]
        struct Versioned {
            format: u32,
        }
        let path = self.dir.join(FILE);
        let bytes = match fs::read(&path) {
            Err(cause) if cause.kind() == ErrorKind::NotFound => {
                return Ok(Contents {
                    format: FORMAT,
                    vault: self.home.clone(),
                    workspaces: vec![],
                });
            }
            read => read.map_err(Error::host(&path))?,
        };
        if let Ok(Versioned { format: found }) = serde_json::from_slice(&bytes)
            && found > FORMAT
        {
            return Err(Error::NewerFormat { found, supported: FORMAT });
        }
        serde_json::from_slice(&bytes).map_err(Error::host(&path))
    }

    pub(super) fn begin(&self) -> Result<Session<'_>> {
        let lock = self.lock("registry", Access::Exclusive)?;
        let contents = self.read()?;
        Ok(Session { registry: self, saved: contents.clone(), contents, _lock: lock })
    }

    pub(super) fn edit<T>(&self, change: impl FnOnce(&mut Contents) -> Result<T>) -> Result<T> {
        let mut session = self.begin()?;
        let result = change(&mut session.contents)?;
        session.save().map(|()| result)
    }

    pub(super) fn manifest_path(&self, id: WorkspaceId) -> PathBuf {
        self.dir.join(format!("{id}.manifest"))
    }

    /// Waits for a lock, which ends with the returned file or with the process.
    pub(super) fn lock(&self, name: impl ToString, access: Access) -> Result<File> {
        let (name, started) = (name.to_string(), Instant::now());
        loop {
            match self.try_lock(&name, access)? {
                Some(lock) => return Ok(lock),
                None if started.elapsed() < self.lock_timeout => thread::sleep(POLL),
                None => {
                    return Err(Error::Busy { holder: Some("another workspace command".into()) });
                }
            }
        }
    }

    pub(super) fn try_lock(&self, name: impl ToString, access: Access) -> Result<Option<File>> {
        let _owner = self.owner.and_then(VaultOwner::act);
        host::create_directories_durably(&self.dir).map_err(Error::own_file(&self.dir))?;
        let path = self.lock_path(name);
        let file = File::create(&path).map_err(Error::own_file(&path))?;
        match if access == Access::Shared { file.try_lock_shared() } else { file.try_lock() } {
            Ok(()) => Ok(Some(file)),
            Err(TryLockError::WouldBlock) => Ok(None),
            Err(TryLockError::Error(cause)) => Err(Error::host(&path)(cause)),
        }
    }

    /// Removes what the vault keeps for a workspace that is not in the registry.
    pub(super) fn discard_files(&self, id: WorkspaceId) {
        let manifest = self.manifest_path(id);
        for path in [manifest.with_added_extension("next"), manifest, self.lock_path(id)] {
            // Left behind, they only take room.
            let _ = fs::remove_file(path);
        }
    }

    fn lock_path(&self, name: impl ToString) -> PathBuf {
        self.dir.join(name.to_string() + ".lock")
    }
}

/// The registry, under its lock. Dropping it loses what was not saved.
pub(super) struct Session<'a> {
    pub contents: Contents,
    registry: &'a Registry,
    saved: Contents,
    _lock: File,
}

impl Session<'_> {
    pub(super) fn save(&mut self) -> Result<()> {
        if self.contents == self.saved {
            return Ok(());
        }
        let _owner = self.registry.owner.and_then(VaultOwner::act);
        let path = self.registry.dir.join(FILE);
        let write = || host::replace_durably(&path, &serde_json::to_vec_pretty(&self.contents)?);
        write().map_err(Error::own_file(&path))?;
        let gone = self.saved.workspaces.iter().filter(|old| self.contents.get(old.id).is_err());
        gone.for_each(|old| self.registry.discard_files(old.id));
        self.saved = self.contents.clone();
        Ok(())
    }

    /// Its children pass to its parent.
    pub(super) fn forget(&mut self, id: WorkspaceId) {
        let parent = self.contents.get(id).ok().and_then(|record| record.parent);
        self.contents.workspaces.retain(|record| record.id != id);
        let children = self.contents.workspaces.iter_mut().filter(|it| it.parent == Some(id));
        children.for_each(|child| child.parent = parent);
    }
}
