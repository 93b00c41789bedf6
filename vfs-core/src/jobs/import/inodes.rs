//! Which file of the host each entry was last imported from, so that a rename can be followed.
//!
//! The list is a file beside the stat cache. Records are appended, and the last one for an id counts.
//! If it is lost, moves are still found by their contents.

use std::cell::OnceCell;
use std::fs::{self, File};
use std::io::{self, Write};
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
    /// Each record, with its number in the file.
    records: HashMap<FileId, (usize, Inode)>,
    /// The number of records in the file, if it is sound and can be appended to.
    count: Option<usize>,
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
        self.load().records.get(&id).map(|(_, inode)| *inode)
    }

    /// The entry that was last imported from each file.
    pub(super) fn by_identity(&self) -> HashMap<Identity, FileId> {
        let mut records = Vec::from_iter(&self.load().records);
        records.sort_unstable_by_key(|(_, (number, _))| *number);
        records.into_iter().filter_map(|(id, (_, inode))| Some((inode.identity?, *id))).collect()
    }

    /// Adds `seen`. After an import of the whole source, `live` has the ids of all its entries.
    pub(super) fn save(mut self, seen: &[(FileId, Inode)], live: Option<&[FileId]>) {
        self.load();
        let (Some(file), Some(Loaded { mut records, count })) = (&self.file, self.loaded.take())
        else {
            return;
        };
        let (mut next, mut added) = (count.unwrap_or(0), Vec::new());
        for &(id, inode) in seen {
            let old = records.get(&id).map(|(_, old)| *old);
            let inode =
                Inode { original: inode.original.or(old.and_then(|it| it.original)), ..inode };
            if old != Some(inode) {
                records.insert(id, (next, inode));
                added.extend(encode(id, inode));
                next += 1;
            }
        }
        let crowded = live.filter(|live| next > 2 * (live.len() + KEPT_FOR_RETURNS));
        let write = || -> io::Result<()> {
            if count.is_some() && crowded.is_none() {
                return File::options().append(true).open(file)?.write_all(&added);
            }
            let living = crowded.unwrap_or_default().iter();
            let living = Vec::from_iter(living.filter_map(|id| records.remove_entry(id)));
            let mut others = Vec::from_iter(records);
            others.sort_unstable_by_key(|(_, (number, _))| *number);
            let dropped = crowded.map_or(0, |_| others.len().saturating_sub(KEPT_FOR_RETURNS));
            let kept = others[dropped..].iter().chain(&living);
            let bytes = kept.flat_map(|(id, (_, inode))| encode(*id, *inode));
            file.parent().map(fs::create_dir_all).transpose()?;
            fs::write(file, Vec::from_iter(self.vault_id.0.into_iter().chain(bytes)))
        };
        // A failure is ignored: the import has succeeded, and the next one has the contents to go by.
        let _ = write();
    }

    fn load(&self) -> &Loaded {
        self.loaded.get_or_init(|| {
            let bytes = self.file.as_ref().and_then(|file| fs::read(file).ok()).unwrap_or_default();
            let Some(body) = bytes.strip_prefix(&self.vault_id.0) else { return Loaded::default() };
            let (all, rest) = body.as_chunks();
            let decoded = all.iter().enumerate().filter_map(|(number, record)| {
                decode(record).map(|(id, inode)| (id, (number, inode)))
            });
            Loaded { records: decoded.collect(), count: rest.is_empty().then_some(all.len()) }
        })
    }
}

/// The id, the original, the inode and the birth time's seconds in 8 bytes each, and then its
/// nanoseconds and a CRC-32 in 4. Zero stands for an absent original or inode.
fn encode(id: FileId, Inode { identity, original }: Inode) -> [u8; RECORD_LEN] {
    let Identity { inode, born } = identity.unwrap_or_default();
    let (born, mut record) = (born.unwrap_or(Time::new(0, 0)), [0; RECORD_LEN]);
    let words = [id.0, original.map_or(0, FileId::get), inode, born.seconds() as u64];
    record[..32].copy_from_slice(words.map(u64::to_be_bytes).as_flattened());
    record[32..36].copy_from_slice(&born.nanos().to_be_bytes());
    let sum = crc32fast::hash(&record[..36]);
    record[36..].copy_from_slice(&sum.to_be_bytes());
    record
}

fn decode(record: &[u8; RECORD_LEN]) -> Option<(FileId, Inode)> {
    let word = |at: usize| u64::from_be_bytes(std::array::from_fn(|byte| record[8 * at + byte]));
    let (nanos, sum) = ((word(4) >> 32) as u32, word(4) as u32);
    let born = Some(Time::new(word(3) as i64, nanos));
    let identity = (word(2) != 0).then_some(Identity { inode: word(2), born });
    let original = (word(1) != 0).then_some(FileId(word(1)));
    (crc32fast::hash(&record[..36]) == sum)
        .then_some((FileId(word(0)), Inode { identity, original }))
}
