//! The files and variables through which a command could reach the vault.

use std::env;
use std::path::{Path, PathBuf};
use std::process::Command;

use super::RunOptions;
use crate::base::host::{Mount, VaultMount, os_str, user_config_dir};
use crate::storage::rows::schema::REMOTES;
use crate::{Error, Result, Vault};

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
const IN_HOME: [&str; 9] = [
    ".pgpass",
    ".pg_service.conf",
    ".postgresql",
    ".aws",
    ".ssh",
    ".netrc",
    ".git-credentials",
    ".config/git/credentials",
    ".config/gh",
];

/// Keeps the command from inheriting them. Those that its caller has set on it stay.
pub(super) fn remove_variables(command: &mut Command) {
    for (name, _) in env::vars_os() {
        let is_secret = match name.as_encoded_bytes() {
            // Those of PostgreSQL that can hold a secret have no underscore.
            [b'P', b'G', rest @ ..] => !rest.contains(&b'_'),
            name => name.starts_with(b"VFS_") || name.starts_with(b"AWS_"),
        };
        if is_secret && command.get_envs().all(|(own, _)| own != name) {
            command.env_remove(name);
        }
    }
}

/// The paths to hide, without symlinks. None is inside another.
pub(super) fn paths(vault: &Vault, options: &RunOptions) -> Result<Vec<PathBuf>> {
    let (store, session) = vault.connection.read()?;
    let home = &store.home("be mounted")?.dir;
    let mut paths = key_files(store.config.url.as_deref().unwrap_or_default());

    let mut addresses = vec![store.contents_address()];
    for row in session.rows(&REMOTES, &()) {
        addresses.push(row?.1.address);
    }
    let dirs = addresses
        .iter()
        .map(|address| Path::new(address.strip_prefix("file://").unwrap_or(address)));
    paths.extend(dirs.filter(|dir| dir.is_absolute()).map(Path::to_owned));
    #[cfg(feature = "workspaces")]
    paths.extend(vault.workspace_dirs_of_other_branches()?);
    let mut paths = Vec::from_iter(paths.into_iter().filter_map(|path| path.canonicalize().ok()));
    // A passphrase may come from a pipe or a terminal, which holds nothing.
    paths.retain(|path| path.is_dir() || path.is_file());

    let home = home.canonicalize().map_err(Error::host(home))?;
    paths.extend(VaultMount::all().into_iter().filter(|it| it.vault == home).map(|it| it.dir));
    paths.push(home);
    for path in &options.hidden {
        paths.push(existing(path)?);
    }
    let mounts = Mount::all();
    paths.extend(Vec::from_iter(paths.iter().flat_map(|path| Mount::other_paths(&mounts, path))));
    paths.sort();
    paths.dedup_by(|inner, outer| inner.starts_with(outer));
    Ok(paths)
}

/// Where keys may be, for a vault with this database URL.
fn key_files(url: &str) -> Vec<PathBuf> {
    let home = env::home_dir().unwrap_or_default();
    let named = NAMING_VARIABLES.into_iter().filter_map(env::var_os).map(PathBuf::from);
    let mut paths = Vec::from_iter(
        named.map(|path| path.strip_prefix("~").map_or(path.clone(), |it| home.join(it))),
    );
    paths.extend(IN_HOME.map(|name| home.join(name)).into_iter().filter(|path| path.is_absolute()));
    paths.extend(user_config_dir().map(|dir| dir.join("keys")));
    let parameters = url.split(['?', '&']).filter_map(|pair| pair.split_once('='));
    paths.extend(
        parameters
            .filter(|(name, _)| ["passfile", "sslkey"].contains(name))
            .map(|it| decoded(it.1)),
    );
    // Tools that manage dotfiles put symlinks there.
    let inside = paths.iter().filter_map(|dir| dir.read_dir().ok()).flatten().flatten();
    let links = Vec::from_iter(
        inside.map(|entry| entry.path()).filter(|it| it.is_symlink() && it.is_file()),
    );
    [paths, links].concat()
}

/// A path from a URL.
fn decoded(text: &str) -> PathBuf {
    let mut pieces = text.split('%');
    let mut bytes = Vec::from(pieces.next().unwrap_or_default());
    for piece in pieces {
        match piece
            .split_at_checked(2)
            .and_then(|(hex, rest)| Some((u8::from_str_radix(hex, 16).ok()?, rest)))
        {
            Some((byte, rest)) => bytes.extend([byte].into_iter().chain(rest.bytes())),
            None => bytes.extend(format!("%{piece}").bytes()),
        }
    }
    os_str(&bytes).into()
}

/// A path that the caller gave, without symlinks.
pub(super) fn existing(path: &Path) -> Result<PathBuf> {
    path.canonicalize().map_err(|cause| Error::InvalidInput(format!("{}: {cause}", path.display())))
}
