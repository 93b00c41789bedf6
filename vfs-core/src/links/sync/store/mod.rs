//! Uses an object store as the transport. The refs are in a journal, which grows by create-if-absent,
//! and the files in data objects. The mirror caches only the journal.

mod data;
mod entry;
mod journal;
mod place;

use std::collections::HashSet;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard};

use data::{DataReader, DataWriter};
use entry::{Entry, File, Parcel};
use journal::Journal;
pub(super) use place::Place;

use super::transport::{
    Address, Folder, Importer, ParcelId, Pushed, Reader, RefUpdate, Refs, Swap, Transport,
};
use crate::base::model::GlobalId;
use crate::base::parallel::{fan_in, lock};
use crate::open::Connection;
use crate::{Error, Result};

const LARGEST_PARCEL: u64 = 128 << 20;
/// How often to try the next number, while changes to other refs take it first.
const ATTEMPTS: usize = 16;

#[derive(Clone)]
pub(super) struct StoreMirror(Arc<Shared>);

struct Shared {
    place: Place,
    journal: Mutex<Journal>,
    /// The parcels that have been uploaded, and that the journal does not have yet.
    outgoing: Mutex<Vec<Outgoing>>,
    /// The last fence when the latest reader was made.
    fence_at_read: AtomicU64,
}

struct Outgoing {
    parcel: Parcel,
    /// The journal's length when the oldest of its objects was begun. A later fence dooms them.
    since: u64,
}

impl StoreMirror {
    pub(super) fn open(
        connection: &Connection,
        folder: &Folder,
        address: &Address,
    ) -> Result<Self> {
        let place = Place::find(connection, address)?.ok_or_else(|| place::absent(address))?;
        let journal =
            Mutex::new(Journal::cached_in(folder.dir.clone(), connection.store()?.seal.clone()));
        Ok(Self(Arc::new(Shared {
            place,
            journal,
            outgoing: Mutex::default(),
            fence_at_read: u64::MAX.into(),
        })))
    }

    fn journal(&self) -> MutexGuard<'_, Journal> {
        lock(&self.0.journal)
    }

    fn lost(&self) -> Error {
        self.0.place.failure("other machines keep changing it first")
    }

    /// Adds an entry, unless `make` finds that the journal no longer allows it.
    fn append(&self, make: impl Fn(&Journal) -> Result<Option<Entry>>) -> Result<bool> {
        let mut journal = self.journal();
        for attempt in 0..ATTEMPTS {
            match make(&journal)? {
                Some(entry) if journal.append(&self.0.place, &entry)? => return Ok(true),
                None if attempt > 0 => break,
                _ => journal.refresh(&self.0.place)?,
            }
        }
        Ok(false)
    }

    /// The entry for `updates`. `None` if a ref has moved, or if a sweep may have taken an upload.
    fn entry_for(&self, journal: &Journal, updates: &[RefUpdate]) -> Result<Option<Entry>> {
        let (mut entry, outgoing) = (journal.next_entry()?, lock(&self.0.outgoing));
        for RefUpdate { name, old, new } in updates {
            if journal.refs.get(name).map(|id| id_of(*id)) != *old {
                return Ok(None);
            }
            let new = new.as_ref().map(parse_id).transpose()?;
            if let Some(Outgoing { parcel, since }) =
                outgoing.iter().find(|it| Some(it.parcel.id) == new)
                && !journal.parcels.contains_key(&parcel.id)
                && entry.parcels.iter().all(|other| other.id != parcel.id)
            {
                if journal.last_fence > *since {
                    return Ok(None);
                }
                entry.parcels.push(parcel.clone());
            }
            entry.refs.push((name.clone(), new));
        }
        Ok(Some(entry))
    }

    fn delete(&self, objects: Vec<GlobalId>) -> Result<()> {
        fan_in(objects.into_iter(), 1, |object, _| self.0.place.delete_data(object), |()| Ok(()))
    }

    /// The data objects that no ref leads to, with their sizes.
    fn unused(&self) -> Result<Vec<(GlobalId, u64)>> {
        let (listed, mut journal) = (self.0.place.list_data()?, self.journal());
        journal.refresh(&self.0.place)?;
        journal.check_whole(&self.0.place)?;
        let live = journal.live_objects();
        Ok(listed.into_iter().filter(|(object, _)| !live.contains(object)).collect())
    }
}

impl Transport for StoreMirror {
    fn fetch(&self, _: &[&str]) -> Result<()> {
        self.journal().refresh(&self.0.place)
    }

    fn refs(&self, name: &str) -> Result<Refs> {
        Ok(self
            .journal()
            .refs_where(|it| it == name || name.ends_with('/') && it.starts_with(name)))
    }

    fn remote_refs(&self, patterns: &[&str]) -> Result<Refs> {
        self.fetch(&[])?;
        let fits = |name: &str, pattern: &str| match pattern.strip_suffix('*') {
            Some(prefix) => name.starts_with(prefix),
            None => name == pattern,
        };
        Ok(self.journal().refs_where(|name| patterns.iter().any(|pattern| fits(name, pattern))))
    }

