//! Temporary work trees, in which git sees a branch's files under the branch's attributes.
//!
//! The repository's own work tree would not do. Its attributes may differ from the branch's, and a
//! filter may look at the file that its path names.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::process::Command;

use tempfile::TempDir;

use super::attributes::{self, AttributeFiles};
use super::program::Program;
use crate::base::host::os_str;
use crate::base::model::VaultPath;
use crate::read::view::View;
use crate::write::intake::above;
use crate::{Error, Result};

const PREFIX: &str = "promote-";
/// A scratch directory gets a file of this name once its creator holds its lock. Until then, an
/// unlocked directory is not abandoned.
const LOCKED: &str = "locked";

/// One promotion's private directory. If possible it is inside the vault's directory, which already
/// holds the same plaintext. An encrypted vault's is in memory.
pub(super) struct Scratch {
    dir: TempDir,
    _lock: File,
}

impl Scratch {
    pub(super) fn new(view: &View) -> Result<Self> {
        if view.store.seal.is_on() {
            if cfg!(not(target_os = "linux")) {
                let reason =
                    "only Linux has a directory in memory, for git's work on an encrypted vault";
                return Err(Error::Unsupported(reason.into()));
            }
            let memory = Path::new(vfs_search::internal::MEMORY_DIR);
            remove_abandoned(memory);
            return Self::new_in(memory).map_err(Error::host(memory));
        }
        let home = view.store.home.as_ref().map(|home| &home.dir);
        home.into_iter().for_each(|home| remove_abandoned(home));
        let in_vault = home.and_then(|home| Self::new_in(home).ok());
        let elsewhere = std::env::temp_dir();
        in_vault.map_or_else(|| Self::new_in(&elsewhere).map_err(Error::host(&elsewhere)), Ok)
    }

    fn new_in(parent: &Path) -> io::Result<Self> {
        let dir = tempfile::Builder::new().prefix(PREFIX).tempdir_in(parent)?;
        // This fails on a file system without modes, where nothing can be private anyway.
        let _ = crate::base::host::make_private(dir.path());
        let lock = File::open(dir.path())?;
        lock.lock()?;
        File::create(dir.path().join(LOCKED))?;
        Ok(Self { dir, _lock: lock })
    }

    /// Creates a work tree with an empty index, and with the attribute files that apply to `paths`.
    pub(super) fn tree<'a>(
        &self,
        files: &AttributeFiles,
        paths: impl Iterator<Item = &'a VaultPath>,
    ) -> Result<ScratchTree> {
        let dirs: BTreeSet<_> = paths.flat_map(above).chain([VaultPath::root()]).collect();
        let make = || {
            let holder = tempfile::tempdir_in(self.dir.path())?;
            let tree = ScratchTree { top: holder.path().join("tree"), holder, dirs };
            fs::create_dir(&tree.top)?;
            for (dir, text) in files.iter().filter(|(dir, _)| tree.dirs.contains(dir)) {
                fs::create_dir_all(tree.host_path(dir))?;
                fs::write(tree.host_path(dir).join(attributes::FILE_NAME), text)?;
            }
            Ok(tree)
        };
        make().map_err(Error::own_file(self.dir.path()))
    }

    /// A path at which there is no index.
    pub(super) fn no_index(&self) -> PathBuf {
        self.dir.path().join("index")
    }
}

/// Removes what killed promotions have left.
fn remove_abandoned(home: &Path) {
    let entries = fs::read_dir(home).into_iter().flatten().flatten();
    for entry in entries.filter(|it| it.file_name().to_string_lossy().starts_with(PREFIX)) {
        let dir = entry.path();
        if dir.join(LOCKED).exists() && File::open(&dir).is_ok_and(|it| it.try_lock().is_ok()) {
            // The next promotion tries again.
            let _ = fs::remove_dir_all(dir);
        }
    }
}

pub(super) struct ScratchTree {
    holder: TempDir,
    top: PathBuf,
    /// Every directory above the paths that this tree was made for.
    dirs: BTreeSet<VaultPath>,
}

impl ScratchTree {
    pub(super) fn git(&self, program: &Program) -> Command {
        program.command_in(&self.top, &self.holder.path().join("index"))
    }

    pub(super) fn host_path(&self, path: &VaultPath) -> PathBuf {
        self.top.join(os_str(relative(path)))
    }

    pub(super) fn create(&self, path: &VaultPath) -> io::Result<File> {
        let host_path = self.host_path(path);
        host_path.parent().map(fs::create_dir_all).transpose()?;
        // An attribute file may exist already. Any other name is taken only if the file system
        // ignores case and another file differs from this one in case alone.
        let is_attributes = path.name() == Some(attributes::FILE_NAME.as_bytes());
        File::options()
            .write(true)
            .create_new(!is_attributes)
            .create(true)
            .truncate(true)
            .open(host_path)
    }

    /// Adds a symlink to each entry of `work_tree` that this tree lacks, so that a filter can find
    /// scripts and keys by relative paths. Create no file in the tree after this, since its path
    /// might lead through a symlink into the real work tree.
    pub(super) fn link_to(&self, work_tree: &Path) -> io::Result<()> {
        let work_tree = std::path::absolute(work_tree)?;
        for dir in &self.dirs {
            let entries = fs::read_dir(work_tree.join(os_str(relative(dir)))).into_iter().flatten();
            for entry in entries.flatten().filter(|it| it.file_name() != attributes::FILE_NAME) {
                // It fails if the name is taken, or the file system has no symlinks.
                let _ = symlink(entry.path(), self.host_path(dir).join(entry.file_name()));
            }
        }
        Ok(())
    }
}

/// The path as git writes it, without the leading slash.
pub(super) fn relative(path: &VaultPath) -> &[u8] {
    &path.as_bytes()[1..]
}

/// The input for git's `-z --stdin`.
pub(super) fn path_list<'a>(paths: impl Iterator<Item = &'a VaultPath>) -> Vec<u8> {
    paths.flat_map(|path| relative(path).iter().chain(b"\0")).copied().collect()
}
