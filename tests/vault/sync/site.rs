//! A bare repository, and vaults that use it.

use std::ops::Deref;
use std::path::{Path, PathBuf};

use vfs_core::*;

pub use super::repository::LOG;
use super::repository::Repository;
use crate::fixture::*;

pub struct Site(Repository);

/// A vault, its actor and its remote.
pub struct Peer {
    pub vault: Vault,
    pub actor: Actor,
    pub url: String,
}

impl Site {
    pub fn new() -> Self {
        Self::with_format("sha1")
    }

    pub fn with_format(format: &str) -> Self {
        Self(Repository::new(format))
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.dir.path().join(name)
    }

    pub fn peer(&self, name: &str) -> Peer {
        self.peer_with(name, VaultOptions::new())
    }

    pub fn peer_with(&self, name: &str, options: VaultOptions) -> Peer {
        self.adopt(name, options.index("none").create(self.path(name)).unwrap())
    }

    pub fn adopt(&self, name: &str, vault: Vault) -> Peer {
        let actor = Actor::generate(name).unwrap();
        vault.use_actor(&actor).unwrap();
        vault.configure("durability", Some("relaxed")).unwrap();
        Peer { vault, actor, url: self.url.clone() }
    }

    pub fn try_clone(&self, name: &str, options: &CloneOptions) -> Result<(Vault, SyncReport)> {
        VaultOptions::new().index("none").clone_remote(&self.url, self.path(name), options)
    }

    pub fn clone(&self, name: &str) -> Peer {
        self.adopt(name, self.try_clone(name, &CloneOptions::new()).unwrap().0)
    }

    pub fn refs(&self, folder: &str) -> Vec<String> {
        self.git(&["for-each-ref", "--format=%(refname)", folder]).lines().map(Into::into).collect()
    }

    /// The files of the commit at a ref.
    pub fn files(&self, at: &str) -> Vec<(String, Vec<u8>)> {
        let read = |path: &str| self.git_with(&["cat-file", "blob", &format!("{at}:{path}")], b"");
        let paths = self.git(&["ls-tree", "-r", "--name-only", at]);
        paths.lines().map(|path| (path.into(), read(path))).collect()
    }

    pub fn hook(&self, name: &str, script: &str) -> PathBuf {
        use std::os::unix::fs::PermissionsExt;
        let path = Path::new(&self.url).join("hooks").join(name);
        put(&path, format!("#!/bin/sh\n{script}\n"));
        std::fs::set_permissions(&path, PermissionsExt::from_mode(0o755)).unwrap();
        path
    }
}

impl Deref for Site {
    type Target = Repository;

    fn deref(&self) -> &Repository {
        &self.0
    }
}

impl Peer {
    pub fn try_send(&self) -> Result<SyncReport> {
        self.push(&self.url, &self.actor, &SyncOptions::new())
    }

    pub fn try_take(&self) -> Result<SyncReport> {
        self.pull(&self.url, &SyncOptions::new())
    }

    #[track_caller]
    pub fn send(&self) -> SyncReport {
        self.try_send().unwrap()
    }

    #[track_caller]
    pub fn take(&self) -> SyncReport {
        self.try_take().unwrap()
    }

    pub fn on(&self, branch: &str) -> Vault {
        self.on_branch(branch).unwrap()
    }

    pub fn branch_names(&self) -> Vec<String> {
        self.view().unwrap().branches().unwrap().into_iter().map(|branch| branch.name).collect()
    }

    pub fn commits(&self) -> u64 {
        self.view().unwrap().stats().unwrap().commits
    }

    pub fn head(&self) -> GlobalId {
        self.view().unwrap().log().next().unwrap().unwrap().id
    }

    /// Returns the text of each version of a file, oldest first. A version that has no content
    /// gives the name of its action instead.
    pub fn versions(&self, path: &str) -> Vec<String> {
        let view = self.view().unwrap();
        let text = |version: FileVersion| match view.open_version(path, version.version) {
            Ok(file) => std::io::read_to_string(file).unwrap(),
            Err(_) => version.action.name().into(),
        };
        let mut all: Vec<_> =
            view.versions(path).unwrap().map(|found| text(found.unwrap())).collect();
        all.reverse();
        all
    }

    pub fn free_space(&self) {
        self.prune(&PruneOptions::new().keep(1)).unwrap();
        self.gc(&GcOptions::new()).unwrap();
    }
}

impl Deref for Peer {
    type Target = Vault;

    fn deref(&self) -> &Vault {
        &self.vault
    }
}

/// `name: update` for each name in a report.
pub fn updates(report: &SyncReport) -> Vec<String> {
    report.updates.iter().map(|found| format!("{}: {}", found.name, found.update.name())).collect()
}

/// Asserts that two vaults' branches are sound and equal, including times and tag colours.
#[track_caller]
pub fn assert_alike(a: &Vault, b: &Vault) {
    let [left, right] = [a, b].map(|vault| {
        assert_sound(vault);
        let view = vault.view().unwrap();
        let entries = view.walk("/").unwrap().skip(1).map(Result::unwrap);
        let times: Vec<_> = entries.map(|entry| (entry.created, entry.modified)).collect();
        (tree(&view).unwrap(), times, view.all_tags().unwrap())
    });
    assert_eq!(left, right);
}
