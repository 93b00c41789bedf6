//! The index: which documents have which words, and how often.
//!
//! It does not record where in a document a word is, which would make it four times as large. So it
//! answers a phrase with *candidates*, the documents that have all its words, and each is then
//! confirmed in its text.
//!
//! | module | job |
//! |---|---|
//! | `backend` | what an engine has to do: keep a set of terms for each document |
//! | `fts5`, `tantivy` | the engines |
//! | `entry` | the terms that stand for a document, or for its difference from an earlier version |
//! | `identifiers` | terms that spare a popular phrase its confirmation |
//! | `handle` | reading and writing, on any engine |
//! | `evaluate` | boolean logic and ranking |
//! | `traits`, `exact` | the public index, which keeps each document's tokens to confirm phrases in |

mod backend;
#[cfg(any(feature = "fts5", feature = "tantivy"))]
mod directory;
mod engine;
mod entry;
mod evaluate;
mod exact;
#[cfg(feature = "fts5")]
mod fts5;
mod handle;
mod identifiers;
mod page_cipher;
#[cfg(feature = "tantivy")]
mod tantivy;
mod traits;
#[cfg(any(feature = "fts5", feature = "tantivy"))]
mod writer_state;

pub use backend::Serial;
pub use engine::IndexEngine;
pub use entry::{Digest, Entry};
pub use evaluate::{Candidate, Candidates};
#[cfg(feature = "fts5")]
pub use exact::Fts5Index;
#[cfg(feature = "tantivy")]
pub use exact::TantivyIndex;
pub use handle::{Held, Index, Snapshot, Writer};
pub use identifiers::Identifiers;
pub use page_cipher::PageCipher;
pub use traits::{DocKey, IndexWriter, Match, Matches, Narrow, Order, SearchIndex};

/// The version of what `entry` writes and of the words in it. An index of another version counts as
/// damaged, and is rebuilt.
#[cfg(any(feature = "fts5", feature = "tantivy"))]
const VERSION: u32 = 2 << 16 | crate::tokenize::VERSION;
