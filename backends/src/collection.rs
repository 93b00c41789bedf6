//! The name of a set of ordered keys.

/// A named set of ordered keys, created by the first write to it.
///
/// Within one store, always use a name with the same constructor: either [`new`](Self::new) or
/// [`of_blobs`](Self::of_blobs).
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Collection {
    name: &'static str,
    holds_blobs: bool,
}

impl Collection {
    /// A collection of mostly small rows.
    pub const fn new(name: &'static str) -> Self {
        Self { name, holds_blobs: false }
    }

    /// A collection of large, already compressed values under random keys. It behaves like any
    /// other collection, but an engine may take the hint and store the values apart from the keys.
    pub const fn of_blobs(name: &'static str) -> Self {
        Self { name, holds_blobs: true }
    }

    /// The name that identifies the collection in a store.
    pub const fn name(self) -> &'static str {
        self.name
    }

    /// Whether it was made by [`of_blobs`](Self::of_blobs).
    pub const fn holds_blobs(self) -> bool {
        self.holds_blobs
    }
}
