//! Collections on top of a *flat* store: an engine with a single ordered key space.
//!
//! Every built-in engine but PostgreSQL prefixes each key with the two-byte id of its collection. A
//! commit that touches ten collections then changes one tree instead of ten, and collections need
//! not be declared when the store is opened.

mod catalog;
mod transaction;
pub(crate) mod undo;

pub(crate) use catalog::{Catalog, Changes};
pub(crate) use transaction::Transaction;

use crate::{CommitError, Direction, Durability, Result};

/// An engine with a single ordered key space. The caller ensures that there is one writer at a
/// time.
pub(crate) trait Store: Send + Sync + 'static {
    type View: View;

    /// A view that no later commit changes.
    fn view(&self) -> Result<Self::View>;

    /// The view for the holder of the writer lock.
    fn writer_view(&self) -> Result<Self::View> {
        self.view()
    }

    /// Ends the writer's view and applies all of `changes` or none.
    fn apply(
        &self,
        view: Self::View,
        changes: &Changes<'_>,
        durability: Durability,
    ) -> Result<(), CommitError>;
}

/// A view of a [`Store`] that no later commit changes.
pub(crate) trait View: Send + 'static {
    fn get(&mut self, key: &[u8]) -> Result<Option<Vec<u8>>>;

    fn contains(&mut self, key: &[u8]) -> Result<bool> {
        Ok(self.get(key)?.is_some())
    }

    fn get_many(&mut self, keys: &[Vec<u8>]) -> Result<Vec<Option<Vec<u8>>>> {
        keys.iter().map(|key| self.get(key)).collect()
    }

    fn contains_many(&mut self, keys: &[Vec<u8>]) -> Result<Vec<bool>> {
        keys.iter().map(|key| self.contains(key)).collect()
    }

    /// Hands the rows of `span` to `visit` until it returns false.
    fn scan(&mut self, span: Span<'_>, visit: impl FnMut(&[u8], &[u8]) -> bool) -> Result<()>;
}

/// The keys from `start`, inclusive, to `end`, exclusive. `start` is not empty and is below `end`.
#[derive(Clone, Copy)]
pub(crate) struct Span<'a> {
    pub start: &'a [u8],
    pub end: &'a [u8],
    pub direction: Direction,
}
