//! Walking a workspace in parallel, to find the entries that may differ from its manifest.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, ErrorKind};
use std::sync::OnceLock;

use super::manifest::{Incoming, Manifest, Tracked};
use super::site::{Site, is_reserved, relative};
use crate::base::gitignore::IgnoreRules;
use crate::base::host::{Directory, Identity, Status, VaultFiles};
use crate::base::model::{Kind, Name, Time, VaultPath};
use crate::base::parallel::fan_in;
use crate::base::progress::{Observer, Phase};
use crate::write::access::Adjusted;
use crate::write::intake::{self, MARKER, Shape};
use crate::{Result, Skipped};

const DIRECTORIES_PER_JOB: usize = 8;

/// An entry as the host has it.
#[derive(Debug, Clone, Copy)]
pub(super) struct HostEntry {
    /// Has no content until the file has been hashed.
    pub entry: Tracked,
    /// The mode in `entry`, and how it was adjusted from `host_mode`.
    pub mode: Adjusted,
    pub host_mode: u32,
    pub size: u64,
    pub modified: Time,
    pub changed: Time,
}

impl HostEntry {
    pub(super) fn new(kind: Kind, status: &Status, mode: Adjusted, identity: Identity) -> Self {
        let shape = Shape::new(kind, None, mode.mode);
        let entry = Tracked { shape, identity: Some(identity), seen: None };
        let stamp = status.stamp;
        Self {
            entry,
            mode,
            host_mode: status.mode,
            size: stamp.size,
            modified: stamp.modified,
            changed: stamp.changed,
        }
    }
}

/// The host's entry at each path that may differ from the manifest. `None` means that it was
/// removed.
pub(super) type Local = BTreeMap<VaultPath, Option<HostEntry>>;

#[derive(Default)]
pub(super) struct Scan {
    pub local: Local,
    pub skipped: Vec<Skipped>,
    /// The temporary files of an update that was killed.
    pub leftovers: Vec<VaultPath>,
    /// The topmost entries that are ignored, or have a [reserved](is_reserved) name.
    pub left_out: Vec<VaultPath>,
    /// The directories that hold something which is left out.
    has_left_out: BTreeSet<VaultPath>,
    count: u64,
}

/// A directory in the walk. `parent` is an index into the list of all directories.
struct ScanDir {
    path: VaultPath,
    parent: usize,
    /// The ignore rules that apply in this directory, or `Ok(None)` if the directory is itself
    /// ignored. They are loaded only when the scan meets a name that the branch does not have, so a
    /// workspace without untracked entries reads no `.gitignore`.
    rules: OnceLock<Result<Option<IgnoreRules>, String>>,
}

pub(super) struct Scanner<'a> {
    pub site: &'a Site,
    pub manifest: &'a Manifest,
    pub incoming: &'a Incoming,
    /// Includes ignored entries and `.git`. Only the vault and the workspace's marker and temporary
    /// files are left out.
    pub everything: bool,
}

