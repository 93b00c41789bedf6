//! Where a vault is, which decides what an address means to it, and whether a place is its own.

use std::fs;
use std::path::{self, Path, PathBuf};
use std::sync::{Arc, OnceLock};

use vfs_backends::objects::{self, ObjectStore, StoreAddress, StoreOptions};

use super::Marker;
use crate::base::host::{Identity, host_name};
use crate::open::home::{CONTENTS, Home};
use crate::open::owner::OwnerGuard;
use crate::open::{ConnectOptions, Logins};
use crate::{Error, Result};

/// Opens the object store at an address.
pub(crate) type Opener =
    Arc<dyn Fn(&str, &StoreOptions) -> objects::Result<Arc<dyn ObjectStore>> + Send + Sync>;

#[derive(Clone)]
pub(crate) struct Site {
    pub home: Option<Home>,
    /// The URL of a shared vault.
    pub url: Option<String>,
    /// Replaces the built-in stores.
    pub opener: Option<Opener>,
    logins: Logins,
    /// What the server said of a shared vault's schema.
    identity: OnceLock<String>,
}

impl Site {
    pub(in crate::open) fn new(
        home: Option<Home>,
        url: Option<String>,
        connect: &ConnectOptions,
    ) -> Self {
        let (opener, logins) = (connect.opener.clone(), connect.logins.clone());
        Self { home, url, opener, logins, identity: OnceLock::new() }
    }

    /// The address as a vault keeps it. A directory is absolute, unless it is the one inside the
    /// vault's own, which moves with the vault.
    pub(crate) fn stored_form(&self, address: &str) -> Result<String> {
        let dir = match address.parse() {
            Ok(StoreAddress::Directory(dir)) => path::absolute(&dir).map_err(Error::host(&dir))?,
            Ok(other) => return Ok(other.to_string()),
            Err(_) if self.opener.is_some() => return Ok(address.into()),
            Err(error) => return Err(Error::InvalidInput(error.to_string())),
        };
        let dir = PathBuf::from_iter(dir.components());
        let problem = match self.home.as_ref().and_then(|home| inside(&dir, &home.dir)) {
            None => match dir.to_str() {
                Some(text) => return Ok(text.into()),
                None => "its path is not UTF-8",
            },
            Some(_) if self.is_shared() => "other machines cannot reach the vault's own directory",
            Some(name) if name == Path::new(CONTENTS) => return Ok(CONTENTS.into()),
            Some(_) => "inside the vault's own directory, the name must be `contents`",
        };
        Err(Error::InvalidInput(format!("{} cannot hold contents: {problem}", dir.display())))
    }

    pub(crate) fn full_form(&self, address: &str) -> String {
        self.inner_directory(address).map_or(address.into(), |dir| dir.display().to_string())
    }

    /// Where `address` is, if that is inside the vault's directory.
    pub(super) fn inner_directory(&self, address: &str) -> Option<PathBuf> {
        self.home.as_ref().filter(|_| address == CONTENTS).map(|home| home.dir.join(CONTENTS))
    }

    /// The directory at `address`, unless that is another kind of store.
    pub(super) fn directory(&self, address: &str) -> Option<PathBuf> {
        match (self.inner_directory(address), address.parse()) {
            _ if self.opener.is_some() => None,
            (Some(dir), _) | (None, Ok(StoreAddress::Directory(dir))) => Some(dir),
            _ => None,
        }
    }

    /// Refuses a directory that has files of the user's.
    pub(super) fn check_unused(&self, address: &str) -> Result<()> {
        let Some(dir) = self.directory(address) else { return Ok(()) };
        let names = fs::read_dir(&dir).into_iter().flatten().flatten().map(|it| it.file_name());
        let names = Vec::from_iter(names.filter(|name| name != "lost+found"));
        let problem = if dir.ancestors().skip(1).any(|above| above.join(".vfs-objects").is_dir()) {
            "it is inside another vault's place, or a remote"
        } else if names.is_empty() || names.iter().any(|name| name == ".vfs-objects") {
            return Ok(());
        } else {
            "it is not empty"
        };
        Err(Error::InvalidInput(format!("{} cannot hold contents: {problem}", dir.display())))
    }

    pub(super) fn open(
        &self,
        address: &str,
        create: bool,
    ) -> objects::Result<Arc<dyn ObjectStore>> {
        let (options, _owner) = (StoreOptions::new().create(create), self.as_owner());
        match (&self.opener, self.directory(address)) {
            (Some(opener), _) => opener(&self.full_form(address), &options),
            (None, Some(dir)) => StoreAddress::Directory(dir).open(&options),
            (None, None) => address.parse::<StoreAddress>()?.open(&options),
        }
    }

    pub(super) fn as_owner(&self) -> Option<OwnerGuard> {
        self.home.as_ref()?.as_owner()
    }

    pub(super) fn is_shared(&self) -> bool {
        self.url.is_some()
    }

    /// Where the vault is, for the message that another one gets.
    pub(super) fn name(&self) -> String {
        match (&self.url, &self.home) {
            (Some(url), _) => url.clone(),
            (None, Some(Home { dir, .. })) => {
                let path = dir.canonicalize().unwrap_or(dir.clone());
                format!("{}:{}", host_name().unwrap_or_default(), path.display())
            }
            (None, None) => String::new(),
        }
    }

    /// What tells this vault from a copy of it. For a shared vault that is its cluster, database and
    /// schema. Otherwise it is the directory's host and path, which outlast a restore, and its inode,
    /// which outlasts a rename. A vault on an engine of the caller's own has none.
    pub(super) fn identities(&self) -> Result<Vec<String>> {
        if let Some(url) = &self.url {
            let known = self.identity.get().cloned();
            let identity = known.map_or_else(|| self.logins.identify(url), Ok)?;
            return Ok(vec![self.identity.get_or_init(|| identity).clone()]);
        }
        let Some(Home { dir, .. }) = &self.home else { return Ok(Vec::new()) };
        let by_inode = dir.metadata().ok().and_then(|found| {
            let Identity { inode, born } = Identity::of(&found);
            let born = born?;
            Some(format!("inode {inode} born {}.{:09}", born.seconds(), born.nanos()))
        });
        Ok([self.name()].into_iter().chain(by_inode).collect())
    }

    pub(super) fn owns(&self, address: &str, marker: &Marker) -> Result<bool> {
        let mine = self.identities()?;
        Ok(self.inner_directory(address).is_some()
            || mine.is_empty() && marker.owners.is_empty()
            || mine.iter().any(|identity| marker.owners.contains(identity)))
    }

    pub(super) fn foreign(&self, address: &str, owner: String, is_copy: bool) -> Error {
        Error::ForeignContents { address: self.full_form(address), owner, is_copy }
    }
}

/// The rest of `path`, if it is in `dir`. Symlinks are resolved as far as `path` exists.
fn inside(path: &Path, dir: &Path) -> Option<PathBuf> {
    let resolve = |path: &Path| {
        let mut found = path.ancestors().filter_map(|it| Some((it, it.canonicalize().ok()?)));
        found.next().and_then(|(above, real)| Some(real.join(path.strip_prefix(above).ok()?)))
    };
    resolve(path)?.strip_prefix(resolve(dir)?).ok().map(Path::to_owned)
}
