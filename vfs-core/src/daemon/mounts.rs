//! The daemon's mounts, and what they do around each client's transaction.

use std::path::Path;
use std::sync::{Arc, Mutex};

use super::messages::{Author, MountRequest, Mounted};
use crate::base::host;
use crate::base::model::Label;
use crate::base::parallel::lock;
use crate::mount::{Closing, Mount, MountSpec};
use crate::{Error, Result, Vault};

#[derive(Default)]
pub(super) struct Mounts(Mutex<Vec<Arc<Mount>>>);

impl Mounts {
    pub(super) fn mount(&self, vault: &Vault, request: MountRequest) -> Result<Mounted> {
        let MountRequest { dir, branch, at, read_only, allow_other, message, actor } = request;
        if !dir.is_absolute() {
            return Err(Error::InvalidInput(format!("{}: not an absolute path", dir.display())));
        }
        let dir = host::resolve_mount_point(&dir)?;
        // An earlier mount here that was unmounted from outside vfs may still have changes to
        // commit.
        if let Some(earlier) = self.at(&dir).filter(|mount| !mount.is_attached()) {
            earlier.close(Closing::EvenIfBusy)?;
        }
        let mut vault = vault.clone();
        if let Some(Author { label, id }) = actor {
            vault.context.actor = Some((Label::new("actor", &label)?.as_str().into(), id.parse()?));
        }
        let allow_other = allow_other.unwrap_or_default();
        let mount =
            Mount::start(&vault, dir, MountSpec { branch, at, read_only, allow_other, message })?;
        let mounted = describe(&mount);
        lock(&self.0).push(Arc::new(mount));
        Ok(mounted)
    }

    pub(super) fn unmount(&self, dir: &Path, force: bool) -> Result<()> {
        let missing = || Error::Daemon(format!("{}: no vault is mounted there", dir.display()));
        let closing = if force { Closing::InAnyCase } else { Closing::Gently };
        self.at(dir).ok_or_else(missing)?.close(closing)
    }

    /// Closes every mount, the latest first, since a later mount may be inside an earlier one.
    pub(super) fn close_all(&self, force: bool) -> Result<()> {
        let closing = if force { Closing::InAnyCase } else { Closing::EvenIfBusy };
        if !force {
            // Commit everything before unmounting anything, so that a failed commit leaves every
            // mount in place.
            self.all().iter().try_for_each(|mount| mount.commit_all())?;
        }
        let closed: Vec<_> = self.all().iter().rev().map(|mount| mount.close(closing)).collect();
        closed.into_iter().collect()
    }

    pub(super) fn list(&self) -> Vec<Mounted> {
        self.all().iter().map(|mount| describe(mount)).collect()
    }

    pub(super) fn have_changes(&self) -> bool {
        self.all().iter().any(|mount| mount.has_changes())
    }

    /// Commits the files that programs have closed. A failed commit does not block the client,
    /// which may be about to free the space that the commit needs.
    pub(super) fn commit_closed_files(&self, gives_up: impl Fn() -> bool) -> Result<()> {
        self.all().iter().try_for_each(|mount| mount.commit_closed_files(&gives_up))
    }

    /// Keeps a `gc` from taking content that only an open file still needs.
    pub(super) fn protect_open_files(&self) {
        self.all().iter().for_each(|mount| mount.protect_open_files());
    }

    /// Makes the mounts show what a client has just committed.
    pub(super) fn refresh(&self) {
        self.all().iter().for_each(|mount| mount.refresh());
    }

    fn at(&self, dir: &Path) -> Option<Arc<Mount>> {
        self.all().into_iter().find(|mount| mount.dir == dir)
    }

    fn all(&self) -> Vec<Arc<Mount>> {
        let mut mounts = lock(&self.0);
        mounts.retain(|mount| !mount.is_finished());
        mounts.clone()
    }
}

fn describe(mount: &Mount) -> Mounted {
    let MountSpec { branch, at, read_only, .. } = mount.subject.clone();
    Mounted { dir: mount.dir.clone(), branch, at, read_only, error: mount.commit_error() }
}
