//! The trait that an object store implements.

use std::fmt::Debug;
use std::ops::Range;

use super::{ObjectKey, Result};

/// A place that keeps whole objects under keys.
///
/// A call sees every write and deletion that returned before it began, in any process. A write or
/// deletion that returns an error may have happened, or may happen a little later, but never in
/// part. Every call can safely be repeated.
///
/// A store that has gone away, such as an unplugged disk, fails every call. It never looks empty,
/// and never reports [`NotFound`](super::ObjectErrorKind::NotFound).
pub trait ObjectStore: Debug + Send + Sync {
    /// The store's address, for messages. It holds no secret.
    fn name(&self) -> &str;

    /// Writes an object, and returns once it is durable. An object that has this key is replaced,
    /// and a reader gets all of the old one or all of the new.
    fn put(&self, key: &ObjectKey, bytes: &[u8]) -> Result<()>;

    /// Writes an object as [`put`](Self::put) does, unless one has this key. Of several calls that
    /// race, exactly one gets [`Creation::Created`].
    ///
    /// After an error, call it again with the same bytes to learn the outcome. If no rival would
    /// write those bytes, [`Creation::Identical`] then means that the earlier call won.
    fn create(&self, key: &ObjectKey, bytes: &[u8]) -> Result<Creation>;

    /// The whole of an object.
    fn get(&self, key: &ObjectKey) -> Result<Vec<u8>>;

    /// Exactly the bytes in `range`, or [`TooShort`](super::ObjectErrorKind::TooShort) if the object
    /// ends before the range does. An empty range gives no bytes, without looking for the object.
    fn get_range(&self, key: &ObjectKey, range: Range<u64>) -> Result<Vec<u8>>;

    /// The first objects, in key order, whose keys start with `prefix` and sort later than `after`.
    /// A page holds at most `limit` of them, where 0 counts as 1, and may hold fewer.
    fn list(&self, prefix: &str, after: Option<&ObjectKey>, limit: usize) -> Result<Listing>;

    /// Deletes an object durably. It is not an error if there is none.
    fn delete(&self, key: &ObjectKey) -> Result<()>;

    /// Removes what killed writes have left outside any object. A write that is under way may fail.
    fn discard_unfinished(&self) -> Result<()> {
        Ok(())
    }

    /// Every page of [`list`](Self::list). This is not a snapshot: it may or may not show what is
    /// written or deleted while it runs.
    fn list_all(&self, prefix: &str) -> Result<Vec<ObjectInfo>> {
        let mut all = Vec::<ObjectInfo>::new();
        loop {
            let page = self.list(prefix, all.last().map(|last| &last.key), 10_000)?;
            all.extend(page.objects);
            if !page.more {
                return Ok(all);
            }
        }
    }
}

/// The outcome of [`ObjectStore::create`]. In each case the object is now durable.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[must_use]
#[non_exhaustive]
pub enum Creation {
    /// This call wrote the object.
    Created,
    /// Another call wrote the object, with the same bytes.
    Identical,
    /// Another call wrote the object, with other bytes.
    Taken,
}

impl Creation {
    /// The outcome for a call that offered `bytes` and found `existing`.
    pub(super) fn beside(existing: &[u8], bytes: &[u8]) -> Self {
        if existing == bytes { Self::Identical } else { Self::Taken }
    }
}

/// What one call of [`ObjectStore::list`] found.
#[derive(Debug, Default, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Listing {
    /// The objects, in key order.
    pub objects: Vec<ObjectInfo>,
    /// Whether there may be more after the last of them. An empty page never has more.
    pub more: bool,
}

impl Listing {
    /// A page of a listing.
    pub fn new(objects: Vec<ObjectInfo>, more: bool) -> Self {
        Self { objects, more }
    }

    /// The first `limit` of `objects`, which holds more than that if there are more.
    pub(super) fn cut(mut objects: Vec<ObjectInfo>, limit: usize) -> Self {
        let more = objects.len() > limit;
        objects.truncate(limit);
        Self { objects, more }
    }
}

/// An object in a listing.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct ObjectInfo {
    /// Its key.
    pub key: ObjectKey,
    /// Its length in bytes.
    pub size: u64,
}

impl ObjectInfo {
    /// An object of `size` bytes.
    pub fn new(key: ObjectKey, size: u64) -> Self {
        Self { key, size }
    }
}
