//! Finding the vault to use when the user may not have named one.

use std::env;
use std::path::{Path, PathBuf};

use crate::base::host::VaultMount;
use crate::open::Home;
use crate::{Error, Result};

/// Where a vault is expected to be, and which rule chose that place. Finding a location neither
/// opens nor creates a vault.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Location {
    /// The caller or `VFS_VAULT` named it.
    Named(PathBuf),
    /// It was found from the nearest directory, at or above the current one, that holds a `.vfs`,
    /// is a workspace, or is itself a vault.
    Nearest(PathBuf),
    /// The current directory is in a mount of this vault, and no nearer directory leads to another.
    Mounted(PathBuf),
    /// `vfs/default` in the user's data directory. It may not exist yet.
    Default(PathBuf),
}

impl Location {
    /// The name of a vault's directory that serves its parent and everything below, as `.git` does.
    pub const DIR_NAME: &str = ".vfs";

    /// Tries in order: `given`, `VFS_VAULT`, the nearest vault, workspace or mount, and the user's
    /// default vault. Returns `None` if only the default is left and the user has no home
    /// directory.
    pub fn find(given: Option<&Path>) -> Result<Option<Self>> {
        if let Some(dir) = Self::named(given) {
            return Ok(Some(Self::Named(dir)));
        }
        // Fail if the current directory is unknown. Falling back to the default could send a write
        // to the wrong vault.
        let current = env::current_dir().map_err(Error::host(Path::new(".")))?;
        let mounts = VaultMount::all();
        let nearest = current.ancestors().find_map(|dir| {
            let mount = mounts.iter().rfind(|mount| mount.dir == dir);
            let mounted = mount.map(|mount| Ok(Self::Mounted(mount.vault.clone())));
            vault_of(dir).map(|found| found.map(Self::Nearest)).or(mounted)
        });
        let default = || Some(Self::Default(data_dir()?.join("vfs").join("default")));
        Ok(nearest.transpose()?.or_else(default))
    }

    /// Where a new vault goes: `given`, else `VFS_VAULT`, else `.vfs` in the current directory.
    pub fn for_new_vault(given: Option<&Path>) -> PathBuf {
        Self::named(given).unwrap_or_else(|| Self::DIR_NAME.into())
    }

    /// The vault's directory.
    pub fn dir(&self) -> &Path {
        let (Self::Named(dir) | Self::Nearest(dir) | Self::Mounted(dir) | Self::Default(dir)) =
            self;
        dir
    }

    fn named(given: Option<&Path>) -> Option<PathBuf> {
        given.map(Path::to_owned).or_else(|| variable("VFS_VAULT"))
    }
}

/// The vault that `dir` is a workspace of, holds as `.vfs`, or is itself.
fn vault_of(dir: &Path) -> Option<Result<PathBuf>> {
    let own = Some(dir.join(Location::DIR_NAME)).filter(|own| own.is_dir());
    #[cfg(feature = "workspaces")]
    if super::marker::is_in(dir) {
        return Some(super::marker::vault_of(dir).or_else(|error| own.ok_or(error)));
    }
    let is_vault = || Home::new(dir).and_then(|home| home.read_config()).is_ok();
    own.or_else(|| is_vault().then(|| dir.to_owned())).map(Ok)
}

/// The user's data directory, by the XDG base directory specification. A relative path is ignored.
fn data_dir() -> Option<PathBuf> {
    let in_home = || Some(env::home_dir().filter(|home| home.is_absolute())?.join(".local/share"));
    variable("XDG_DATA_HOME").filter(|dir| dir.is_absolute()).or_else(in_home)
}

fn variable(name: &str) -> Option<PathBuf> {
    env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from)
}
