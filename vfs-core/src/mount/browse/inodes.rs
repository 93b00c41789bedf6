//! The inodes of the folders for browsing, and the requests on them.

use std::sync::Arc;
use std::time::Instant;

use foldhash::HashMap;
use rustix::io::Errno;

use super::folders::{Listing, Place};
use crate::base::model::attributes::Xattr;
use crate::base::model::{Device, Kind, Name, Seq, Time};
use crate::mount::body::Readers;
use crate::mount::fault::{Attempt, Fault};
use crate::mount::owners::Owners;
use crate::mount::shared::Shared;
use crate::mount::tree::{FIRST_BROWSED, Ino, ROOT, Stat, VIEW_LIFE};
use crate::read::view::{View, When};
use crate::{Error, Result};

pub(in crate::mount) struct Browser {
    shared: Arc<Shared>,
    owners: Owners,
    view: Option<CachedView>,
    inodes: HashMap<Ino, Inode>,
    /// An entry that is in several folders has an inode in each, since a directory can have only one parent.
    numbers: HashMap<(Ino, Place), Ino>,
    next_number: Ino,
}

struct CachedView {
    view: View,
    readers: Readers,
    /// The vault's last commit, on any branch.
    seq: Seq,
    taken: Instant,
}

struct Inode {
    parent: Ino,
    place: Place,
    lookups: u64,
    listing: Option<CachedListing>,
    /// The listing that is being read, which must not shift meanwhile.
    being_read: Vec<(Name, Place)>,
}

struct CachedListing {
    entries: Arc<Listing>,
    seq: Seq,
}

impl Browser {
    pub(super) fn new(shared: Arc<Shared>) -> Self {
        let (owners, (inodes, numbers)) = (shared.tree().owners, Default::default());
        Self { shared, owners, view: None, inodes, numbers, next_number: FIRST_BROWSED }
    }

    /// Returns whether there is no view left.
    pub(super) fn drop_old_view(&mut self) -> bool {
        self.view.take_if(|view| view.taken.elapsed() >= VIEW_LIFE);
        self.view.is_none()
    }

    pub(in crate::mount) fn lookup(&mut self, dir: Ino, name: &[u8]) -> Result<Stat, Errno> {
        let place =
            if dir == ROOT { Place::Top } else { self.child(dir, name).map_err(Fault::errno)? };
        let ino = self.number(dir, place);
        self.inodes.entry(ino).and_modify(|inode| inode.lookups += 1);
        self.stat(ino)
    }

    pub(in crate::mount) fn forget(&mut self, ino: Ino, lookups: u64) {
        let Some(inode) = self.inodes.get_mut(&ino) else { return };
        inode.lookups = inode.lookups.saturating_sub(lookups);
        if inode.lookups == 0 {
            self.inodes.remove(&ino).map(|inode| self.numbers.remove(&(inode.parent, inode.place)));
        }
    }

    pub(in crate::mount) fn stat(&self, ino: Ino) -> Result<Stat, Errno> {
        if let Place::Entry { record, .. } = &self.inode(ino)?.place {
            return Ok(Stat::of_record(ino, (**record).clone(), &self.owners));
        }
        let now = Time::now();
        Ok(Stat {
            ino,
            kind: Kind::Directory,
            size: 0,
            // These folders get round the modes of the directories that their files are in.
            mode: 0o500,
            owner: self.owners.usual,
            links: 1,
            created: now,
            accessed: now,
            modified: now,
            status_changed: now,
            device: Device::default(),
        })
    }

    /// An entry's ACLs and extended attributes, so that a copy of it gets them.
    pub(in crate::mount) fn xattrs(&self, ino: Ino) -> impl Iterator<Item = &Xattr> {
        let record = self.inodes.get(&ino).and_then(|inode| match &inode.place {
            Place::Entry { record, .. } => Some(record),
            _ => None,
        });
        record.into_iter().flat_map(|record| record.attributes.all_xattrs())
    }

