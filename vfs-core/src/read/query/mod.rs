//! Finding entries: by query, with the index, and by regular expression, without it.

mod catch_up;
mod checkpoint;
mod condition;
mod find;
mod grep;
mod hits;
mod matcher;
mod sweep;
mod text;

pub use catch_up::IndexReport;
pub use grep::{GrepMatch, GrepOptions};
pub use hits::{Hit, Hits, PastVersion, SearchOptions};
pub(crate) use sweep::purge_index;
