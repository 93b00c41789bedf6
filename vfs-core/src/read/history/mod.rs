//! Reading what happened: commits, versions, differences, the trash, branches and snapshots.

mod ancestry;
mod attributes;
mod carried;
mod comparison;
mod diff;
mod log;
mod log_filter;
mod names;
mod patch;
mod text_diff;
mod trash;
mod versions;

pub(crate) use ancestry::{Divergence, descends, merge_bases_of_all};
pub(crate) use attributes::vault_owner;
pub use comparison::{Diff, LineCounts};
pub use diff::{Change, ChangeKind, MetaChange};
pub use log::Commit;
pub use log_filter::LogOptions;
pub use names::{Branch, Snapshot};
pub use patch::{PatchLine, PatchLineKind};
pub(crate) use text_diff::MAX_TEXT_LEN;
pub use text_diff::{DiffOptions, TextDiff};
pub use trash::Trashed;
pub use versions::{Action, FileVersion};
