//! Copying a workspace's directory on every core, and its manifest with it.

use std::collections::HashMap;
use std::fs::File;
use std::io::{self, ErrorKind, Read};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::manifest::{Manifest, Seen, Tracked};
use super::scan::{Local, Scanner};
use super::site::{Cursor, Site};
use crate::host::{self, Directory, Identity, Stamp, Status};
use crate::model::{Kind, VaultPath};
use crate::parallel::{fan_in, runs};
use crate::progress::Phase;
use crate::view::View;
use crate::{Result, Skipped};

const RUN: (usize, u64) = (256, 16 << 20);
/// How often to copy a file that keeps changing, before taking it as it comes.
const ATTEMPTS: usize = 3;

#[derive(Default)]
pub(super) struct Cloned {
    pub files: u64,
    /// Whether there were files, and each shares its blocks with the source's.
    pub is_shared: bool,
    pub skipped: Vec<Skipped>,
}

struct Item {
    path: VaultPath,
    /// Without content unless the manifest vouches for it.
    entry: Tracked,
    size: u64,
}

/// An entry's copy.
struct Copy {
    /// What the host said of the source, if that was the same before and after.
    source: Option<Status>,
    stamp: Stamp,
    identity: Identity,
}

/// `manifest` is the source's, and becomes the copy's. So what is uncommitted in one is in the other.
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
    let (dirs, files): (Vec<_>, Vec<_>) =
        items(&tracked, &scan.local).into_iter().partition(|item| item.entry.shape.is_dir());
    for (path, entry) in &tracked {
        manifest.set(path, Some(Tracked::unseen(entry.shape)));
    }
    let mut cloned = Cloned { skipped: scan.skipped, ..Cloned::default() };
    // The copy of each file that is not where the manifest has it, or not as it has it.
    let mut strays = HashMap::new();
    let mut note = |item: &Item, copy: io::Result<Copy>| {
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
            // Left out, a tracked file would look as if the user had removed it.
            Err(cause) => return Err(source.failure(&item.path, cause)),
        };
        if scan.local.contains_key(&item.path) {
            strays.extend(item.entry.identity.map(|identity| (identity, copy.identity)));
        } else {
            let is_clean = copy.source.is_some_and(|status| item.entry.is_clean(&status));
            let seen = item.entry.seen.filter(|_| is_clean).map(|_| Seen::in_private(&copy.stamp));
            manifest.set(
                &item.path,
                Some(Tracked { identity: Some(copy.identity), seen, ..item.entry }),
            );
        }
        Ok(true)
    };

    let copier = Copier { source, target, may_share: AtomicBool::new(true) };
    let mut made = Vec::new();
    for item in &dirs {
        let copy = copier.directory(&item.path);
        let status = copy.as_ref().ok().and_then(|copy| copy.source);
        note(item, copy)?;
        made.extend(status.map(|status| (&item.path, status)));
    }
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
                count += u64::from(note(item, copy)?);
                has_files |= item.entry.shape.kind == Kind::File;
            }
            meter.advance(run.len() as u64, run.iter().map(|item| item.size).sum())
        },
    )?;
    for (path, status) in made.into_iter().rev() {
        let finish = |dir| Directory::finish(&dir, status.mode, status.stamp.modified);
        target.directory(path).and_then(finish).map_err(|cause| target.failure(path, cause))?;
    }
    // With these identities, the copy recognises the moves that its source would.
    for (path, entry) in tracked.iter().filter(|(path, _)| scan.local.contains_key(path)) {
        let identity = entry.identity.and_then(|identity| strays.get(&identity).copied());
        manifest.set(path, Some(Tracked { identity, seen: None, ..*entry }));
    }
    manifest.rebase(view, incoming.into_keys())?;
    (cloned.files, cloned.is_shared) = (count, has_files && copier.may_share.into_inner());
    cloned.skipped.sort();
    Ok(cloned)
}

/// All that the source holds, in path order.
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
    /// Until the file system first refuses.
    may_share: AtomicBool,
}

impl Copier<'_> {
    fn directory(&self, path: &VaultPath) -> io::Result<Copy> {
        let (source, mut cursor) =
            (Status::of(self.source.directory(path)?)?, self.target.cursor());
        let (above, name) = cursor.locate(path)?;
        above.create_directory(name)?;
        described(above, name, Some(source))
    }

    fn entry(&self, item: &Item, (from, to): &mut (Cursor<'_>, Cursor<'_>)) -> io::Result<Copy> {
        let ((from, name), (to, _)) = (from.locate(&item.path)?, to.locate(&item.path)?);
        if item.entry.shape.kind == Kind::Symlink {
            let (before, target) = (from.status(name)?, from.read_link(name)?);
            to.create_symlink(name, &target, before.stamp.modified)?;
            return described(to, name, from.status(name).ok().filter(|after| *after == before));
        }
        let mut attempts = 1..;
        loop {
            let copy = self.file(&from.open_file(name)?, to, name)?;
            if copy.source.is_some() || attempts.next() == Some(ATTEMPTS) {
                return Ok(copy);
            }
            to.remove_file(name)?;
        }
    }

    fn file(&self, source: &File, dir: &Directory, name: &[u8]) -> io::Result<Copy> {
        let before = Status::of(source)?;
        if before.kind != Ok(Kind::File) {
            return Err(io::Error::other("it is no longer a regular file"));
        }
        let mut out = dir.create_file(name)?;
        if !(self.may_share.load(Relaxed) && host::reflink(source, &out)) {
            self.may_share.store(false, Relaxed);
            io::copy(&mut source.take(before.stamp.size), &mut out)?;
        }
        Directory::finish(&out, before.mode, before.stamp.modified)?;
        let (after, found) = (Status::of(source)?, out.metadata()?);
        let source = (after == before).then_some(before);
        Ok(Copy { source, stamp: Stamp::of(&found), identity: Identity::of(&found) })
    }
}

fn described(dir: &Directory, name: &[u8], source: Option<Status>) -> io::Result<Copy> {
    let status = dir.status(name)?;
    Ok(Copy { source, stamp: status.stamp, identity: Identity::in_directory(dir, name, &status) })
}
