//! The value of the row that only a vault with a purge has. See `docs/format.md`. It holds only ids,
//! which say nothing about what was erased.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use crate::base::model::{FileId, Seq};

#[derive(Debug, Default, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct PurgeState {
    /// The entries that have had a purged path, and stayed.
    pub spared: BTreeSet<FileId>,
    pub unfinished: Option<UnfinishedPurge>,
}

/// What the run that finishes a purge must report, and can no longer find out.
#[derive(Debug, Default, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct UnfinishedPurge {
    /// The seq of the latest purge's commit.
    pub commit: u64,
    pub copies: BTreeSet<FileId>,
    pub namesakes: BTreeSet<FileId>,
    pub moved_out: BTreeSet<FileId>,
    pub messages: BTreeSet<Seq>,
    pub was_imported: bool,
}
