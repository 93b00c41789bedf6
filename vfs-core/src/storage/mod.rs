//! How a vault is kept in an engine: typed and checksummed [`rows`], deduplicated [`content`], and
//! the [`timeline`]s that give rows branches and a history. `docs/format.md` has the bytes.
//!
//! May use: `base`.

pub(crate) mod content;
pub(crate) mod rows;
pub(crate) mod timeline;
