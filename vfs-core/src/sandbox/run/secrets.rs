//! The files and variables through which a command could reach the vault.

use std::env;
use std::path::{Path, PathBuf};
use std::process::Command;

use super::RunOptions;
use crate::base::host::{VaultMount, user_config_dir};
use crate::storage::rows::schema::REMOTES;
use crate::{Error, Result, Vault};

const VARIABLE_PREFIXES: [&str; 3] = ["VFS_", "AWS_", "PG"];
/// The variables that name a file or directory with a key in it.
const NAMING_VARIABLES: [&str; 8] = [
    "VFS_KEY_FILE",
    "VFS_KEYS",
    "PGPASSFILE",
    "PGSERVICEFILE",
    "PGSSLKEY",
    "AWS_SHARED_CREDENTIALS_FILE",
    "AWS_CONFIG_FILE",
    "AWS_WEB_IDENTITY_TOKEN_FILE",
];
/// Where the keys of databases, buckets and git remotes usually are, in the home directory.
const IN_HOME: [&str; 6] =
    [".pgpass", ".pg_service.conf", ".postgresql", ".aws", ".ssh", ".git-credentials"];

/// Keeps the command from inheriting them. Those that its caller has set on it stay.
pub(super) fn remove_variables(command: &mut Command) {
    for (name, _) in env::vars_os() {
        let is_secret =
            VARIABLE_PREFIXES.iter().any(|it| name.as_encoded_bytes().starts_with(it.as_bytes()));
        if is_secret && command.get_envs().all(|(own, _)| own != name) {
            command.env_remove(name);
        }
    }
}

/// The paths to hide, without symlinks. None is inside another.
pub(super) fn paths(vault: &Vault, options: &RunOptions) -> Result<Vec<PathBuf>> {
    let (store, session) = vault.connection.read()?;
    let home = &store.home("be mounted")?.dir;
    let mut paths =
        Vec::from_iter(NAMING_VARIABLES.into_iter().filter_map(env::var_os).map(PathBuf::from));
    paths.extend(env::home_dir().into_iter().flat_map(|home| IN_HOME.map(|name| home.join(name))));
    paths.extend(user_config_dir().map(|dir| dir.join("keys")));

    let mut addresses = vec![store.contents_address()];
    for row in session.rows(&REMOTES, &()) {
        addresses.push(row?.1.address);
    }
    let dirs = addresses
        .iter()
        .map(|address| Path::new(address.strip_prefix("file://").unwrap_or(address)));
    paths.extend(dirs.filter(|dir| dir.is_absolute()).map(Path::to_owned));
    #[cfg(feature = "workspaces")]
    paths.extend(
        vault.workspaces()?.into_iter().filter(|it| it.branch != vault.branch()).map(|it| it.dir),
    );
    let mut paths = Vec::from_iter(paths.into_iter().filter_map(|path| path.canonicalize().ok()));
    // A passphrase may come from a pipe or a terminal, which holds nothing.
    paths.retain(|path| path.is_dir() || path.is_file());

    let home = home.canonicalize().map_err(Error::host(home))?;
    paths.extend(VaultMount::all().into_iter().filter(|it| it.vault == home).map(|it| it.dir));
    paths.push(home);
    for path in &options.hidden {
        paths.push(existing(path)?);
    }
    paths.sort();
    paths.dedup_by(|inner, outer| inner.starts_with(outer));
    Ok(paths)
}

/// A path that the caller gave, without symlinks.
pub(super) fn existing(path: &Path) -> Result<PathBuf> {
    path.canonicalize().map_err(|cause| Error::InvalidInput(format!("{}: {cause}", path.display())))
}
