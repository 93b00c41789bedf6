//! Full-text search: text in, ranked keys out.
//!
//! Bytes become text through [`decode`], and text becomes [`Tokens`]. A [`TextQuery`] is answered
//! by a [`SearchIndex`] or, without one, by [`TextQuery::matches`]; both give the same answer.
//! An index keeps only the tokens, so [`snippets`] takes it from the caller.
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
//! The feature `documents` adds the built-in [`Readers`] of PDF, office files, mail and archives.

mod decode;
#[cfg(feature = "documents")]
mod documents;
mod error;
mod index;
mod lines;
mod occurrences;
mod pattern;
mod query;
mod readers;
mod snippet;
mod spellings;
mod stem;
mod text;
mod tokenize;

pub use decode::{Decoder, SNIFF_LEN, decode, encode_like, is_text};
pub use error::{Error, Result};
#[cfg(feature = "fts5")]
pub use index::Fts5Index;
#[cfg(feature = "tantivy")]
pub use index::TantivyIndex;
pub use index::{DocKey, IndexEngine, IndexWriter, Match, Matches, Narrow, Order, SearchIndex};
pub use lines::lines;
pub use query::TextQuery;
pub use readers::{DocumentReader, Program, Readers};
pub use snippet::{Snippet, snippets};
pub use text::{Gap, Line, Reason, Text, TextBuilder};
pub use tokenize::{Tokens, words};

/// What `vfs-core` builds a vault's search from. No promise covers it.
#[doc(hidden)]
pub mod internal {
    pub use crate::index::{
        Candidate, Candidates, Digest, Entry, Held, Identifiers, Index, PageCipher, Serial,
        Snapshot, Writer,
    };
    pub use crate::pattern::Pattern;
    pub use crate::readers::{Extractor, MAX_INPUT_LEN, MEMORY_DIR};
    pub use crate::spellings::other_spellings;
    pub use crate::text::MAX_TEXT_LEN;
    pub use crate::tokenize::words_and_emoji;
}
