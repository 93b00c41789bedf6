//! Which file of the host each entry was last imported from, so that a rename can be followed.
//!
//! The list is a file beside the stat cache. Records are appended, and the last one for an id counts.
//! If it is lost, moves are still found by their contents.

use std::cell::OnceCell;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use foldhash::HashMap;

use super::stat_cache::{file_of, seal_of};
use crate::base::crypto::Seal;
use crate::base::host::Identity;
use crate::base::model::{FileId, GlobalId, Time};
use crate::open::Home;

pub(super) const KIND: &str = "inodes";
const RECORD_LEN: usize = 40;
/// How many records of entries that have left the source are kept when the file is rewritten.
const KEPT_FOR_RETURNS: usize = 4096;

type Record = [u8; RECORD_LEN];
/// The id, the original, the inode, and the birth time's seconds and nanoseconds. Zero stands for an
/// absent original or inode.
type Fields = [u64; 5];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Inode {
    pub identity: Option<Identity>,
    /// The entry that this one is a copy of, because an import without `delete` could not move it.
    pub original: Option<FileId>,
}

pub(super) struct Inodes {
    file: Option<PathBuf>,
    seal: Seal,
    vault_id: GlobalId,
    loaded: OnceCell<Loaded>,
}

#[derive(Default)]
struct Loaded {
    /// The file's records, in its order.
    records: Vec<Record>,
    /// The index of each entry's last intact record.
    latest: HashMap<FileId, usize>,
    /// Whether the file can be appended to.
    is_sound: bool,
}

/// The records that an import will add to the list, once it has committed.
#[derive(Default)]
pub(super) struct Seen {
    /// Each field of each record, as a varint of the bits that differ from the record before. That
    /// takes a quarter of the memory, while the commit needs it most.
    differences: Vec<u8>,
    last: Fields,
    len: usize,
}

impl Seen {
    pub(super) fn push(&mut self, id: FileId, inode: Inode) {
        let fields = to_fields(id, inode);
        for (new, old) in fields.into_iter().zip(self.last) {
            let mut rest = new ^ old;
            while rest >= 0x80 {
                self.differences.push(rest as u8 | 0x80);
                rest >>= 7;
            }
            self.differences.push(rest as u8);
        }
        (self.last, self.len) = (fields, self.len + 1);
    }

    fn iter(&self) -> impl Iterator<Item = (FileId, Inode)> {
        let (mut varints, mut last) = (self.differences.split_inclusive(|it| *it < 0x80), [0; 5]);
        (0..self.len).map(move |_| {
            for (field, bytes) in last.iter_mut().zip(&mut varints) {
                *field ^= bytes.iter().rev().fold(0, |sum, it| sum << 7 | u64::from(it & 0x7f));
            }
            from_fields(last)
        })
    }
}

impl Loaded {
    fn get(&self, id: FileId) -> Option<Inode> {
        self.latest.get(&id).map(|&index| decode(&self.records[index]).1)
    }

    /// The indices in `latest`, in ascending order.
    fn latest_in_order(&self) -> Vec<usize> {
        let mut indices = Vec::from_iter(self.latest.values().copied());
        indices.sort_unstable();
        indices
    }

    fn add(&mut self, seen: Seen) {
        self.records.reserve_exact(seen.len);
        self.latest.reserve(seen.len.saturating_sub(self.latest.len()));
        for (id, inode) in seen.iter() {
            let old = self.get(id);
            let inode =
                Inode { original: inode.original.or(old.and_then(|it| it.original)), ..inode };
            if old != Some(inode) {
                self.latest.insert(id, self.records.len());
                self.records.push(encode(id, inode));
            }
        }
    }
}

impl Inodes {
    pub(super) fn new(home: Option<&Home>, source: &Path, vault_id: GlobalId) -> Self {
        Self {
            file: file_of(home, KIND, source),
            seal: seal_of(home),
            vault_id,
            loaded: OnceCell::new(),
        }
    }

    /// Whether there is a place for the list, and nothing in it yet.
    pub(super) fn is_missing(&self) -> bool {
        self.file.as_ref().is_some_and(|file| !file.exists())
    }

    pub(super) fn get(&self, id: FileId) -> Option<Inode> {
        self.load().get(id)
    }

    /// The entry that was last imported from each file.
    pub(super) fn by_identity(&self) -> HashMap<Identity, FileId> {
        let loaded = self.load();
        let records = loaded.latest_in_order().into_iter().map(|at| decode(&loaded.records[at]));
        records.filter_map(|(id, inode)| Some((inode.identity?, id))).collect()
    }

