//! The refs and parcels that a remote's journal adds up to, and the local cache of its entries.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::io::Write;
use std::path::PathBuf;
use std::{fs, iter, mem, panic, thread};

use super::entry::{Entry, Parcel, STUB};
use super::{Place, id_of};
use crate::base::crypto::Seal;
use crate::base::model::{ContentHash, GlobalId};
use crate::base::parallel::fan_in;
use crate::links::sync::transport::Refs;
use crate::links::sync::wire::{bad, within};
use crate::{Error, Result};

const CACHE: &str = "journal";
const CACHED: [&[u8]; 2] = [b"file", CACHE.as_bytes()];
const REQUESTS_AT_ONCE: usize = 16;

#[derive(Default)]
pub(super) struct Journal {
    pub refs: BTreeMap<String, GlobalId>,
    pub parcels: HashMap<GlobalId, Parcel>,
    /// The number of the last entry that is a fence, or 0.
    pub last_fence: u64,
    last: Option<Last>,
    /// The number of the last entry that is a base, or 0.
    last_base: u64,
    dir: PathBuf,
    /// The vault's, for the cache.
    seal: Seal,
}

#[derive(Clone, Copy)]
struct Last {
    number: u64,
    hash: ContentHash,
    size: u64,
}

impl Journal {
    /// Reads the cache in `dir`, as far as it is sound. Each entry there follows its length.
    pub(super) fn cached_in(dir: PathBuf, seal: Seal) -> Self {
        let (path, mut journal) = (dir.join(CACHE), Self { dir, seal, ..Self::default() });
        let bytes = fs::read(&path).unwrap_or_default();
        let mut rest = &bytes[..];
        while let Some((len, after)) = rest.split_first_chunk()
            && let Some((entry, later)) = after.split_at_checked(u32::from_be_bytes(*len) as usize)
            && journal
                .seal
                .open(CACHED, entry.to_vec())
                .is_some_and(|it| journal.apply(&it).is_ok())
        {
            rest = later;
        }
        let sound = (bytes.len() - rest.len()) as u64;
        let cut = || fs::File::options().write(true).open(&path)?.set_len(sound);
        if !rest.is_empty() && cut().is_err() {
            journal.clear();
        }
        journal
    }

    pub(super) fn len(&self) -> u64 {
        self.last.map_or(0, |last| last.number)
    }

    pub(super) fn clear(&mut self) {
        let _ = fs::remove_file(self.dir.join(CACHE));
        *self = Self { dir: mem::take(&mut self.dir), seal: self.seal.clone(), ..Self::default() };
    }

    /// Reads the entries that are new. If the last known one is gone or is another, reads them all.
    pub(super) fn refresh(&mut self, place: &Place) -> Result<()> {
        let mut met = None;
        // A prune may overwrite entries after they were listed. One that is not listed as a stub the next
        // time is damaged.
        while let Some(stub) = self.read_new(place)? {
            if met.replace(stub) == Some(stub) {
                return Err(bad(format!("entry {stub} of its journal changes as it is read")));
            }
        }
        Ok(())
    }

    /// Stops at an entry that has become a stub, and returns its number.
    fn read_new(&mut self, place: &Place) -> Result<Option<u64>> {
        let mut listed = place.list_entries(self.len().saturating_sub(1))?;
        if let Some(Last { number, hash, size }) = self.last {
            let is_same = listed.first() == Some(&(number, size))
                && match place.ends_with(number, size, &hash.0) {
                    Err(Error::BadRemote(_)) => false,
                    answer => answer?,
                };
            if !is_same {
                self.clear();
                listed = place.list_entries(0)?;
            }
        }
        // Go by number and not by the listing, which may miss an entry that was added while it ran.
        let last_stub =
            listed.iter().rfind(|(_, size)| *size == STUB.len() as u64).map_or(0, |it| it.0);
        let mut wanted =
            self.len().max(last_stub) + 1..=listed.last().map_or(0, |(number, _)| *number);
        if last_stub > 0 && last_stub == *wanted.end() {
            return Err(bad(format!("entry {} of its journal is missing", last_stub + 1)));
        }
        while !wanted.is_empty() {
            let numbers = Vec::from_iter(wanted.by_ref().take(REQUESTS_AT_ONCE));
            for (&number, bytes) in numbers.iter().zip(read_all(place, &numbers)?) {
                if bytes == STUB {
                    return Ok(Some(number));
                }
                let applied = self.apply(&bytes).and_then(|()| {
                    (self.len() == number).then_some(()).ok_or_else(|| bad("it has another number"))
                });
                applied
                    .inspect_err(|_| self.clear())
                    .map_err(within(format_args!("entry {number} of its journal")))?;
                self.cache(&bytes);
            }
        }
        Ok(None)
    }

    /// An entry with all that the refs lead to. `None` if the last entry is one.
    pub(super) fn next_base(&self) -> Result<Option<Entry>> {
        let (mut parcels, mut seen) = (Vec::new(), HashSet::new());
        for id in self.refs.values() {
            let start = parcels.len();
            parcels.extend(self.ancestry(*id).take_while(|parcel| seen.insert(parcel.id)).cloned());
            parcels[start..].reverse();
        }
        let refs = self.refs.iter().map(|(name, id)| (name.clone(), Some(*id))).collect();
        let entry = Entry {
            parcels,
            refs,
            is_fence: true,
            base: Some(self.len() + 1),
            ..self.next_entry()?
        };
        Ok((self.last_base < self.len()).then_some(entry))
    }