impl Scanner<'_> {
    pub(super) fn run(&self, observer: &Observer) -> Result<Scan> {
        let meter = observer.start(Phase::Scanning, None, None);
        let mut folders =
            vec![ScanDir { path: VaultPath::root(), parent: 0, rules: OnceLock::new() }];
        let (mut scan, mut done) = (Scan::default(), 0);
        while done < folders.len() {
            let (level, mut deeper) = (Vec::from_iter(done..folders.len()), Vec::new());
            fan_in(
                level.chunks(DIRECTORIES_PER_JOB),
                1024,
                |numbers, outbox| {
                    let (mut part, mut inner) = (Scan::default(), Vec::new());
                    for &number in numbers {
                        let path = &folders[number].path;
                        match self.list(&folders, number, &mut part, &mut inner) {
                            Err(cause) if number == 0 => {
                                return Err(self.site.failure(path, cause));
                            }
                            Err(cause) => part.skipped.push(self.site.skipped(path, cause)),
                            Ok(()) => {}
                        }
                    }
                    outbox.send((part, inner))
                },
                |(part, inner)| {
                    scan.local.extend(part.local);
                    scan.skipped.extend(part.skipped);
                    scan.leftovers.extend(part.leftovers);
                    scan.left_out.extend(part.left_out);
                    scan.has_left_out.extend(part.has_left_out);
                    deeper.extend(inner);
                    meter.advance(part.count, 0)
                },
            )?;
            done = folders.len();
            folders.append(&mut deeper);
        }
        self.drop_ignored_only_directories(&mut scan);
        Ok(scan)
    }

    fn list(
        &self,
        folders: &[ScanDir],
        number: usize,
        scan: &mut Scan,
        inner: &mut Vec<ScanDir>,
    ) -> io::Result<()> {
        let path = &folders[number].path;
        let dir = self.site.directory(path)?;
        let mut names = dir.names()?;
        names.sort_unstable();
        let folder = self.manifest.folder(path);
        if number > 0 && folder.is_none() && names.iter().any(|name| name == MARKER.as_bytes()) {
            return Err(io::Error::other("it is another workspace"));
        }
        scan.count += names.len() as u64;
        let mut tracked = folder.into_iter().flatten().peekable();
        for name in &names {
            while let Some((gone, _)) = tracked.next_if(|(old, _)| old.as_bytes() < &name[..]) {
                self.mark_removed(path.child(gone), scan);
            }
            let known = tracked.next_if(|(old, _)| old.as_bytes() == &name[..]);
            let status = dir.status(name);
            let is_clean = |entry: &Tracked, status: &Status| {
                entry.is_settled(self.site.access.file_system(status))
                    && self.site.is_as_tracked((&dir, name), status, entry)
            };
            let entered = match (known, status) {
                (Some((name, entry)), Ok(status)) if is_clean(entry, &status) => {
                    entry.shape.is_dir().then(|| path.child(name))
                }
                (_, Err(cause)) if cause.kind() == ErrorKind::NotFound => {
                    known
                        .into_iter()
                        .for_each(|(name, _)| self.mark_removed(path.child(name), scan));
                    None
                }
                (known, status) => {
                    let place = Place {
                        folders,
                        number,
                        dir: &dir,
                        tracked: known.map(|(_, entry)| entry.shape),
                    };
                    self.examine(&place, name, status, scan)
                }
            };
            inner.extend(entered.map(|path| ScanDir {
                path,
                parent: number,
                rules: OnceLock::new(),
            }));
        }
        tracked.for_each(|(gone, _)| self.mark_removed(path.child(gone), scan));
        Ok(())
    }

    /// Records an entry that is new or may have changed. Returns its path if it is a directory to
    /// descend into.
    fn examine(
        &self,
        place: &Place<'_>,
        name: &[u8],
        status: io::Result<Status>,
        scan: &mut Scan,
    ) -> Option<VaultPath> {
        let above = &place.folders[place.number].path;
        let mut describe = || -> Result<_, (VaultPath, String)> {
            let too_long = above.as_bytes().len() + name.len() >= VaultPath::MAX_LEN;
            let reason = too_long.then_some("a path in it is longer than the limit of 16 KiB");
            let checked = reason.map_or_else(|| Name::new(name), Err);
            let path = above.child(&checked.map_err(|reason| (above.clone(), reason.into()))?);
            let refuse = |reason: String| (path.clone(), reason);
            if name.starts_with(&self.site.temp_prefix) {
                scan.leftovers.push(path);
                return Ok(None);
            }
            let is_dir = status.as_ref().is_ok_and(|status| status.kind == Ok(Kind::Directory));
            if status
                .as_ref()
                .is_ok_and(|status| self.site.vault_identities.contains(&status.stamp.identity()))
                || self.is_left_out(place, &path, is_dir).map_err(refuse)?
            {
                scan.left_out.push(path);
                return Ok(None);
            }
            let status = status.as_ref().map_err(|cause| refuse(cause.to_string()))?;
            if self.site.own_mounts.contains(&status.stamp.device) {
                return Err(refuse("it is a mount of this vault".into()));
            }
            let kind = status.kind.map_err(|kind| refuse(format!("it is {kind}")))?;
            let incoming = self.incoming.get(&path).and_then(|entry| Some(entry.as_ref()?.shape));
            let mode = VaultFiles::refuse(&status.stamp)
                .and_then(|()| {
                    self.site.mode_on_branch((place.dir, name), status, &[place.tracked, incoming])
                })
                .map_err(|cause| refuse(cause.to_string()))?;
            let identity = Identity::in_directory(place.dir, name, &status.stamp);
            Ok(Some((path, HostEntry::new(kind, status, mode, identity))))
        };
        match describe() {
            Ok(Some((path, found))) => {
                let is_dir = found.entry.shape.is_dir();
                if place.tracked.is_some() && !is_dir {
                    self.mark_removed(path.clone(), scan);
                }
                scan.local.insert(path.clone(), Some(found));
                return is_dir.then_some(path);
            }
            Ok(None) => {}
            Err((path, reason)) => scan.skipped.push(self.site.skipped(&path, reason)),
        }
        scan.has_left_out.insert(above.clone());
        None
    }

    fn is_left_out(
        &self,
        place: &Place<'_>,
        path: &VaultPath,
        is_dir: bool,
    ) -> Result<bool, String> {
        let name = path.name().unwrap_or_default();
        if is_reserved(name) {
            return Ok(!self.everything || name.starts_with(MARKER.as_bytes()));
        } else if self.everything
            || place.tracked.is_some()
            || matches!(self.incoming.get(path), Some(Some(_)))
        {
            return Ok(false);
        }
        let rules = self.rules(place.folders, place.number).as_ref()?;
        Ok(rules.as_ref().is_none_or(|rules| rules.matches(relative(path), is_dir)))
    }

    fn rules<'f>(
        &self,
        folders: &'f [ScanDir],
        number: usize,
    ) -> &'f Result<Option<IgnoreRules>, String> {
        let upwards =
            std::iter::successors(Some(number), |&at| (at > 0).then(|| folders[at].parent));
        let read = |at: usize| {
            let ScanDir { path, parent, .. } = &folders[at];
            let outer = match folders[*parent].rules.get().filter(|_| at > 0) {
                Some(outer) => outer.clone()?.filter(|it| !it.matches(relative(path), true)),
                None => Some(IgnoreRules::default()),
            };
            let inside =
                |outer: IgnoreRules| outer.inside(&self.site.directory(path)?, relative(path));
            let failure = |cause| format!("it may be ignored: in {path}, {cause}");
            outer.map(inside).transpose().map_err(failure)
        };
        let unread: Vec<_> = upwards.take_while(|&at| folders[at].rules.get().is_none()).collect();
        for &at in unread.iter().rev() {
            folders[at].rules.get_or_init(|| read(at));
        }
        folders[number].rules.get_or_init(|| read(number))
    }

    /// Records that the entry at `path` is gone, with all that the manifest has under it.
    fn mark_removed(&self, path: VaultPath, scan: &mut Scan) {
        scan.local.extend(self.manifest.below(&path).into_iter().map(|(path, _)| (path, None)));
        scan.local.insert(path, None);
    }

    /// Drops each new directory that holds only ignored or skipped entries. A new directory that is
    /// really empty stays, since it counts as a change.
    fn drop_ignored_only_directories(&self, scan: &mut Scan) {
        scan.has_left_out.extend(scan.skipped.iter().map(|skipped| skipped.path.clone()));
        while let Some(dir) = scan.has_left_out.pop_last() {
            let is_new = self.manifest.get(&dir).is_none() && !self.incoming.contains_key(&dir);
            if is_new
                && intake::below(&scan.local, &dir).next().is_none()
                && scan.local.remove(&dir).is_some()
            {
                scan.has_left_out.extend(dir.parent());
            }
        }
    }
}

/// Where the scan found an entry.
struct Place<'a> {
    folders: &'a [ScanDir],
    number: usize,
    dir: &'a Directory,
    /// What the manifest has for the entry.
    tracked: Option<Shape>,
}