    /// Adds `seen`. After an import of the whole source, `live` has the ids of all its entries.
    pub(super) fn save(mut self, seen: Seen, live: Option<&[FileId]>) {
        self.load();
        let (Some(file), Some(mut loaded)) = (&self.file, self.loaded.take()) else { return };
        let stored = loaded.records.len();
        loaded.add(seen);
        let crowded =
            live.filter(|live| loaded.records.len() > 2 * (live.len() + KEPT_FOR_RETURNS));
        let mut write = || -> io::Result<()> {
            if loaded.is_sound && crowded.is_none() {
                let added = loaded.records[stored..].as_flattened();
                return File::options()
                    .append(true)
                    .open(file)?
                    .write_all(&self.seal.record(KIND, added));
            }
            let living = crowded.unwrap_or_default().iter();
            let living = Vec::from_iter(living.filter_map(|id| loaded.latest.remove(id)));
            let others = loaded.latest_in_order();
            let dropped = crowded.map_or(0, |_| others.len().saturating_sub(KEPT_FOR_RETURNS));
            file.parent().map(fs::create_dir_all).transpose()?;
            let mut out = File::create(file)?;
            out.write_all(&self.seal.record(KIND, &self.vault_id.0))?;
            others[dropped..].chunks(8192).chain(living.chunks(8192)).try_for_each(|indices| {
                let kept = Vec::from_iter(indices.iter().map(|&index| loaded.records[index]));
                out.write_all(&self.seal.record(KIND, kept.as_flattened()))
            })
        };
        // A failure is ignored: the import has succeeded, and the next one has the contents to go by.
        let _ = write();
    }

    fn load(&self) -> &Loaded {
        self.loaded.get_or_init(|| {
            let bytes =
                self.file.as_ref().and_then(|file| self.seal.open_file(KIND, fs::read(file).ok()?));
            let bytes = bytes.unwrap_or_default();
            let Some(body) = bytes.strip_prefix(&self.vault_id.0) else { return Loaded::default() };
            let (all, rest) = body.as_chunks();
            let intact = all.iter().enumerate().filter(|(_, record)| is_intact(record));
            let latest = intact.map(|(index, record)| (decode(record).0, index)).collect();
            Loaded { records: all.to_vec(), latest, is_sound: rest.is_empty() }
        })
    }
}

fn to_fields(id: FileId, Inode { identity, original }: Inode) -> Fields {
    let Identity { inode, born } = identity.unwrap_or_default();
    let born = born.unwrap_or(Time::new(0, 0));
    [id.0, original.map_or(0, FileId::get), inode, born.seconds() as u64, born.nanos().into()]
}

fn from_fields([id, original, inode, seconds, nanos]: Fields) -> (FileId, Inode) {
    let born = Some(Time::new(seconds as i64, nanos as u32));
    let identity = (inode != 0).then_some(Identity { inode, born });
    (FileId(id), Inode { identity, original: (original != 0).then_some(FileId(original)) })
}

/// The first four [`Fields`] in 8 bytes each, and then the nanoseconds and a CRC-32 in 4.
fn encode(id: FileId, inode: Inode) -> Record {
    let ([words @ .., nanos], mut record) = (to_fields(id, inode), [0; RECORD_LEN]);
    record[..32].copy_from_slice(words.map(u64::to_be_bytes).as_flattened());
    record[32..36].copy_from_slice(&(nanos as u32).to_be_bytes());
    let sum = crc32fast::hash(&record[..36]);
    record[36..].copy_from_slice(&sum.to_be_bytes());
    record
}

fn is_intact(record: &Record) -> bool {
    crc32fast::hash(&record[..36]).to_be_bytes() == record[36..]
}

fn decode(record: &Record) -> (FileId, Inode) {
    let word = |at: usize| u64::from_be_bytes(record.as_chunks().0[at]);
    from_fields([word(0), word(1), word(2), word(3), word(4) >> 32])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_was_seen_comes_back_in_order() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut number = || rng.u64(..) >> rng.u32(..64);
        let all = Vec::from_iter((0..500).map(|_| {
            from_fields([number(), number(), number(), number(), number() % 1_000_000_000])
        }));
        let mut seen = Seen::default();
        all.iter().for_each(|(id, inode)| seen.push(*id, *inode));
        assert_eq!(Vec::from_iter(seen.iter()), all);
        assert!(all.iter().all(|(id, inode)| decode(&encode(*id, *inode)) == (*id, *inode)));
    }
}
