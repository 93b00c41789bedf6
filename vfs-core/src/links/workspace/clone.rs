//! Cloning a workspace: copying its directory in parallel, and deriving the copy's manifest.

use std::collections::{BTreeSet, HashMap};
use std::fs::File;
use std::io::{self, ErrorKind};
use std::os::fd::AsFd;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::manifest::{Manifest, Seen, Tracked};
use super::scan::{Local, Scanner};
use super::site::{Cursor, Site, create_exactly};
use crate::base::host::{self, Directory, Identity, Owner, Stamp, Status};
use crate::base::model::{Kind, VaultPath};
use crate::base::parallel::{fan_in, runs};
use crate::base::progress::Phase;
use crate::read::view::View;
use crate::write::access::{self, Adjusted};
use crate::write::intake;
use crate::{AccessChange, Result, Skipped};

/// The most files, and the most bytes, that a worker takes at a time.
const RUN: (usize, u64) = (256, 16 << 20);
/// How many times to copy a file that keeps changing. The last copy is kept even if it is torn.
const ATTEMPTS: usize = 3;

#[derive(Default)]
pub(super) struct Cloned {
    pub files: u64,
    /// Whether there was at least one file, and every file was reflinked.
    pub is_shared: bool,
    pub skipped: Vec<Skipped>,
    pub access: Vec<AccessChange>,
}

struct Item {
    path: VaultPath,
    /// Has a content only if the stat cache shows that the file is unchanged.
    entry: Tracked,
    size: u64,
}

/// The result of copying one entry.
struct Copied {
    /// The source's status, or `None` if the source changed during the copy.
    source: Option<Status>,
    stamp: Stamp,
    identity: Identity,
    /// The copy's mode. A directory is given this mode only after it has been filled.
    mode: Adjusted,
}

/// Copies `source` into `target`, and turns `manifest` from the source's into the copy's. An edit
/// that is uncommitted in the source is therefore uncommitted in the copy too.
pub(super) fn clone(
    (source, target): (&Site, &Site),
    manifest: &mut Manifest,
    view: &View,
    everything: bool,
) -> Result<Cloned> {
    let incoming = manifest.incoming(view)?;
    let scan =
        Scanner { site: source, manifest, incoming: &incoming, everything }.run(&view.observer)?;
    let tracked = manifest.below(&VaultPath::root());
    let (dirs, mut files): (Vec<_>, Vec<_>) =
        items(&tracked, &scan.local).into_iter().partition(|item| item.entry.shape.is_dir());
    for (path, entry) in &tracked {
        manifest.set(path, Some(Tracked::unseen(entry.shape)));
    }
    let mut cloned = Cloned { skipped: scan.skipped, ..Cloned::default() };
    // Maps the identity of each new, moved or edited entry to the identity of its copy.
    let mut copy_identities = HashMap::new();
    // The paths that the target's file system cannot hold.
    let mut left_out = BTreeSet::new();
    let mut note = |item: &Item, copy: io::Result<Copied>, left_out: &mut BTreeSet<_>| {
        let copy = match copy {
            Ok(copy) => copy,
            Err(cause) if cause.kind() == ErrorKind::NotFound => return Ok(false),
            Err(cause)
                if manifest.get(&item.path).is_none()
                    && cause.kind() == ErrorKind::PermissionDenied =>
            {
                cloned.skipped.push(source.skipped(&item.path, cause));
                return Ok(false);
            }
            Err(cause)
                if matches!(cause.kind(), ErrorKind::InvalidFilename | ErrorKind::Unsupported) =>
            {
                cloned.skipped.push(target.skipped(&item.path, cause));
                left_out.insert(item.path.clone());
                return Ok(false);
            }
            // Fail the clone: if a tracked file were skipped, it would look as if the user had
            // removed it.
            Err(cause) => return Err(source.failure(&item.path, cause)),
        };
        if !item.entry.shape.is_dir() {
            cloned.access.extend(copy.mode.change(|| item.path.clone()));
        }
        if scan.local.contains_key(&item.path) {
            copy_identities.extend(item.entry.identity.map(|identity| (identity, copy.identity)));
        } else {
            let is_clean = copy.source.is_some_and(|status| item.entry.matches(&status))
                && item.entry.is_settled(source.file_system);
            let seen =
                item.entry.seen.filter(|_| is_clean).map(|_| Seen::in_hidden_dir(&copy.stamp));
            manifest.set(
                &item.path,
                Some(Tracked { identity: Some(copy.identity), seen, ..item.entry }),
            );
        }
        Ok(true)
    };

    let copier = Copier { source, target, may_share: AtomicBool::new(true) };
    let mut made = Vec::new();
    let has_a_place = |item: &Item, left_out: &BTreeSet<_>| {
        left_out.is_empty() || !intake::above(&item.path).any(|dir| left_out.contains(&dir))
    };
    for item in &dirs {
        if has_a_place(item, &left_out) {
            let copy = copier.directory(item);
            let finish = copy.as_ref().ok().and_then(|copy| Some((copy.mode, copy.source?.stamp)));
            note(item, copy, &mut left_out)?;
            made.extend(finish.map(|(mode, stamp)| (&item.path, mode, stamp.modified)));
        }
    }
    files.retain(|item| has_a_place(item, &left_out));
    let total = files.iter().map(|item| item.size).fold(0, u64::saturating_add);
    let meter = view.observer.start(Phase::Copying, Some(files.len() as u64), Some(total));
    let (mut count, mut has_files) = (0, false);
    fan_in(
        runs(&files, RUN, |item| item.size).into_iter(),
        64,
        |run, outbox| {
            let mut cursors = (source.cursor(), target.cursor());
            outbox.send((
                run,
                Vec::from_iter(run.iter().map(|item| copier.entry(item, &mut cursors))),
            ))
        },
        |(run, copies)| {
            for (item, copy) in run.iter().zip(copies) {
                count += u64::from(note(item, copy, &mut left_out)?);
                has_files |= item.entry.shape.kind == Kind::File;
            }
            meter.advance(run.len() as u64, run.iter().map(|item| item.size).sum())
        },
    )?;
    for (path, mode, modified) in made.into_iter().rev() {
        let finish = |dir| target.access.apply(&dir, mode, Some(modified));
        let kept = target.directory(path).and_then(finish);
        cloned
            .access
            .extend(kept.map_err(|cause| target.failure(path, cause))?.change(|| path.clone()));
    }
    // Point moved entries at their copies' inodes, so that the clone detects the same moves as the
    // source.
    for (path, entry) in tracked.iter().filter(|(path, _)| scan.local.contains_key(path)) {
        let identity = entry.identity.and_then(|identity| copy_identities.get(&identity).copied());
        manifest.set(path, Some(Tracked { identity, seen: None, ..*entry }));
    }
    // Mark the paths that could not be copied as behind, so that they do not count as removals.
    let mut behind = Vec::from_iter(incoming.into_keys());
    for top in left_out {
        let paths = manifest.below(&top).into_iter().map(|(path, _)| path).chain([top]);
        behind.extend(paths.inspect(|path| manifest.set(path, None)));
    }
    manifest.rebase(view, behind)?;
    (cloned.files, cloned.is_shared) = (count, has_files && copier.may_share.into_inner());
    cloned.skipped.sort();
    Ok(cloned)
}

