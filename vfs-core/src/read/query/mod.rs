//! Finding entries: by query, with the index, and by regular expression, without it.

mod advice;
mod ahead;
mod catch_up;
mod checkpoint;
mod condition;
mod confirm;
mod documents;
mod find;
mod grep;
mod hits;
mod indexing;
mod matcher;
mod report;
mod sweep;
mod text;
mod unsearchable;

pub use advice::{Suggestion, has_words, query_warnings};
pub use grep::{GrepMatch, GrepOptions};
pub(crate) use hits::HitKey;
pub use hits::{Hit, Hits, PastVersion, SearchOptions};
pub use report::IndexReport;
pub(crate) use sweep::purge_index;
pub use unsearchable::{Unsearchable, UnsearchableCounts};
