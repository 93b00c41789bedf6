//! Writing a branch's entries into a workspace's directory.
//!
//! An entry is replaced or removed only if a fresh `stat` shows that it still matches the manifest,
//! so whatever is overwritten is also in the vault. The manifest is updated after each step that
//! succeeds.

mod files;

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, ErrorKind};

use super::manifest::{BranchEntry, Incoming, Manifest, Tracked};
use super::site::{Site, create_exactly};
use crate::base::host::{Acl, Directory, Identity, Owner, Status, VaultFiles};
use crate::base::model::{Kind, Time, VaultPath};
use crate::read::view::View;
use crate::write::access::Adjusted;
use crate::write::intake::{self, Shape};
use crate::{AccessChange, AccessReason, Result, Skipped};

pub(super) struct Checkout<'a> {
    site: &'a Site,
    view: &'a View,
    manifest: &'a mut Manifest,
    /// Whether this fills a new workspace that is still hidden. If so, files are written in place,
    /// get the vault's mtimes, and are not synced.
    is_hidden: bool,
    /// The directories that are written to. [`finish_directories`](Self::finish_directories) gives
    /// them their final attributes.
    directories: BTreeMap<VaultPath, FinalAttributes>,
    pub written: u64,
    pub removed: u64,
    pub skipped: Vec<Skipped>,
    pub access: Vec<AccessChange>,
}

/// What to set on a directory once it has been filled.
#[derive(Default)]
struct FinalAttributes {
    mode: Option<Adjusted>,
    modified: Option<Time>,
}

impl<'a> Checkout<'a> {
    pub(super) fn new(
        site: &'a Site,
        view: &'a View,
        manifest: &'a mut Manifest,
        is_hidden: bool,
    ) -> Self {
        let (directories, skipped, access) = Default::default();
        Self {
            site,
            view,
            manifest,
            is_hidden,
            directories,
            written: 0,
            removed: 0,
            skipped,
            access,
        }
    }

    pub(super) fn run(&mut self, wanted: &Incoming) -> Result<()> {
        let written = self.write(wanted);
        // Finish even after a failure, since read-only directories were made writable in order to
        // fill them.
        self.finish_directories().and(written)
    }

    fn write(&mut self, wanted: &Incoming) -> Result<()> {
        self.open_directories(wanted)?;
        let mut blocked = BTreeSet::new();
        for (path, entry) in wanted.iter().rev() {
            if let Some(old) = self.manifest.get(path).copied()
                && entry.is_none_or(|new| new.shape.is_dir() != old.shape.is_dir())
                && let Err(cause) = self.remove(path, &old, entry.is_some())
            {
                self.skip(path, cause)?;
                blocked.insert(path);
            }
        }
        let mut files = Vec::new();
        for (path, entry) in wanted.iter().filter(|(path, _)| !blocked.contains(path)) {
            let is_dir =
                |dir: &VaultPath| self.manifest.get(dir).is_some_and(|it| it.shape.is_dir());
            // If the parent directory could not be created, it has already been reported as
            // skipped.
            match entry.filter(|_| path.parent().is_some_and(|dir| dir.is_root() || is_dir(&dir))) {
                Some(entry) if entry.shape.is_dir() => {
                    self.make_directory(path, entry).or_else(|cause| self.skip(path, cause))?;
                }
                Some(entry) => {
                    files.push(files::Job { path, entry, old: self.manifest.get(path).copied() })
                }
                None => {}
            }
        }
        self.write_files(&files)
    }

    /// Makes each directory that will change writable by its owner. Also recreates a directory that
    /// the user removed, if the branch has put something in it.
    fn open_directories(&mut self, wanted: &Incoming) -> Result<()> {
        let mut needed = BTreeSet::new();
        for (path, entry) in wanted {
            let is_new = |dir| self.directories.insert(dir, FinalAttributes::default()).is_none();
            let first_in_its_directory = path.parent().is_some_and(is_new);
            if entry.is_some() && (first_in_its_directory || !self.is_hidden) {
                needed.extend(intake::above(path));
            }
        }
        let dirs: BTreeSet<_> = needed.iter().chain(self.directories.keys()).cloned().collect();
        for path in dirs {
            let Some(old) = self.manifest.get(&path).filter(|old| old.shape.is_dir()) else {
                continue;
            };
            let (mut cursor, shape) = (self.site.cursor(), old.shape);
            // A failure here recurs for each entry in the directory, and is reported then.
            let Ok((dir, name)) = cursor.locate(&path) else { continue };
            match dir.status_if_present(name) {
                Ok(None) if needed.contains(&path) => {
                    let Ok(mode) = self.create_directory(dir, name, &shape) else { continue };
                    self.directories.entry(path.parent().unwrap_or_default()).or_default();
                    let attributes = FinalAttributes { mode: Some(mode), modified: None };
                    self.directories.insert(path.clone(), attributes);
                }
                Ok(Some(found))
                    if found.kind == Ok(Kind::Directory)
                        && found.mode & 0o200 == 0
                        && self.directories.contains_key(&path)
                        && dir.unlock(name, found.mode).is_ok() =>
                {
                    let mode = Some(found.mode.into());
                    self.directories.insert(path.clone(), FinalAttributes { mode, modified: None });
                }
                _ => {}
            }
        }
        Ok(())
    }

