//! The values of the rows that only a vault with packs has. See `docs/format.md`.

use serde::{Deserialize, Serialize};

/// The key in `pack_places` of the place that holds the vault's packs. The others are former places,
/// which are still to be emptied.
pub(crate) const CURRENT_PLACE: u32 = 0;

/// An object store that holds a vault's packs.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Place {
    /// A relative path starts at the vault's directory.
    pub address: String,
    /// The random id that the store's marker must have.
    pub id: PlaceId,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct PlaceId(pub String);

/// The pins of the views that may still read something that the vault no longer has. It is `None`
/// until they have been listed, which can only be done after the commit that gave that thing up.
pub(crate) type AwaitedReaders = Option<Vec<u64>>;

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct PlaceRecord {
    pub place: Place,
    pub readers: AwaitedReaders,
    /// How many writes have uploaded packs to it.
    pub writes: u64,
}
