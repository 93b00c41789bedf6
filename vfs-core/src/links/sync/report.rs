//! What a push, a pull or a clone did.

use super::KnownActor;
use super::wire::{NameKind, Named};
use crate::{Conflict, Settlement};

/// What happened to a branch or a snapshot on the receiving side.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Update {
    /// It did not exist on the receiving side, and was created.
    Created,
    /// A fast-forward: it gained the other side's commits, and had none of its own to merge.
    Advanced,
    /// Both sides had new commits, which were merged. Lists the conflicts that were settled.
    Merged(Vec<Conflict>),
    /// These conflicts stopped the merge. The branch is unchanged, and its tracking branch is current.
    Conflicted(Vec<Conflict>),
    /// The other side had removed it and created another with the same name.
    Replaced,
    /// The other side had removed it.
    Removed,
    /// It was left as it is, for this reason.
    Skipped(String),
}

impl Update {
    /// A name for scripts, such as `advanced`.
    pub const fn name(&self) -> &'static str {
        match self {
            Self::Created => "created",
            Self::Advanced => "advanced",
            Self::Merged(_) => "merged",
            Self::Conflicted(_) => "conflicted",
            Self::Replaced => "replaced",
            Self::Removed => "removed",
            Self::Skipped(_) => "skipped",
        }
    }
}

/// One branch or snapshot that differed between a vault and its remote.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct NameUpdate {
    /// Its name.
    pub name: String,
    /// Whether it is a snapshot, and not a branch.
    pub is_snapshot: bool,
    /// What happened to it.
    pub update: Update,
    /// For [`Update::Merged`], how each of its conflicts was settled.
    pub settlements: Vec<Settlement>,
}

/// What a push, a pull or a clone did.
#[derive(Debug, Default, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct SyncReport {
    /// The remote's name.
    pub remote: String,
    /// The commits that were sent or received.
    pub commits: u64,
    /// For a push, the compressed bytes that were sent. For a pull, the total size of the new
    /// contents.
    pub bytes: u64,
    /// The branches and snapshots that differed.
    pub updates: Vec<NameUpdate>,
    /// The actors whose signatures the vault had not seen before.
    pub new_actors: Vec<KnownActor>,
    /// Whether a push added a log snapshot, or a clone started from one.
    pub log_snapshot: bool,
    /// Whether the pushed data is known to have been fsynced on the remote. This requires a remote
    /// that is a bucket, a local path, or an ssh account that can run a shell. Any other git host decides for
    /// itself when to fsync.
    pub flushed: bool,
    /// Whether the remote is encrypted.
    pub is_encrypted: bool,
    /// For a clone that [salvages](crate::CloneOptions::salvage), the contents that could not be read.
    pub lost: u64,
    /// The branches and snapshots that lead to a commit that a salvage could not read. Such a branch ends
    /// before that commit, if anything came before it, and such a snapshot is left out.
    pub cut_back: Vec<String>,
    /// Human-readable descriptions of problems that did not stop the operation.
    pub warnings: Vec<String>,
}

impl SyncReport {
    pub(super) fn note(&mut self, Named { kind, name }: &Named, update: Update) {
        let (name, is_snapshot, settlements) =
            (name.to_string(), *kind == NameKind::Snapshot, Vec::new());
        self.updates.push(NameUpdate { name, is_snapshot, update, settlements });
    }
}