    pub(in crate::mount) fn read(
        &mut self,
        ino: Ino,
        offset: u64,
        len: u32,
    ) -> Result<Vec<u8>, Errno> {
        let Place::Entry { record, .. } = &self.inode(ino)?.place else { return Err(Errno::ISDIR) };
        let content = record.content.ok_or(Errno::ISDIR)?;
        let mut bytes = vec![0; content.size.saturating_sub(offset).min(len.into()) as usize];
        let read = self.view().and_then(|view| view.readers.read(content, offset, &mut bytes));
        read.map(|()| bytes).map_err(|error| Fault::from(error).errno())
    }

    /// Like [`Tree::list`](crate::mount::tree::Tree::list).
    pub(in crate::mount) fn list(
        &mut self,
        dir: Ino,
        offset: u64,
        mut take: impl FnMut(u64, &[u8], &Stat) -> bool,
    ) -> Result<(), Errno> {
        if offset == 0 {
            let entries =
                Vec::from_iter(Listing::clone(&*self.listing(dir).map_err(Fault::errno)?));
            self.inodes.entry(dir).and_modify(|inode| inode.being_read = entries);
        }
        for next in offset + 1.. {
            let has_room = if let Some(index) = (next as usize).checked_sub(3) {
                let Some((name, place)) = self.inode(dir)?.being_read.get(index).cloned() else {
                    break;
                };
                let ino = self.number(dir, place);
                let has_room = take(next, name.as_bytes(), &self.stat(ino)?);
                self.inodes.entry(ino).and_modify(|inode| inode.lookups += u64::from(has_room));
                self.forget(ino, 0);
                has_room
            } else {
                let ino = if next == 1 { dir } else { self.inode(dir)?.parent };
                take(next, &b".."[..next as usize], &Stat { ino, ..self.stat(dir)? })
            };
            if !has_room {
                break;
            }
        }
        Ok(())
    }

    fn inode(&self, ino: Ino) -> Result<&Inode, Errno> {
        self.inodes.get(&ino).ok_or(Errno::STALE)
    }

    fn number(&mut self, parent: Ino, place: Place) -> Ino {
        *self.numbers.entry((parent, place.clone())).or_insert_with(|| {
            self.next_number += 1;
            let inode = Inode { parent, place, lookups: 0, listing: None, being_read: Vec::new() };
            self.inodes.insert(self.next_number, inode);
            self.next_number
        })
    }

    fn child(&mut self, dir: Ino, name: &[u8]) -> Attempt<Place> {
        let (listing, parent) = (self.listing(dir)?, self.inode(dir)?.place.clone());
        match listing.get(&Name::new(name).or(Err(Errno::NOENT))?) {
            Some(place) => Ok(place.clone()),
            None => Ok(parent.unlisted(&self.view()?.view, name)?.ok_or(Errno::NOENT)?),
        }
    }

    /// A folder's entries, which are found again only after a commit.
    fn listing(&mut self, dir: Ino) -> Attempt<Arc<Listing>> {
        let (view, seq) = self.view().map(|cached| (cached.view.clone(), cached.seq))?;
        let inode = self.inodes.get_mut(&dir).ok_or(Errno::STALE)?;
        if let Some(cached) = inode.listing.as_ref().filter(|it| it.seq == seq) {
            return Ok(cached.entries.clone());
        }
        let entries = match inode.place.list(&view) {
            Err(Error::InvalidInput(_)) => return Err(Errno::INVAL.into()),
            entries => Arc::new(entries?),
        };
        inode.listing = Some(CachedListing { entries: entries.clone(), seq });
        Ok(entries)
    }

    fn view(&mut self) -> Result<&mut CachedView> {
        let cached = match self.view.take() {
            Some(cached) => cached,
            None => {
                // What a program has just written or tagged should show. If that fails, the last commit does.
                _ = self.shared.commit_closed_files(false).map(|it| it.recv_timeout(4 * VIEW_LIFE));
                let (vault, at) = self.shared.tree().shown()?;
                let view = vault.view()?;
                let view = at.map_or(Ok(view.clone()), |seq| view.at(When::Commit(seq)))?;
                let (seq, readers) =
                    (view.session().state()?.last_commit.seq, Readers::new(view.objects()));
                CachedView { view, readers, seq, taken: Instant::now() }
            }
        };
        Ok(self.view.insert(cached))
    }
}
