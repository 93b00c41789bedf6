//! The puts and deletes of one commit.

use std::ops::RangeInclusive;
use std::{fmt, io};

use crate::{Collection, Error, Result};

/// The longest key that every engine takes, in bytes.
pub const MAX_KEY_LEN: usize = 500;

/// The longest value that every engine takes, in bytes.
pub const MAX_VALUE_LEN: usize = 4 << 20;

/// Puts and deletes across collections, in order: a later change to a key wins.
///
/// Each change takes twelve bytes of memory in addition to its key and value.
#[derive(Default, Clone)]
pub struct Batch {
    collections: Vec<Collection>,
    entries: Vec<Entry>,
    /// Every key and value, back to back. A single buffer would be copied each time it doubled, and
    /// would take up to three times the memory during the copy. No change spans two segments.
    segments: Vec<Vec<u8>>,
    bytes: usize,
}

/// The bounds on a segment's capacity. Within them, a new segment is as large as all earlier ones
/// together. A long change gets a segment of exactly its own size instead.
const SEGMENT_LEN: RangeInclusive<usize> = 4 << 10..=256 << 10;

/// One change: the index of its collection, and the lengths of its bytes in the segments.
#[derive(Clone, Copy)]
struct Entry {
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
        self.entries.len()
    }

    /// Whether there are no changes.
    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// The total length of the keys and values.
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// The changes, in the order in which they were made.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = Change<'_>> {
        self.indexed().map(|(_, change)| change)
    }

    /// Refuses an empty key, and a key, value or collection name that is too long. An engine calls
    /// this before it applies anything.
    pub fn check_limits(&self) -> Result<()> {
        for Change { collection, key, value } in self.iter() {
            let name = collection.name();
            let value_len = value.map_or(0, <[u8]>::len);
            let problem = if key.is_empty() || key.len() > MAX_KEY_LEN {
                format!("a key in {name} has {} bytes, not 1 to {MAX_KEY_LEN}", key.len())
            } else if value_len > MAX_VALUE_LEN {
                format!("a value in {name} has {value_len} bytes, more than {MAX_VALUE_LEN}")
            } else if name.len() > MAX_KEY_LEN {
                format!("a collection's name has {} bytes, more than {MAX_KEY_LEN}", name.len())
            } else {
                continue;
            };
            return Err(Error::Io(io::Error::new(io::ErrorKind::InvalidInput, problem)));
        }
        Ok(())
    }

    /// The collections that the batch changes, each once.
    pub(crate) fn collections(&self) -> &[Collection] {
        &self.collections
    }

    /// Each change, with the index of its collection in [`Self::collections`].
    pub(crate) fn indexed(&self) -> impl ExactSizeIterator<Item = (usize, Change<'_>)> {
        let (mut segments, mut rest) = (self.segments.iter(), &[][..]);
        self.entries.iter().map(move |entry| {
            let mut take = |len: u32| {
                if rest.is_empty() && len > 0 {
                    rest = segments.next().map_or(rest, Vec::as_slice);
                }
                let taken;
                (taken, rest) = rest.split_at(len as usize);
                taken
            };
            let key = take(entry.key_len);
            let value = (entry.value_len != DELETED).then(|| take(entry.value_len));
            let index = entry.collection as usize;
            (index, Change { collection: self.collections[index], key, value })
        })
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
        self.entries.push(Entry { collection: index as u32, key_len: key.len() as u32, value_len });
        self.append(key, value.unwrap_or_default());
    }

    fn append(&mut self, key: &[u8], value: &[u8]) {
        let len = key.len() + value.len();
        let room = self.segments.last().map_or(0, |last| last.capacity() - last.len());
        if room < len {
            let usual = self.bytes.clamp(*SEGMENT_LEN.start(), *SEGMENT_LEN.end());
            // A long value would leave much of a shared segment unused.
            self.segments.push(Vec::with_capacity(if len > usual / 4 { len } else { usual }));
        }
        if let Some(last) = self.segments.last_mut() {
            last.extend_from_slice(key);
            last.extend_from_slice(value);
        }
        self.bytes += len;
    }
}

impl fmt::Debug for Batch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Batch").field("len", &self.len()).field("bytes", &self.bytes()).finish()
    }
}
