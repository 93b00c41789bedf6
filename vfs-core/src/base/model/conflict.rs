//! Merge conflicts.

use std::fmt;

use super::{Entry, VaultPath};

/// Why a merge cannot combine two changes.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum ConflictKind {
    /// Both changed the same lines, or content that is not text.
    BothEdited,
    /// We removed it, and they changed it or put something in it.
    RemovedByUs,
    /// They removed it, and we changed it or put something in it.
    RemovedByThem,
    /// Both moved it, to different places.
    BothMoved,
    /// Each put a different entry at this path.
    SamePath,
    /// The moves together would put a directory inside itself.
    Cycle,
    /// Both changed this key of its metadata.
    Meta(String),
    /// Both changed the colour of this tag.
    TagColor(String),
    /// Both changed this one of its [attributes](crate::Change::attributes).
    Attribute(String),
}

impl ConflictKind {
    /// A name for scripts, such as `both-edited`.
    pub const fn name(&self) -> &'static str {
        match self {
            Self::BothEdited => "both-edited",
            Self::RemovedByUs => "removed-by-us",
            Self::RemovedByThem => "removed-by-them",
            Self::BothMoved => "both-moved",
            Self::SamePath => "same-path",
            Self::Cycle => "cycle",
            Self::Meta(_) => "meta",
            Self::TagColor(_) => "tag-color",
            Self::Attribute(_) => "attribute",
        }
    }
}

impl fmt::Display for ConflictKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::BothEdited => f.write_str("edited on both sides"),
            Self::RemovedByUs => f.write_str("removed on our side and changed on theirs"),
            Self::RemovedByThem => f.write_str("changed on our side and removed on theirs"),
            Self::BothMoved => f.write_str("moved to different places"),
            Self::SamePath => f.write_str("each side has a different entry at this path"),
            Self::Cycle => f.write_str("the moves would put a directory inside itself"),
            Self::Meta(key) => write!(f, "`{key}` was changed on both sides"),
            Self::Attribute(name) => write!(f, "its attribute `{name}` was changed on both sides"),
            Self::TagColor(tag) => write!(f, "the colour of `{tag}` was changed on both sides"),
        }
    }
}

/// Two changes that a merge cannot combine.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct Conflict {
    /// The entry's path on our side, or on theirs if we do not have it. It is `/` for a conflict
    /// over a tag's colour.
    pub path: VaultPath,
    /// What conflicts.
    pub kind: ConflictKind,
    /// The entry at the merge base, if it was there.
    pub base: Option<Entry>,
    /// The entry on our side, unless we do not have it.
    pub ours: Option<Entry>,
    /// The entry on their side, unless they do not have it.
    pub theirs: Option<Entry>,
    /// If both sides are text, their merge with git's conflict markers round the lines that
    /// conflict: `<<<<<<< ours`, `=======` and `>>>>>>> theirs`.
    pub marked: Option<Vec<u8>>,
}

impl Conflict {
    pub(crate) fn new(path: VaultPath, kind: ConflictKind) -> Self {
        Self { path, kind, base: None, ours: None, theirs: None, marked: None }
    }
}

impl fmt::Display for Conflict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.path, self.kind)
    }
}
