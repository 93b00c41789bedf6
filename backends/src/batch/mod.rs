//! The puts and deletes of one commit.

mod compressed;
mod plain;

use std::{fmt, io, mem};

use self::compressed::Compressed;
use self::plain::Plain;
use crate::{Collection, Error, Result};

/// The longest key that every engine takes, in bytes.
pub const MAX_KEY_LEN: usize = 500;

/// The longest value that every engine takes, in bytes.
pub const MAX_VALUE_LEN: usize = 4 << 20;

/// A batch is compressed once it has this many changes. For fewer, the memory saved is not worth the
/// time.
const COMPRESSED_FROM: usize = if cfg!(test) { 100 } else { 1 << 19 };

/// Puts and deletes across collections, in order: a later change to a key wins.
///
/// Each change takes twelve bytes of memory in addition to its key and value. A batch of over half
/// a million changes is kept compressed, in about half of that.
#[derive(Default, Clone)]
pub struct Batch {
    collections: Vec<Collection>,
    records: Records,
    len: usize,
    bytes: usize,
    /// What is wrong with the first change that is past the limits.
    problem: Option<String>,
}

#[derive(Clone)]
enum Records {
    Plain(Plain),
    Compressed(Box<Compressed>),
}

/// One change as it is kept. The value of a delete is empty.
#[derive(Clone, Copy)]
struct Record<'a> {
    header: Header,
    key: &'a [u8],
    value: &'a [u8],
}

/// The index of a change's collection, and the lengths of its key and value.
#[derive(Clone, Copy)]
struct Header {
    collection: u32,
    key_len: u32,
    value_len: u32,
}

/// The `value_len` of a delete.
const DELETED: u32 = u32::MAX;

/// One put or delete of a [`Batch`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Change<'a> {
    /// The collection that holds the key.
    pub collection: Collection,
    /// The key.
    pub key: &'a [u8],
    /// The new value, or `None` to delete the key.
    pub value: Option<&'a [u8]>,
}

impl Batch {
    /// An empty batch.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets `key` to `value`. A key or value past the limits fails the commit.
    pub fn put(&mut self, collection: Collection, key: &[u8], value: &[u8]) {
        self.push(collection, key, Some(value));
    }

    /// Removes `key`, if it exists.
    pub fn delete(&mut self, collection: Collection, key: &[u8]) {
        self.push(collection, key, None);
    }

