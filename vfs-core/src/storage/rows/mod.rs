//! Typed, checksummed rows over a backend's bytes.
//!
//! This layer owns the format of keys and records, read-your-own-writes and the vault's counters.

mod bodies;
mod codec;
mod cursor;
mod dense_map;
mod features;
mod file_record;
mod format;
mod key;
mod places;
mod prefetch;
mod purges;
mod records;
pub(crate) mod row;
pub(crate) mod schema;
#[cfg(feature = "encryption")]
mod sealed;
mod session;
mod sharing;
mod writer;

pub use codec::Codec;
pub(crate) use codec::Record;
pub(crate) use cursor::Cursor;
pub(crate) use dense_map::DenseMap;
pub(crate) use features::*;
pub(crate) use file_record::{FileRecord, is_privileged};
pub(crate) use format::{Format, Layout, NEWEST_FORMAT, check_readable};
pub(crate) use key::{Key, ShortKey};
pub(crate) use places::*;
pub(crate) use prefetch::{ROWS_AHEAD, in_batches};
pub(crate) use purges::{PurgeState, UnfinishedPurge};
pub(crate) use records::*;
pub(crate) use schema::{Table, TableId, Timeline};
#[cfg(feature = "encryption")]
pub(crate) use sealed::SealedBackend;
pub(crate) use session::Session;
#[cfg(feature = "sync")]
pub(crate) use sharing::*;
pub(crate) use writer::Writer;
#[cfg(feature = "encryption")]
pub(crate) use writer::wait_for_lock;
