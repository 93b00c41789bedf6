//! The registry: the vault's list of its workspaces.
//!
//! The list holds paths on this host, so it is a file in the vault's directory and not part of the
//! store. Readers take no lock. A writer locks the file and replaces it atomically.
//!
//! The lock order is: workspaces by id, then the registry, then the vault's writer lock.

use std::fs::{self, File, TryLockError};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::thread;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use crate::base::host::json_path;
use crate::base::host::{self, Identity, Stamp};
use crate::base::model::{Namespace, Seq, Time, WorkspaceId};
use crate::open::{Home, VaultOwner};
use crate::write::intake::MARKER;
use crate::{Error, Result, Vault};

const PURPOSE: &str = "have workspaces";
const FILE: &str = "registry.json";
const FORMAT: u32 = 1;
const POLL: Duration = Duration::from_millis(4);
pub(super) const TRASH: &str = ".trash";

/// One workspace in the registry.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Record {
    pub id: WorkspaceId,
    pub parent: Option<WorkspaceId>,
    pub is_root: bool,
    pub name: String,
    pub branch: String,
    /// The canonical path of the directory. For a workspace in the trash, the path before its
    /// removal.
    #[serde(with = "json_path")]
    pub path: PathBuf,
    /// The directory's device number. With `identity`, it tells a moved directory from a copy.
    pub device: u64,
    pub identity: Identity,
    /// The last commit that the manifest matched exactly. A lost manifest is rebuilt from it.
    pub base: Seq,
    pub stage: Lifecycle,
    /// The time until which `gc` has promised to keep a removed workspace with uncommitted files.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub kept_until: Option<Time>,
}

/// The last operation that was started on a workspace. A creation, removal or deletion is recorded
/// before the directory changes, so after a crash only the file system shows how far it got.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Lifecycle {
    /// The workspace is being created, and its branch will start at `fork`.
    Creating {
        fork: Seq,
    },
    Ready,
    /// The workspace went to the trash when `with` was removed. `with` is its own id or an
    /// ancestor's.
    Removed {
        with: WorkspaceId,
    },
    Deleting,
}

impl Record {
    /// The directory that contains the workspace.
    pub(super) fn parent_dir(&self) -> &Path {
        self.path.parent().unwrap_or(&self.path)
    }

    /// The hidden directory in which a new workspace is filled.
    pub(super) fn hidden_path(&self) -> PathBuf {
        self.parent_dir().join(format!("{MARKER}.{}", self.id))
    }

    pub(super) fn trash_path(&self) -> PathBuf {
        const MAX_NAME_LEN: usize = 255;
        let name = format!("{}-{}", self.id, self.name.replace('/', "_"));
        self.parent_dir().join(TRASH).join(&name[..name.floor_char_boundary(MAX_NAME_LEN)])
    }

    /// Records the directory that is now at `path` as this workspace, and marks the workspace
    /// ready.
    pub(super) fn register_at(&mut self, path: &Path) -> Result<()> {
        let found = path.symlink_metadata().map_err(Error::host(path))?;
        (self.device, self.identity) = (Stamp::of(&found).device, Identity::of(&found));
        (self.path, self.stage) = (path.to_owned(), Lifecycle::Ready);
        Ok(())
    }
}

/// The registry file.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Contents {
    format: u32,
    /// The vault's path when the markers were last written. If the vault has moved, they are stale.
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
    /// The canonical path of the vault's directory.
    pub home: PathBuf,
    dir: PathBuf,
    lock_timeout: Duration,
    owner: Option<VaultOwner>,
    vault: Vault,
}

/// Where a workspace's manifest is kept.
pub(super) struct ManifestFile<'a> {
    pub path: PathBuf,
    pub registry: &'a Registry,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum LockMode {
    Shared,
    Exclusive,
}

impl Registry {
    pub(super) fn of(vault: &Vault) -> Result<Self> {
        let store = vault.connection.store()?;
        let home = store.home(PURPOSE)?;
        let (dir, lock_timeout) = (home.workspaces_dir(), store.lock_timeout);
        Ok(Self {
            home: home.dir.canonicalize().map_err(Error::host(&home.dir))?,
            dir,
            lock_timeout,
            owner: home.owner,
            vault: vault.clone(),
        })
    }