    fn chain(&self, tip: &ParcelId) -> Result<Vec<ParcelId>> {
        let mut chain =
            Vec::from_iter(self.journal().ancestry(parse_id(tip)?).map(|it| id_of(it.id)));
        chain.reverse();
        Ok(chain)
    }

    fn reader(&self) -> Result<Box<dyn Reader>> {
        self.0.fence_at_read.store(self.journal().last_fence, Relaxed);
        Ok(Box::new(DataReader::new(self.clone())))
    }

    fn importer(&self) -> Result<Box<dyn Importer>> {
        self.0.place.require_one_winner()?;
        let since = self.journal().len();
        Ok(Box::new(DataWriter::new(self.clone(), since)))
    }

    fn largest_parcel(&self) -> u64 {
        LARGEST_PARCEL
    }

    fn swap(&self, updates: &[RefUpdate]) -> Result<Swap<Pushed>> {
        if updates.is_empty() || self.append(|journal| self.entry_for(journal, updates))? {
            return Ok(Swap::Done(Pushed { flushed: true }));
        }
        // What cannot be deleted now is left to a sweep.
        updates.iter().flat_map(|update| &update.new).for_each(|parcel| drop(self.discard(parcel)));
        Ok(Swap::Lost(self.lost()))
    }

    fn swap_atomically(&self, updates: &[RefUpdate]) -> Result<Option<Swap<Pushed>>> {
        self.swap(updates).map(Some)
    }

    // Each cached entry has passed its checksum.
    fn verify(&self, _: &ParcelId) -> Result<()> {
        Ok(())
    }

    // Another machine may have pruned the remote since its log was read here.
    fn is_cause_of(&self, error: &Error) -> bool {
        let mut journal = self.journal();
        let fence = self.0.fence_at_read.load(Relaxed);
        matches!(error, Error::BadRemote(_))
            && journal.refresh(&self.0.place).is_ok()
            && journal.last_fence > fence
    }

    fn reset(&self) -> Result<()> {
        self.journal().clear();
        Ok(())
    }

    fn tidy(&self, _: &[&str]) -> Result<()> {
        Ok(())
    }

    fn garbage(&self) -> Result<u64> {
        Ok(self.unused()?.iter().map(|(_, size)| size).sum())
    }

    fn sweep(&self) -> Result<()> {
        let unused = self.unused()?;
        if !self.append(|journal| Ok(Some(Entry { is_fence: true, ..journal.next_entry()? })))? {
            return Err(self.lost());
        }
        // A push may have got in before the fence.
        let live = self.journal().live_objects();
        self.delete(unused.into_iter().map(|it| it.0).filter(|it| !live.contains(it)).collect())?;
        self.0.place.discard_unfinished()
    }

    fn forget_history(&self) -> Result<()> {
        self.fetch(&[])?;
        let is_needed = self.journal().next_base()?.is_some();
        if is_needed && !self.append(Journal::next_base)? && self.journal().next_base()?.is_some() {
            return Err(self.lost());
        }
        self.journal().stub_before_base(&self.0.place)
    }

    fn discard(&self, parcel: &ParcelId) -> Result<()> {
        let (id, journal) = (parse_id(parcel)?, self.journal());
        let outgoing = lock(&self.0.outgoing);
        let found = outgoing.iter().map(|it| &it.parcel).find(|it| it.id == id);
        let objects = found.or(journal.parcels.get(&id)).into_iter().flat_map(Parcel::objects);
        let (objects, live) = (HashSet::<_>::from_iter(objects), journal.live_objects());
        drop((outgoing, journal));
        self.delete(objects.difference(&live).copied().collect())
    }
}

/// Reads `bytes` as the first entry of a journal, or as a base.
#[cfg(feature = "fuzzing")]
pub(super) fn fuzz_entry(bytes: &[u8]) -> Result<()> {
    let mut entry = [b"vfs-refs", bytes].concat();
    entry.extend(crate::ContentHash::of(&entry).0);
    let mut journal = Journal::default();
    journal.apply(&entry)?;
    journal.next_base().map(|_| drop(journal.live_objects()))
}

fn id_of(id: GlobalId) -> ParcelId {
    ParcelId(id.to_string())
}

fn parse_hex(text: &str) -> Option<GlobalId> {
    let id = GlobalId(u128::from_str_radix(text, 16).ok()?.to_be_bytes());
    (id.to_string() == text).then_some(id)
}

fn parse_id(parcel: &ParcelId) -> Result<GlobalId> {
    parse_hex(&parcel.0).ok_or_else(|| super::wire::bad(format!("there is no parcel {parcel}")))
}

impl Shared {
    fn file(&self, parcel: &ParcelId, path: &str) -> Result<Option<File>> {
        let (id, journal) = (parse_id(parcel)?, lock(&self.journal));
        Ok(journal.parcels.get(&id).and_then(|parcel| parcel.files.get(path).cloned()))
    }
}
