//! Access to a workspace's directory. No path that is opened from here follows a symlink.

mod copies;
mod modes;

use std::io::{self, ErrorKind, Read};
use std::path::{Path, PathBuf};

pub(super) use copies::SAVED;

use crate::base::host::{self, Directory, FileSystem, Status, VaultMount, os_str};
use crate::base::model::{GlobalId, Kind, VaultPath, WorkspaceId};
use crate::open::Home;
use crate::write::access::Access;
use crate::write::intake::{self, MARKER};
use crate::{Error, Location, Result, Skipped};

/// Whether a name is never copied between a workspace and its branch. For example, the next command
/// would mistake a `.vfs` that came from a branch for the vault.
pub(super) fn is_reserved(name: &[u8]) -> bool {
    intake::is_reserved(name) || name == Location::DIR_NAME.as_bytes()
}

/// The path relative to the workspace's top directory.
pub(super) fn relative(path: &VaultPath) -> &[u8] {
    &path.as_bytes()[1..]
}

/// Runs `create`, and checks that the new entry has exactly this name.
///
/// Some file systems treat `a` and `A` as one name, or drop the dots at the end of a name. The next
/// scan would mistake either for a rename.
pub(super) fn create_exactly<T>(
    (dir, name): (&Directory, &[u8]),
    create: impl FnOnce() -> io::Result<T>,
) -> io::Result<T> {
    match create() {
        Err(cause) if cause.kind() == ErrorKind::AlreadyExists && !dir.lists(name)? => {
            Err(host::taken_by_a_twin())
        }
        created => created.and_then(|created| dir.undo_if_trimmed(name).map(|()| created)),
    }
}

/// A workspace's open directory, and what is known about its file system.
pub(super) struct Site {
    pub path: PathBuf,
    top: Directory,
    /// The device and inode of each of the vault's own directories, which may lie inside the workspace.
    pub vault_identities: Vec<(u64, u64)>,
    /// The device numbers of this vault's mounts inside the workspace.
    pub own_mounts: Vec<u64>,
    /// What the names of this workspace's temporary files start with.
    pub temp_prefix: Vec<u8>,
    pub access: Access,
    /// The file system of the workspace's top directory.
    pub file_system: FileSystem,
}

impl Site {
    pub(super) fn open(id: WorkspaceId, path: &Path, home: &Path) -> Result<Self> {
        let top = Directory::anchor(path).map_err(Error::host(path))?;
        let status = Status::of(&top).map_err(Error::host(path))?;
        let temp_prefix = format!("{MARKER}.{id}.").into_bytes();
        let is_inside =
            |it: &VaultMount| it.vault == home && it.dir.starts_with(path) && it.dir != path;
        let mounts = VaultMount::all().into_iter().filter(is_inside);
        let mounts = Vec::from_iter(mounts.map(|mount| mount.device));
        let home = Home::new(home)?;
        let mut access = Access::of(Some(&home))?;
        access
            .try_modes(&top, &[&temp_prefix, GlobalId::random()?.to_string().as_bytes()].concat());
        Ok(Self {
            path: path.to_owned(),
            top,
            vault_identities: home.own_identities(&home.read_config()?.0),
            own_mounts: mounts,
            temp_prefix,
            file_system: access.file_system(&status),
            access,
        })
    }

    pub(super) fn directory(&self, dir: &VaultPath) -> io::Result<Directory> {
        self.top.descend(if dir.is_root() { b"." } else { relative(dir) })
    }

    pub(super) fn cursor(&self) -> Cursor<'_> {
        Cursor { site: self, current: None }
    }

    /// A file's bytes, or a symlink's target.
    pub(super) fn open_content(&self, path: &VaultPath, kind: Kind) -> io::Result<Box<dyn Read>> {
        let mut cursor = self.cursor();
        let (dir, name) = cursor.locate(path)?;
        Ok(match kind {
            Kind::Symlink => Box::new(io::Cursor::new(dir.read_link(name)?)),
            _ => Box::new(dir.open_file(name)?),
        })
    }

    /// Reads up to `limit` bytes of a file.
    pub(super) fn start_of(&self, path: &VaultPath, limit: u64) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::new();
        self.open_content(path, Kind::File)?.take(limit).read_to_end(&mut bytes).map(|_| bytes)
    }

    pub(super) fn host_path(&self, path: &VaultPath) -> PathBuf {
        if path.is_root() { self.path.clone() } else { self.path.join(os_str(relative(path))) }
    }

    pub(super) fn failure(&self, path: &VaultPath, cause: io::Error) -> Error {
        Error::Host { path: self.host_path(path), cause }
    }

    pub(super) fn skipped(&self, path: &VaultPath, reason: impl ToString) -> Skipped {
        let host_path = Some(self.host_path(path));
        Skipped { path: path.clone(), host_path, reason: reason.to_string() }
    }
}

/// Opens the parent directories of a series of paths, and reuses the last one while it stays the
/// same.
pub(super) struct Cursor<'a> {
    site: &'a Site,
    current: Option<(VaultPath, Directory)>,
}

impl Cursor<'_> {
    /// Returns the open parent directory of `path`, and the last name in `path`.
    pub(super) fn locate<'p>(&mut self, path: &'p VaultPath) -> io::Result<(&Directory, &'p [u8])> {
        let (dir, name) = path.parent().zip(path.name()).unwrap_or((VaultPath::root(), b"."));
        let opened = match self.current.take().filter(|(current, _)| *current == dir) {
            Some(opened) => opened,
            None => self.site.directory(&dir).map(|opened| (dir, opened))?,
        };
        Ok((&self.current.insert(opened).1, name))
    }
}