    pub(super) fn current_home(&self) -> Result<Home> {
        self.vault.connection.current_home(PURPOSE)
    }

    pub(super) fn read(&self) -> Result<Contents> {
        #[derive(Deserialize)]
        struct Versioned {
            format: u32,
        }
        let path = self.dir.join(FILE);
        let bytes = match self.current_home()?.read_file(&path) {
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

    pub(super) fn begin(&self) -> Result<LockedRegistry<'_>> {
        let lock = self.lock("registry", LockMode::Exclusive)?;
        let contents = self.read()?;
        Ok(LockedRegistry { registry: self, saved: contents.clone(), contents, _lock: lock })
    }

    pub(super) fn edit<T>(&self, change: impl FnOnce(&mut Contents) -> Result<T>) -> Result<T> {
        let mut locked = self.begin()?;
        let result = change(&mut locked.contents)?;
        locked.save().map(|()| result)
    }

    pub(super) fn manifest_file(&self, id: WorkspaceId) -> ManifestFile<'_> {
        ManifestFile { path: self.dir.join(format!("{id}.manifest")), registry: self }
    }

    /// Waits for a file lock. The lock is released when the returned file is dropped or the process
    /// ends.
    pub(super) fn lock(&self, name: impl ToString, mode: LockMode) -> Result<File> {
        let (name, started) = (name.to_string(), Instant::now());
        loop {
            match self.try_lock(&name, mode)? {
                Some(lock) => return Ok(lock),
                None if started.elapsed() < self.lock_timeout => thread::sleep(POLL),
                None => {
                    return Err(Error::Busy { holder: Some("another workspace command".into()) });
                }
            }
        }
    }

    pub(super) fn try_lock(&self, name: impl ToString, mode: LockMode) -> Result<Option<File>> {
        let _owner = self.owner.and_then(VaultOwner::act);
        host::create_directories_durably(&self.dir).map_err(Error::own_file(&self.dir))?;
        let path = self.lock_path(name);
        let file = File::create(&path).map_err(Error::own_file(&path))?;
        match if mode == LockMode::Shared { file.try_lock_shared() } else { file.try_lock() } {
            Ok(()) => Ok(Some(file)),
            Err(TryLockError::WouldBlock) => Ok(None),
            Err(TryLockError::Error(cause)) => Err(Error::host(&path)(cause)),
        }
    }

    /// Removes the manifest and the lock file of a workspace that is not in the registry.
    pub(super) fn discard_files(&self, id: WorkspaceId) {
        let manifest = self.manifest_file(id).path;
        for path in [manifest.with_added_extension("next"), manifest, self.lock_path(id)] {
            // A file that cannot be removed only wastes space.
            let _ = fs::remove_file(path);
        }
    }

    fn lock_path(&self, name: impl ToString) -> PathBuf {
        self.dir.join(name.to_string() + ".lock")
    }
}

/// The registry, locked for editing. Dropping this discards any change that was not saved.
pub(super) struct LockedRegistry<'a> {
    pub contents: Contents,
    registry: &'a Registry,
    saved: Contents,
    _lock: File,
}

impl LockedRegistry<'_> {
    pub(super) fn save(&mut self) -> Result<()> {
        if self.contents == self.saved {
            return Ok(());
        }
        let _owner = self.registry.owner.and_then(VaultOwner::act);
        let path = self.registry.dir.join(FILE);
        let home = self.registry.current_home()?;
        let write = || home.write_file(&path, &serde_json::to_vec_pretty(&self.contents)?);
        write().map_err(Error::own_file(&path))?;
        let gone = self.saved.workspaces.iter().filter(|old| self.contents.get(old.id).is_err());
        gone.for_each(|old| self.registry.discard_files(old.id));
        self.saved = self.contents.clone();
        Ok(())
    }

    /// Removes a workspace from the registry. Its children become children of its parent.
    pub(super) fn forget(&mut self, id: WorkspaceId) {
        let parent = self.contents.get(id).ok().and_then(|record| record.parent);
        self.contents.workspaces.retain(|record| record.id != id);
        let children = self.contents.workspaces.iter_mut().filter(|it| it.parent == Some(id));
        children.for_each(|child| child.parent = parent);
    }
}