    /// The number of changes.
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether there are no changes.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// The total length of the keys and values.
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// The changes, in the order in which they were made.
    ///
    /// To lend them all at once, a compressed batch keeps a decompressed copy until its next change.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = Change<'_>> {
        let plain = match &self.records {
            Records::Plain(plain) => plain,
            Records::Compressed(compressed) => compressed.plain(),
        };
        plain.iter().map(|record| self.change(record))
    }

    /// Refuses an empty key, and a key, value or collection name that is too long. An engine calls
    /// this before it applies anything.
    pub fn check_limits(&self) -> Result<()> {
        let Some(problem) = self.problem.clone() else { return Ok(()) };
        Err(Error::Io(io::Error::new(io::ErrorKind::InvalidInput, problem)))
    }

    /// The collections that the batch changes, each once.
    pub(crate) fn collections(&self) -> &[Collection] {
        &self.collections
    }

    /// Calls `visit` with each change in order, until it fails. Unlike [`iter`](Self::iter), this
    /// needs no decompressed copy.
    pub fn try_for_each<E>(
        &self,
        mut visit: impl FnMut(Change<'_>) -> Result<(), E>,
    ) -> Result<(), E> {
        self.try_for_each_indexed(|_, change| visit(change))
    }

    /// Also gives the index of each change's collection in [`Self::collections`].
    pub(crate) fn try_for_each_indexed<E>(
        &self,
        mut visit: impl FnMut(usize, Change<'_>) -> Result<(), E>,
    ) -> Result<(), E> {
        let visit = |it: Record<'_>| visit(it.header.collection as usize, self.change(it));
        match &self.records {
            Records::Plain(plain) => plain.iter().try_for_each(visit),
            Records::Compressed(compressed) => compressed.try_for_each(visit),
        }
    }

    fn change<'a>(&self, Record { header, key, value }: Record<'a>) -> Change<'a> {
        let collection = self.collections[header.collection as usize];
        Change { collection, key, value: (header.value_len != DELETED).then_some(value) }
    }

    fn push(&mut self, collection: Collection, key: &[u8], value: Option<&[u8]>) {
        let known = self.collections.iter().rposition(|known| *known == collection);
        let index = known.unwrap_or_else(|| {
            self.collections.push(collection);
            self.collections.len() - 1
        });
        // Lengths must fit in a `u32`. A truncated key or value is still a thousand times over the
        // limit, so `check_limits` refuses it and it is never stored.
        let cut = |bytes: &[u8]| bytes.len().min(DELETED as usize - 1);
        let (key, value) = (&key[..cut(key)], value.map(|value| &value[..cut(value)]));
        let value_len = value.map_or(DELETED, |value| value.len() as u32);
        let header = Header { collection: index as u32, key_len: key.len() as u32, value_len };
        let record = Record { header, key, value: value.unwrap_or_default() };
        if self.problem.is_none() {
            self.problem = problem_with(self.change(record));
        }
        match &mut self.records {
            Records::Plain(plain) => plain.push(record),
            Records::Compressed(compressed) => compressed.push(record),
        }
        self.len += 1;
        self.bytes += header.bytes();
        if let (COMPRESSED_FROM, Records::Plain(plain)) = (self.len, &mut self.records) {
            let mut compressed = Box::<Compressed>::default();
            mem::take(plain).drain(|record| compressed.push(record));
            self.records = Records::Compressed(compressed);
        }
    }
}

fn problem_with(Change { collection, key, value }: Change<'_>) -> Option<String> {
    let (name, value_len) = (collection.name(), value.map_or(0, <[u8]>::len));
    if key.is_empty() || key.len() > MAX_KEY_LEN {
        Some(format!("a key in {name} has {} bytes, not 1 to {MAX_KEY_LEN}", key.len()))
    } else if value_len > MAX_VALUE_LEN {
        Some(format!("a value in {name} has {value_len} bytes, more than {MAX_VALUE_LEN}"))
    } else if name.len() > MAX_KEY_LEN {
        Some(format!("a collection's name has {} bytes, more than {MAX_KEY_LEN}", name.len()))
    } else {
        None
    }
}

impl Default for Records {
    fn default() -> Self {
        Self::Plain(Plain::default())
    }
}

impl<'a> Record<'a> {
    fn at_start_of(bytes: &'a [u8], header: Header) -> Self {
        let (key, value) = bytes[..header.bytes()].split_at(header.key_len());
        Self { header, key, value }
    }
}

impl Header {
    const LEN: usize = size_of::<[u32; 3]>();

    fn key_len(self) -> usize {
        self.key_len as usize
    }

    fn value_len(self) -> usize {
        if self.value_len == DELETED { 0 } else { self.value_len as usize }
    }

    fn bytes(self) -> usize {
        self.key_len() + self.value_len()
    }

    fn to_bytes(self) -> [[u8; 4]; 3] {
        [self.collection, self.key_len, self.value_len].map(u32::to_le_bytes)
    }

    fn from_bytes(bytes: &[u8]) -> Self {
        let word = |index: usize| u32::from_le_bytes(bytes.as_chunks().0[index]);
        Self { collection: word(0), key_len: word(1), value_len: word(2) }
    }
}

impl fmt::Debug for Batch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Batch").field("len", &self.len()).field("bytes", &self.bytes()).finish()
    }
}

#[cfg(test)]
mod tests {
    use fastrand::Rng;

    use super::*;
    use crate::{MemoryBackend, StorageBackend};

