//! File contents: chunking, compression, deduplication and reference counting.
//!
//! Everything is an object under a hash: a chunk, a list of chunks or of lists, a block of chunks, a
//! dictionary, or a pack. Every stored object is either *held* or listed in `staged`. A held object has its
//! reference counts in a row of `contents_meta`, and has a reference on each object that is needed to
//! read it.

mod block;
mod block_audit;
mod block_cache;
mod chunks;
mod cut;
mod dictionary;
mod encode;
mod ledger;
mod load;
mod object;
mod pack;
mod prefetch;
#[cfg(feature = "sync")]
mod prefix_cut;
#[cfg(feature = "sync")]
mod prefix_hash;
mod reader;
mod series;
mod splice;
mod unheld;

pub(crate) use block::{Block, Effort, Location, Unpacked};
pub(crate) use block_audit::BlockAudit;
pub(crate) use block_cache::BlockCache;
pub(crate) use cut::{Cutter, Piece};
pub(crate) use dictionary::{Dictionaries, Dictionary, Samples};
pub(crate) use encode::{
    Claims, MAX_WITH_DICTIONARY, Precompressed, as_delta, as_plain, into_blocks, len_in_block,
    prepare,
};
pub(crate) use ledger::Ledger;
pub(crate) use load::Objects;
pub(crate) use object::{Need, Object};
pub(crate) use pack::{
    Extent, InPack, MIN_PACK, NewPack, PACK_LEN, PackId, PackIndex, PackSizes, PackSource,
    is_packable,
};
pub(crate) use prefetch::BYTES_AHEAD;
#[cfg(feature = "sync")]
pub(crate) use prefix_cut::PrefixCutter;
#[cfg(feature = "sync")]
pub(crate) use prefix_hash::group_by_prefix;
pub(crate) use reader::ContentReader;
pub(crate) use series::SeriesVerifier;
pub(crate) use splice::Splice;

/// The largest chunk. Content up to this size is one chunk, and anything larger is a list.
pub(crate) const MAX_CHUNK: usize = 256 << 10;

/// The most deltas between a chunk and a full copy.
const MAX_DELTA_DEPTH: u8 = 16;