    /// Removes an entry. A directory that still holds untracked files stays, and is no longer
    /// tracked, unless `is_in_the_way` says that a file needs its name: that is an error.
    fn remove(&mut self, path: &VaultPath, old: &Tracked, is_in_the_way: bool) -> io::Result<()> {
        let mut cursor = self.site.cursor();
        let (dir, name) = cursor.locate(path)?;
        if !old.shape.is_dir() {
            check_unchanged(self.site, (dir, name), old)?;
            dir.remove_file(name)?;
            self.removed += 1;
        } else if self.manifest.folder(path).is_some() {
            // The tracked entries that are left in the directory have already been reported as
            // skipped.
            return if is_in_the_way { Err(ErrorKind::DirectoryNotEmpty.into()) } else { Ok(()) };
        } else {
            match dir.remove_directory(name) {
                Err(cause) if cause.kind() == ErrorKind::DirectoryNotEmpty && !is_in_the_way => {}
                Err(cause) if cause.kind() == ErrorKind::DirectoryNotEmpty => {
                    let problem = "the branch has a file here, and the directory is not empty: \
                                   move or delete what is ignored or uncommitted in it";
                    return Err(io::Error::new(cause.kind(), problem));
                }
                removed => {
                    removed?;
                    self.directories.remove(path);
                }
            }
        }
        self.manifest.set(path, None);
        Ok(())
    }

    fn make_directory(&mut self, path: &VaultPath, entry: BranchEntry) -> io::Result<()> {
        let (mut cursor, BranchEntry { shape, modified }) = (self.site.cursor(), entry);
        let (above, name) = cursor.locate(path)?;
        let created = match self.create_directory(above, name, &shape) {
            Err(cause) if cause.kind() == ErrorKind::AlreadyExists => None,
            created => Some(created?),
        };
        let dir = above.enter(name)?;
        let status = Status::of(&dir)?;
        VaultFiles::refuse(&status.stamp)?;
        if self.site.vault_identities.contains(&status.stamp.identity()) {
            return Err(io::Error::other("it is the vault's own directory"));
        }
        let mode = created.unwrap_or_else(|| self.site.mode_on_host(&shape, status.owner));
        self.site.access.apply(&dir, (mode.mode | 0o700).into(), None)?;
        let modified = self.is_hidden.then_some(modified);
        self.directories.insert(path.clone(), FinalAttributes { mode: Some(mode), modified });
        let identity = Some(Identity::in_directory(above, name, &status.stamp));
        self.manifest.set(path, Some(Tracked { shape, identity, seen: None }));
        Ok(())
    }

    /// Creates a directory, and returns the mode that it should get once it is filled.
    fn create_directory(
        &self,
        above: &Directory,
        name: &[u8],
        shape: &Shape,
    ) -> io::Result<Adjusted> {
        // Create the directory with its final mode, so that a crash leaves nothing that looks like
        // an edit. But if that mode would also admit another group or an ACL's users, start
        // private.
        let owner = self.site.access.owner;
        let is_plain = Owner::of_process() == owner
            && Status::of(above)?.owner.group == owner.group
            && !above.has_default_acl();
        let first_mode = if is_plain { shape.mode } else { 0 };
        create_exactly((above, name), || above.create_directory_like(name, first_mode))?;
        if is_plain {
            return Ok(shape.mode.into());
        }
        let dir = above.enter(name)?;
        let mode = self.site.mode_on_host(shape, Status::of(&dir)?.owner);
        Ok(if Acl::remove(&dir)? { mode.noting(AccessReason::DestinationAcl) } else { mode })
    }

    /// Gives each directory its final mode and mtime, and syncs it. The deepest go first, since a
    /// parent's mode may deny access to its children.
    ///
    /// The sync must precede saving the manifest: after a power loss, an old file under a new
    /// manifest would look like an edit.
    fn finish_directories(&mut self) -> Result<()> {
        while let Some((path, FinalAttributes { mode, modified })) = self.directories.pop_last() {
            let Ok(dir) = self.site.directory(&path) else { continue };
            let kept = mode.map(|mode| self.site.access.apply(&dir, mode, modified)).transpose();
            let finished = kept.map(|kept| {
                self.access.extend(kept.and_then(|kept| kept.change(|| path.clone())));
            });
            let synced = finished.and_then(|()| if self.is_hidden { Ok(()) } else { dir.sync() });
            synced.or_else(|cause| self.skip(&path, cause))?;
        }
        Ok(())
    }

    /// Reports a path as skipped. For a new workspace, a full disk fails the whole creation
    /// instead.
    fn skip(&mut self, path: &VaultPath, cause: io::Error) -> Result<()> {
        if self.is_hidden
            && matches!(cause.kind(), ErrorKind::StorageFull | ErrorKind::QuotaExceeded)
        {
            return Err(self.site.failure(path, cause));
        }
        self.skipped.push(self.site.skipped(path, cause));
        Ok(())
    }
}

fn check_unchanged(site: &Site, (dir, name): (&Directory, &[u8]), old: &Tracked) -> io::Result<()> {
    match site.is_as_tracked((dir, name), &dir.status(name)?, old) {
        true => Ok(()),
        false => Err(io::Error::other("it may have an uncommitted edit")),
    }
}
