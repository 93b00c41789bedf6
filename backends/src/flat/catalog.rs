//! The catalog, which maps each collection's name to its id. It is stored as the collection with id
//! 0.

use std::collections::HashMap;
use std::sync::{PoisonError, RwLock};

use super::{Span, View};
use crate::{Batch, Collection, Direction, Error, MAX_KEY_LEN, Result};

/// The length of the id in front of every key.
pub(super) const ID_LEN: usize = size_of::<u16>();

const CATALOG: u16 = 0;

/// A cache of the ids that have been looked up. An id never changes, and a view that is older than
/// a collection has no rows under its id, so one cache serves every view.
#[derive(Default)]
pub(crate) struct Catalog {
    ids: RwLock<HashMap<&'static str, u16>>,
}

/// A batch, with an id for each of its collections.
pub(crate) struct Changes<'a> {
    batch: &'a Batch,
    /// The id of each of the batch's collections, in the batch's order.
    ids: Vec<u16>,
    /// The name and id of each collection that this batch creates.
    created: Vec<(&'static str, u16)>,
}

/// Replaces `buffer` with the stored form of `key`.
pub(super) fn stored_key<'a>(buffer: &'a mut Vec<u8>, id: u16, key: &[u8]) -> &'a [u8] {
    buffer.clear();
    buffer.extend_from_slice(&id.to_be_bytes());
    buffer.extend_from_slice(key);
    buffer
}

impl Catalog {
    /// The collection's id, which is below `u16::MAX`, or `None` if it was never written.
    pub(super) fn id(&self, view: &mut impl View, collection: Collection) -> Result<Option<u16>> {
        let name = collection.name();
        if let Some(id) = self.ids.read().unwrap_or_else(PoisonError::into_inner).get(name) {
            return Ok(Some(*id));
        }
        if name.len() > MAX_KEY_LEN {
            return Ok(None);
        }
        let Some(value) = view.get(stored_key(&mut Vec::new(), CATALOG, name.as_bytes()))? else {
            return Ok(None);
        };
        let id = decode(&value)
            .ok_or_else(|| Error::Damaged(format!("the id of the collection {name} is invalid")))?;
        self.ids.write().unwrap_or_else(PoisonError::into_inner).insert(name, id);
        Ok(Some(id))
    }

    /// Looks up or assigns an id for each collection in `batch`. New ids are not cached, because
    /// the commit may still fail.
    pub(super) fn resolve<'a>(
        &self,
        view: &mut impl View,
        batch: &'a Batch,
    ) -> Result<Changes<'a>> {
        let mut changes = Changes { batch, ids: Vec::new(), created: Vec::new() };
        for &collection in batch.collections() {
            let id = match self.id(view, collection)? {
                Some(id) => id,
                None => changes.create(view, collection.name())?,
            };
            changes.ids.push(id);
        }
        Ok(changes)
    }
}

impl Changes<'_> {
    /// The number of puts and deletes.
    #[cfg(feature = "sled")]
    pub fn len(&self) -> usize {
        self.batch.len()
    }

    /// The total length of the keys and values.
    pub fn bytes(&self) -> usize {
        self.batch.bytes() + self.batch.len() * ID_LEN
    }

    /// Calls `apply` with each stored key, its new value, and whether that is a blob.
    pub fn try_for_each<E>(
        &self,
        mut apply: impl FnMut(&[u8], Option<&[u8]>, bool) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut buffer = Vec::new();
        for &(name, id) in &self.created {
            apply(stored_key(&mut buffer, CATALOG, name.as_bytes()), Some(&encode(id)), false)?;
        }
        self.batch.try_for_each_indexed(|index, change| {
            let key = stored_key(&mut buffer, self.ids[index], change.key);
            apply(key, change.value, change.collection.holds_blobs())
        })
    }

    fn create(&mut self, view: &mut impl View, name: &'static str) -> Result<u16> {
        if let Some(&(_, id)) = self.created.iter().find(|(created, _)| *created == name) {
            return Ok(id);
        }
        let id = 1 + match self.created.last() {
            Some(&(_, id)) => id,
            None => highest_id(view)?,
        };
        if id == u16::MAX {
            return Err(Error::Other("the store has too many collections".into()));
        }
        self.created.push((name, id));
        Ok(id)
    }
}

fn highest_id(view: &mut impl View) -> Result<u16> {
    let (start, end) = (CATALOG.to_be_bytes(), (CATALOG + 1).to_be_bytes());
    let mut highest = Some(CATALOG);
    view.scan(Span { start: &start, end: &end, direction: Direction::Forward }, |_, value| {
        highest = highest.zip(decode(value)).map(|(highest, id)| highest.max(id));
        highest.is_some()
    })?;
    highest.ok_or_else(|| Error::Damaged("the id of a collection is invalid".into()))
}

/// Encodes an id followed by its complement, so that a flipped bit cannot send writes to another
/// collection.
fn encode(id: u16) -> [u8; 4] {
    let [high, low] = id.to_be_bytes();
    [high, low, !high, !low]
}

fn decode(value: &[u8]) -> Option<u16> {
    let id = u16::from_be_bytes(*value.first_chunk()?);
    (value == encode(id) && id != CATALOG && id != u16::MAX).then_some(id)
}
