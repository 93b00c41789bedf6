//! Full-text search: text in, ranked keys out.
//!
//! Bytes become text through [`decode`], and text becomes [`Tokens`]. A [`TextQuery`] is answered
//! by a [`SearchIndex`] or, without one, by [`TextQuery::matches`]; both give the same answer.
//! An index does not store the text, so [`snippets`] takes it from the caller.
//!
//! ```
//! use vfs_search::{TextQuery, Tokens, decode, snippets, words};
//!
//! let text = decode(b"Menu\r\nCr\xe8me br\xfbl\xe9e\r\n").expect("Windows-1252 is text");
//! let query = TextQuery::Phrase { words: words("creme bru"), prefix: true };
//! assert!(query.matches(&Tokens::of(&text)));
//!
//! let best = &snippets(&text, &query, 1)[0];
//! assert_eq!((best.line, best.text.as_str()), (2, "Crème brûlée"));
//! ```
//!
//! The features `fts5` and `tantivy` each add an index, and list it in [`IndexEngine::built_in`].

mod decode;
#[cfg(any(feature = "fts5", feature = "tantivy"))]
mod directory;
mod engine;
mod error;
#[cfg(any(feature = "fts5", feature = "tantivy"))]
mod evaluate;
#[cfg(feature = "fts5")]
mod fts5;
mod index;
mod lines;
mod occurrences;
mod query;
mod snippet;
#[cfg(feature = "tantivy")]
mod tantivy;
mod tokenize;
#[cfg(any(feature = "fts5", feature = "tantivy"))]
mod writer_state;

pub use decode::{Decoder, SNIFF_LEN, decode, encode_like, is_text};
pub use engine::IndexEngine;
pub use error::{Error, Result};
#[cfg(feature = "fts5")]
pub use fts5::Fts5Index;
pub use index::{DocKey, IndexWriter, Match, Matches, Narrow, Order, SearchIndex};
pub use lines::lines;
pub use query::TextQuery;
pub use snippet::{Snippet, snippets};
#[cfg(feature = "tantivy")]
pub use tantivy::TantivyIndex;
pub use tokenize::{Tokens, words};