/// Lists every entry of the source, in path order.
fn items(tracked: &[(VaultPath, Tracked)], local: &Local) -> Vec<Item> {
    let clean = tracked.iter().filter(|(path, _)| !local.contains_key(path));
    let clean = clean.map(|(path, entry)| Item {
        path: path.clone(),
        entry: *entry,
        size: entry.shape.size(),
    });
    let others = local.iter().filter_map(|(path, found)| {
        found.map(|found| Item { path: path.clone(), entry: found.entry, size: found.size })
    });
    let mut items: Vec<_> = clean.chain(others).collect();
    items.sort_by(|a, b| a.path.cmp(&b.path));
    items
}

struct Copier<'a> {
    source: &'a Site,
    target: &'a Site,
    /// Whether to try a reflink. It is cleared the first time that the file system refuses one.
    may_share: AtomicBool,
}

impl Copier<'_> {
    fn directory(&self, item: &Item) -> io::Result<Copied> {
        let (source, mut cursor) = (self.source.directory(&item.path)?, self.target.cursor());
        let (before, (above, name)) = (Status::of(&source)?, cursor.locate(&item.path)?);
        create_exactly((above, name), || above.create_directory(name))?;
        let mode = self.mode(item, (&source, &before), above.status(name)?.owner)?;
        Ok(Copied { mode, ..described(above, name, Some(before))? })
    }

    /// Chooses the mode for a copy that belongs to `owner`. The copy's mode and the source's must
    /// map to the same mode on the branch.
    fn mode(
        &self,
        item: &Item,
        (source, status): (impl AsFd, &Status),
        owner: Owner,
    ) -> io::Result<Adjusted> {
        let from_branch = self.target.mode_on_host(&item.entry.shape, owner);
        if !self.source.access.file_system(status).has_modes() {
            return Ok(from_branch);
        }
        let direct = access::in_effect(source, status)?.handed_over(status.owner, owner);
        Ok(if status.owner == owner || direct.mode == from_branch.mode {
            direct
        } else {
            from_branch
        })
    }

    fn entry(&self, item: &Item, (from, to): &mut (Cursor<'_>, Cursor<'_>)) -> io::Result<Copied> {
        let ((from, name), (to, _)) = (from.locate(&item.path)?, to.locate(&item.path)?);
        if item.entry.shape.kind == Kind::Symlink {
            let (before, target) = (from.status(name)?, from.read_link(name)?);
            let create = || to.create_symlink(name, &target, before.stamp.modified);
            create_exactly((to, name), create)?;
            return described(to, name, from.status(name).ok().filter(|after| *after == before));
        }
        let mut attempts = 1..;
        loop {
            let copy = self.file(item, &from.open_file(name)?, to, name)?;
            if copy.source.is_some() || attempts.next() == Some(ATTEMPTS) {
                return Ok(copy);
            }
            to.remove_file(name)?;
        }
    }

    fn file(&self, item: &Item, source: &File, dir: &Directory, name: &[u8]) -> io::Result<Copied> {
        let before = Status::of(source)?;
        if before.kind != Ok(Kind::File) {
            return Err(io::Error::other("it is no longer a regular file"));
        }
        let out = create_exactly((dir, name), || dir.create_file(name))?;
        if !(self.may_share.load(Relaxed) && host::reflink(source, &out)) {
            self.may_share.store(false, Relaxed);
            host::copy_keeping_holes(source, &out, before.stamp.size)?;
        }
        let mode = self.mode(item, (source, &before), Status::of(&out)?.owner)?;
        let mode = self.target.access.apply(&out, mode, Some(before.stamp.modified))?;
        let (after, found) = (Status::of(source)?, out.metadata()?);
        let source = (after == before).then_some(before);
        Ok(Copied { source, stamp: Stamp::of(&found), identity: Identity::of(&found), mode })
    }
}

fn described(dir: &Directory, name: &[u8], source: Option<Status>) -> io::Result<Copied> {
    let status = dir.status(name)?;
    let identity = Identity::in_directory(dir, name, &status.stamp);
    Ok(Copied { source, stamp: status.stamp, identity, mode: status.mode.into() })
}
