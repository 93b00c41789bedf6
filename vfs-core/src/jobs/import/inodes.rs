//! Which file of the host each entry was last imported from, so that a rename can be followed.
//!
//! The list is a file beside the stat cache. Records are appended, and the last one for an id counts.
//! If it is lost, moves are still found by their contents.

use std::cell::OnceCell;
use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use foldhash::HashMap;

use super::stat_cache::file_of;
use crate::base::host::Identity;
use crate::base::model::{FileId, GlobalId, Time};
use crate::open::Home;

pub(super) const KIND: &str = "inodes";
const RECORD_LEN: usize = 40;
/// How many records of entries that have left the source are kept when the file is rewritten.
const KEPT_FOR_RETURNS: usize = 4096;

type Record = [u8; RECORD_LEN];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Inode {
    pub identity: Option<Identity>,
    /// The entry that this one is a copy of, because an import without `delete` could not move it.
    pub original: Option<FileId>,
}

pub(super) struct Inodes {
    file: Option<PathBuf>,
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
pub(super) struct Seen(Vec<Record>);

impl Seen {
    pub(super) fn reserve(&mut self, count: usize) {
        self.0.reserve_exact(count);
    }

    pub(super) fn push(&mut self, id: FileId, inode: Inode) {
        self.0.push(encode(id, inode));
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

    fn add(&mut self, Seen(seen): Seen) {
        self.records.reserve_exact(seen.len());
        self.latest.reserve(seen.len().saturating_sub(self.latest.len()));
        for (id, inode) in seen.iter().map(decode) {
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
        Self { file: file_of(home, KIND, source), vault_id, loaded: OnceCell::new() }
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
                return File::options().append(true).open(file)?.write_all(added);
            }
            let living = crowded.unwrap_or_default().iter();
            let living = Vec::from_iter(living.filter_map(|id| loaded.latest.remove(id)));
            let others = loaded.latest_in_order();
            let dropped = crowded.map_or(0, |_| others.len().saturating_sub(KEPT_FOR_RETURNS));
            file.parent().map(fs::create_dir_all).transpose()?;
            let mut out = BufWriter::with_capacity(1 << 18, File::create(file)?);
            out.write_all(&self.vault_id.0)?;
            let mut kept = others[dropped..].iter().chain(&living);
            kept.try_for_each(|&index| out.write_all(&loaded.records[index]))?;
            out.flush()
        };
        // A failure is ignored: the import has succeeded, and the next one has the contents to go by.
        let _ = write();
    }

    fn load(&self) -> &Loaded {
        self.loaded.get_or_init(|| {
            let bytes = self.file.as_ref().and_then(|file| fs::read(file).ok()).unwrap_or_default();
            let Some(body) = bytes.strip_prefix(&self.vault_id.0) else { return Loaded::default() };
            let (all, rest) = body.as_chunks();
            let intact = all.iter().enumerate().filter(|(_, record)| is_intact(record));
            let latest = intact.map(|(index, record)| (decode(record).0, index)).collect();
            Loaded { records: all.to_vec(), latest, is_sound: rest.is_empty() }
        })
    }
}

/// The id, the original, the inode and the birth time's seconds in 8 bytes each, and then its
/// nanoseconds and a CRC-32 in 4. Zero stands for an absent original or inode.
fn encode(id: FileId, Inode { identity, original }: Inode) -> Record {
    let Identity { inode, born } = identity.unwrap_or_default();
    let (born, mut record) = (born.unwrap_or(Time::new(0, 0)), [0; RECORD_LEN]);
    let words = [id.0, original.map_or(0, FileId::get), inode, born.seconds() as u64];
    record[..32].copy_from_slice(words.map(u64::to_be_bytes).as_flattened());
    record[32..36].copy_from_slice(&born.nanos().to_be_bytes());
    let sum = crc32fast::hash(&record[..36]);
    record[36..].copy_from_slice(&sum.to_be_bytes());
    record
}

fn is_intact(record: &Record) -> bool {
    crc32fast::hash(&record[..36]).to_be_bytes() == record[36..]
}

fn decode(record: &Record) -> (FileId, Inode) {
    let word = |at: usize| u64::from_be_bytes(std::array::from_fn(|byte| record[8 * at + byte]));
    let born = Some(Time::new(word(3) as i64, (word(4) >> 32) as u32));
    let identity = (word(2) != 0).then_some(Identity { inode: word(2), born });
    let original = (word(1) != 0).then_some(FileId(word(1)));
    (FileId(word(0)), Inode { identity, original })
}
