//! The traits that a storage engine implements for a vault.

use std::fmt::Debug;
use std::io;

use crate::{Batch, Collection, CommitError, Error, Result, Scan};

/// A key and its value.
pub type Row = (Vec<u8>, Vec<u8>);

/// An engine that keeps named collections of ordered keys.
///
/// Keys are 1 to [`MAX_KEY_LEN`](crate::MAX_KEY_LEN) bytes and sort as unsigned bytes. Values are
/// 0 to [`MAX_VALUE_LEN`](crate::MAX_VALUE_LEN) bytes. A collection that was never written reads
/// as empty. Transactions and pins own their resources, so they may outlive the handle that made
/// them and move between threads.
pub trait StorageBackend: Debug + Send + Sync {
    /// The engine's name, such as `sqlite`.
    fn name(&self) -> &str;

    /// Starts a read transaction with snapshot isolation: a view of everything committed so far,
    /// which no later commit changes.
    fn read(&self) -> Result<Box<dyn ReadTransaction>>;

    /// Waits for the store's single writer lock, and starts a view of everything committed so far.
    fn write(&self) -> Result<Box<dyn WriteTransaction>>;

    /// Like [`write`](Self::write), but the commit may share a flush with those of other writers
    /// that call this. An engine implements it with [`GroupCommit`](crate::GroupCommit).
    ///
    /// The view may include commits that are not durable yet, and that no reader sees. If their
    /// flush fails, so does this transaction. To act on what it read without committing, first call
    /// [`abort`](WriteTransaction::abort) or [`flush_group`](WriteTransaction::flush_group).
    fn write_grouped(&self) -> Result<Box<dyn WriteTransaction>> {
        self.write()
    }

    /// Takes a pin, which every user of the store can see in [`live_pins`](Self::live_pins) until
    /// the pin is dropped or its process dies. This must work while the caller, or anyone else,
    /// holds the writer lock.
    fn pin(&self) -> Result<Box<dyn Pin>>;

    /// The pins that any process holds now. This must work while the caller holds the writer lock.
    fn live_pins(&self) -> Result<Vec<PinId>>;

    /// Gives the space of deleted rows back to the file system, where that can be done in place.
    fn compact(&self) -> Result<Compaction>;

    /// The bytes that the store occupies.
    fn size_on_disk(&self) -> Result<u64>;
}

/// A consistent view of a store.
pub trait ReadTransaction: Send {
    /// The value of `key`.
    fn get(&mut self, collection: Collection, key: &[u8]) -> Result<Option<Vec<u8>>>;

    /// One page of a range: its first rows in the scan's direction, up to the scan's limits.
    fn scan(&mut self, collection: Collection, scan: &Scan) -> Result<Page>;

    /// [`get`](Self::get) for each key, in order. An engine across a network should override this
    /// to make one round trip.
    fn get_many(&mut self, collection: Collection, keys: &[&[u8]]) -> Result<Vec<Option<Vec<u8>>>> {
        keys.iter().map(|key| self.get(collection, key)).collect()
    }

    /// Whether each key exists, in order. Override it where that is cheaper than fetching values.
    fn contains_many(&mut self, collection: Collection, keys: &[&[u8]]) -> Result<Vec<bool>> {
        keys.iter().map(|key| Ok(self.get(collection, key)?.is_some())).collect()
    }

    /// [`scan`](Self::scan) for each range, in order.
    fn scan_many(&mut self, collection: Collection, scans: &[Scan]) -> Result<Vec<Page>> {
        scans.iter().map(|scan| self.scan(collection, scan)).collect()
    }

    /// Whether a call costs a network round trip, and the view caches what it has fetched. If so,
    /// the vault prefetches in batches the rows that it is about to read one by one.
    fn is_remote(&self) -> bool {
        false
    }
}

/// The writer lock and a view of the store. Dropping it releases the lock and changes nothing.
pub trait WriteTransaction: ReadTransaction {
    /// Applies all of `batch` or none of it, and returns once it is durable. Never waits for a
    /// reader.
    fn commit(self: Box<Self>, batch: Batch) -> Result<(), CommitError>;

    /// Releases the lock and changes nothing, as dropping does. It then waits until every commit in
    /// the view is durable, and fails if one will not be.
    fn abort(self: Box<Self>) -> Result<()> {
        Ok(())
    }

    /// Makes every commit in the view durable and visible to readers now, and keeps the lock. Only
    /// a transaction from [`write_grouped`](StorageBackend::write_grouped) has anything to do.
    fn flush_group(&mut self) -> Result<()> {
        Ok(())
    }

    /// Whether [`commit_keeping_lock`](Self::commit_keeping_lock) is implemented.
    fn can_keep_lock(&self) -> bool {
        false
    }

    /// Like [`commit`](Self::commit), but lets no other writer in, and returns a transaction whose
    /// view includes `batch`. A failure releases the lock.
    fn commit_keeping_lock(
        self: Box<Self>,
        batch: Batch,
    ) -> Result<Box<dyn WriteTransaction>, CommitError> {
        drop(batch);
        Err(CommitError::NotApplied(Error::Io(io::ErrorKind::Unsupported.into())))
    }
}

/// What one call of [`ReadTransaction::scan`] found.
#[derive(Debug, Default, Clone, PartialEq, Eq)]
pub struct Page {
    /// The rows, in the scan's direction.
    pub rows: Vec<Row>,
    /// Whether a limit ended the page, so that the range may hold more.
    pub more: bool,
}

/// A mark that shows other users of the store that its holder is alive. Dropping it releases it.
pub trait Pin: Debug + Send + Sync {
    /// The name under which [`StorageBackend::live_pins`] lists this pin.
    fn id(&self) -> PinId;
}

/// Identifies a pin. A store never reuses an id, even across restarts.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PinId(pub u64);

/// The outcome of [`StorageBackend::compact`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Compaction {
    /// The engine freed what it could.
    Done,
    /// The engine's files never shrink: copy the rows to a new store.
    NeedsRewrite,
}