    const COLLECTIONS: [Collection; 2] = [Collection::new("rows"), Collection::of_blobs("blobs")];

    type Owned = (Collection, Vec<u8>, Option<Vec<u8>>);

    fn owned(change: Change<'_>) -> Owned {
        (change.collection, change.key.to_vec(), change.value.map(<[u8]>::to_vec))
    }

    /// Bytes of a length that is often repeated, and that have much, little or nothing in common.
    fn any_field(rng: &mut Rng) -> Vec<u8> {
        let lens = [0, 1, 7, 8, 9, 255, 256, rng.usize(..300)];
        let len = if rng.u8(..100) == 0 { rng.usize(..300_000) } else { lens[rng.usize(..8)] };
        let highest = [0, 1, 255][rng.usize(..3)];
        (0..len).map(|_| rng.u8(..=highest)).collect()
    }

    #[test]
    fn changes_come_back_as_they_were_made_before_and_after_compression() {
        for mut rng in (0..10).map(Rng::with_seed) {
            let (mut batch, mut made) = (Batch::new(), Vec::new());
            for len in [0, COMPRESSED_FROM - 1, COMPRESSED_FROM, COMPRESSED_FROM + 1, 2000] {
                while made.len() < len {
                    let (collection, key) = (COLLECTIONS[rng.usize(..2)], any_field(&mut rng));
                    let value = (rng.u8(..5) > 0).then(|| any_field(&mut rng));
                    batch.push(collection, &key, value.as_deref());
                    made.push((collection, key, value));
                }
                assert_eq!(matches!(batch.records, Records::Plain(_)), len < COMPRESSED_FROM);
                let mut expected = made.iter();
                let is_next = |it: Change<'_>| {
                    expected.next().filter(|next| **next == owned(it)).map(drop).ok_or(())
                };
                assert_eq!((batch.try_for_each(is_next), expected.len()), (Ok(()), 0));
                assert!(Vec::from_iter(batch.iter().map(owned)) == made);
                let bytes = made.iter().map(|it| it.1.len() + it.2.as_ref().map_or(0, Vec::len));
                assert_eq!(
                    (batch.len(), batch.iter().len(), batch.bytes()),
                    (len, len, bytes.sum())
                );
                batch = batch.clone();
            }
        }
    }

    #[test]
    fn an_engine_applies_a_compressed_batch_in_order() {
        let (backend, mut batch) = (MemoryBackend::new(), Batch::new());
        let keys = Vec::from_iter((0..COMPRESSED_FROM).map(usize::to_be_bytes));
        keys.iter().for_each(|key| batch.put(COLLECTIONS[0], key, b"first"));
        keys.iter().for_each(|key| batch.put(COLLECTIONS[0], key, key));
        keys.iter().step_by(2).for_each(|key| batch.delete(COLLECTIONS[0], key));
        backend.write().unwrap().commit(batch).unwrap();
        let mut view = backend.read().unwrap();
        for (index, key) in keys.iter().enumerate() {
            let expected = (index % 2 == 1).then(|| key.to_vec());
            assert_eq!(view.get(COLLECTIONS[0], key).unwrap(), expected);
        }
    }

    #[test]
    fn a_compressed_batch_keeps_its_limits_and_stops_at_an_error() {
        let mut batch = Batch::new();
        (0..2 * COMPRESSED_FROM).for_each(|key| batch.put(COLLECTIONS[0], &key.to_be_bytes(), b""));
        batch.check_limits().unwrap();
        let mut calls = 0;
        let fail = |_: Change<'_>| {
            calls += 1;
            Err("full")
        };
        assert_eq!((batch.try_for_each(fail), calls), (Err("full"), 1));
        batch.delete(COLLECTIONS[0], b"");
        batch.delete(COLLECTIONS[0], b"fine");
        assert!(batch.check_limits().unwrap_err().to_string().contains("has 0 bytes"));
    }
}