    /// Overwrites the entries before the last base. The one just before it goes first, so that a reader
    /// always finds a base after the last stub.
    pub(super) fn stub_before_base(&self, place: &Place) -> Result<()> {
        let mut numbers = place.list_entries(0)?;
        numbers.retain(|(number, size)| *number < self.last_base && *size != STUB.len() as u64);
        let stub = |(number, _)| place.overwrite_entry(number, STUB);
        numbers.pop().map(stub).transpose()?;
        fan_in(numbers.into_iter(), 1, |entry, _| stub(entry), |()| Ok(()))
    }

    /// Fails if the remote has lost an entry. A refresh looks at none before the last that is cached.
    pub(super) fn check_whole(&self, place: &Place) -> Result<()> {
        let listed = HashMap::<_, _>::from_iter(place.list_entries(0)?);
        let lost = (self.last_base.max(1)..=self.len()).find(|number| !listed.contains_key(number));
        lost.map_or(Ok(()), |number| Err(bad(format!("entry {number} of its journal is missing"))))
    }

    /// An entry that changes nothing.
    pub(super) fn next_entry(&self) -> Result<Entry> {
        let (previous, nonce) = (self.last.map(|last| last.hash), GlobalId::random()?);
        Ok(Entry {
            previous,
            nonce,
            parcels: Vec::new(),
            refs: Vec::new(),
            is_fence: false,
            base: None,
        })
    }

    /// Returns `false` if another writer has taken the entry's number.
    pub(super) fn append(&mut self, place: &Place, entry: &Entry) -> Result<bool> {
        let bytes = entry.to_bytes()?;
        self.check(entry)?;
        let is_won = place.create_entry(self.len() + 1, &bytes)?;
        if is_won {
            self.apply(&bytes)?;
            self.cache(&bytes);
        }
        Ok(is_won)
    }

    pub(super) fn refs_where(&self, fits: impl Fn(&str) -> bool) -> Refs {
        let found = self.refs.iter().filter(|(name, _)| fits(name));
        found.map(|(name, id)| (name.clone(), id_of(*id))).collect()
    }

    /// A parcel, and then its ancestors. This ends, because a parent is always the older.
    pub(super) fn ancestry(&self, id: GlobalId) -> impl Iterator<Item = &Parcel> {
        iter::successors(self.parcels.get(&id), |parcel| self.parcels.get(&parcel.parent?))
    }

    /// The data objects that some ref leads to.
    pub(super) fn live_objects(&self) -> HashSet<GlobalId> {
        self.refs.values().flat_map(|id| self.ancestry(*id)).flat_map(Parcel::objects).collect()
    }

    fn check(&self, entry: &Entry) -> Result<()> {
        let mut new = HashSet::new();
        let is_known = |new: &HashSet<_>, id: &GlobalId| {
            new.contains(id) || (entry.base.is_none() && self.parcels.contains_key(id))
        };
        let has_parents = entry.parcels.iter().all(|Parcel { id, parent, .. }| {
            parent.iter().all(|it| is_known(&new, it)) && !is_known(&new, id) && new.insert(*id)
        });
        let skips =
            entry.base.is_some_and(|number| (self.len() + 2..u64::MAX / 2).contains(&number));
        let follows = entry.previous == self.last.map(|last| last.hash)
            && entry.base.is_none_or(|it| it == self.len() + 1);
        if !(skips || follows) {
            Err(bad("it does not follow the entry before it"))
        } else if !has_parents
            || !entry.refs.iter().flat_map(|it| &it.1).all(|id| is_known(&new, id))
        {
            Err(bad("it names a parcel that is unknown, or gives one twice"))
        } else {
            Ok(())
        }
    }

    pub(super) fn apply(&mut self, bytes: &[u8]) -> Result<()> {
        let (entry, hash) = Entry::parse(bytes)?;
        self.check(&entry)?;
        let number = entry.base.unwrap_or(self.len() + 1);
        if entry.base.is_some() {
            // A log that is being read may still have the others, which then fail as missing.
            (self.parcels, self.refs, self.last_base) = (HashMap::new(), BTreeMap::new(), number);
        }
        self.parcels.extend(entry.parcels.into_iter().map(|parcel| (parcel.id, parcel)));
        for (name, parcel) in entry.refs {
            match parcel {
                Some(parcel) => self.refs.insert(name, parcel),
                None => self.refs.remove(&name),
            };
        }
        self.last_fence = if entry.is_fence { number } else { self.last_fence };
        self.last = Some(Last { number, hash, size: bytes.len() as u64 });
        Ok(())
    }

    /// If this fails, the next sync only fetches the entry again.
    fn cache(&self, entry: &[u8]) {
        if self.last_base == self.len() {
            let _ = fs::remove_file(self.dir.join(CACHE));
        }
        let entry = &self.seal.seal(CACHED, entry);
        let write = || {
            fs::create_dir_all(&self.dir)?;
            let mut file =
                fs::File::options().append(true).create(true).open(self.dir.join(CACHE))?;
            file.write_all(&(entry.len() as u32).to_be_bytes()).and_then(|()| file.write_all(entry))
        };
        let _ = write();
    }
}

fn read_all(place: &Place, numbers: &[u64]) -> Result<Vec<Vec<u8>>> {
    thread::scope(|scope| {
        let start = |&number: &u64| {
            thread::Builder::new().spawn_scoped(scope, move || place.read_entry(number))
        };
        let readers = numbers.iter().map(start).collect::<Result<Vec<_>, _>>()?;
        let ended = readers.into_iter().map(|reader| reader.join());
        ended.map(|end| end.unwrap_or_else(|cause| panic::resume_unwind(cause))).collect()
    })
}
