//! Finding the entry of a vault that a file of the host stands for.

use std::path::{Path, PathBuf};

use super::sources::{Registry, Source};
use crate::base::host::{VaultMount, resolve_mount_point};
use crate::open::Home;
use crate::{Location, Result, VaultOptions, VaultPath};

/// A file of the host, as the vault knows it. Neither need exist.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct HostEntry {
    /// Its path in the vault.
    pub path: VaultPath,
    /// What ties it to the vault, and so decides the branch.
    pub place: HostPlace,
}

/// What a [`HostEntry`] lies in.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum HostPlace {
    /// A source of backups, which are made on the branch of this name.
    #[non_exhaustive]
    Source {
        /// The branch that has the source's copy.
        branch: String,
    },
    /// The workspace in this directory.
    #[non_exhaustive]
    Workspace {
        /// Its directory.
        dir: PathBuf,
    },
    /// The mount on this directory.
    #[non_exhaustive]
    Mount {
        /// Its directory.
        dir: PathBuf,
    },
}

impl Location {
    /// The entry that `host_path` stands for, if that is in a source, a workspace or a mount of this
    /// vault. The innermost of them counts. This does not open the vault, so it misses the sources of an
    /// encrypted one.
    pub fn entry_at(&self, host_path: &Path) -> Option<HostEntry> {
        let sources = Registry::read_in(&Home::new(self.dir()).ok()?).unwrap_or_default();
        self.entry_among(&sources, host_path)
    }

    /// [`entry_at`](Self::entry_at) for each path. An encrypted vault that has sources is opened with
    /// `options`, to read their list.
    pub fn entries_at(
        &self,
        host_paths: &[&Path],
        options: &VaultOptions,
    ) -> Result<Vec<Option<HostEntry>>> {
        let home = Home::new(self.dir())?;
        let sources = match Registry::is_sealed_in(&home) {
            true => Registry::of(&options.open(self.dir())?)?.read(),
            false => Registry::read_in(&home),
        };
        let sources = sources.unwrap_or_default();
        Ok(host_paths.iter().map(|path| self.entry_among(&sources, path)).collect())
    }

    fn entry_among(&self, sources: &[Source], host_path: &Path) -> Option<HostEntry> {
        let vault = self.dir().canonicalize().ok()?;
        let mut mounts = VaultMount::all();
        mounts.retain(|mount| mount.vault == vault);
        // Looking at a host's path can wake a disk, or wait for a server.
        let is_tied = !sources.is_empty() || !mounts.is_empty();
        #[cfg(feature = "workspaces")]
        let is_tied = is_tied || Home::new(&vault).ok()?.workspaces_dir().exists();
        is_tied.then_some(())?;
        let top_at = |dir: &Path| {
            #[cfg(feature = "workspaces")]
            if crate::vault::marker::Marker::read(dir)
                .is_ok_and(|it| it.vault(dir).as_ref() == Some(&vault))
            {
                return Some((VaultPath::root(), HostPlace::Workspace { dir: dir.to_owned() }));
            }
            if mounts.iter().any(|mount| mount.dir == dir) {
                return Some((VaultPath::root(), HostPlace::Mount { dir: dir.to_owned() }));
            }
            let source = sources.iter().find(|source| source.dir == dir)?;
            Some((source.path.clone(), HostPlace::Source { branch: source.branch.clone() }))
        };
        let entry_at = |path: PathBuf| {
            let (dir, (top, place)) = path.ancestors().find_map(|dir| Some((dir, top_at(dir)?)))?;
            let inside = path.strip_prefix(dir).ok()?.as_os_str().as_encoded_bytes();
            Some(HostEntry { path: top.join(inside).ok()?, place })
        };
        // A symlink stands for itself if the vault has it, and otherwise for what it leads to.
        let absolute = std::path::absolute(host_path).ok()?;
        let itself = absolute.parent().zip(absolute.file_name());
        let itself = itself.and_then(|(dir, name)| Some(resolve_mount_point(dir).ok()?.join(name)));
        itself.and_then(entry_at).or_else(|| entry_at(resolve_mount_point(&absolute).ok()?))
    }
}
