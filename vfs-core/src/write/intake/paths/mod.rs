//! The differences between a branch and a directory or git commit, by exact path.
//!
//! They are collected as [`Edits`]. [`moves`] and [`contents`] pair what left with what arrived, [`apply`] gives the
//! result to the applier, and [`apart`] finds what the branch has done meanwhile.

#[cfg(any(feature = "workspaces", feature = "git"))]
mod apart;
#[cfg(any(feature = "workspaces", feature = "git"))]
mod apply;
mod contents;
#[cfg(any(feature = "workspaces", feature = "git"))]
mod counts;
mod moves;

use std::collections::BTreeMap;

#[cfg(any(feature = "workspaces", feature = "git"))]
pub(crate) use apart::{ExactPaths, differing_paths};
#[cfg(any(feature = "workspaces", feature = "git"))]
pub(crate) use apply::apply;
pub(crate) use contents::{EditContents, find_moves_by_content};
#[cfg(any(feature = "workspaces", feature = "git"))]
pub(crate) use counts::Counts;
pub(crate) use moves::find_moves;
use serde::{Deserialize, Serialize};

use crate::base::host::Identity;
use crate::base::model::{Content, Kind, Time, VaultPath};
use crate::storage::rows::FileRecord;

/// The file that makes a directory a workspace. The names of temporary files start with it too.
#[cfg(any(feature = "workspaces", feature = "git"))]
pub(crate) const MARKER: &str = ".vfs-workspace";

/// Whether a name is `.git`, or belongs to a workspace's own files. Such entries never pass between
/// a branch and a workspace or git commit, in either direction.
#[cfg(any(feature = "workspaces", feature = "git"))]
pub(crate) fn is_reserved(name: &[u8]) -> bool {
    let after_marker = name.strip_prefix(MARKER.as_bytes());
    name.eq_ignore_ascii_case(b".git")
        || after_marker.is_some_and(|rest| rest.is_empty() || rest.starts_with(b"."))
}

/// The attributes of an entry that are compared to detect a change.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Shape {
    pub kind: Kind,
    /// `None` for a directory, and for a file that has not been read.
    pub content: Option<Content>,
    pub mode: u32,
}

impl Shape {
    /// A symlink always gets the default mode, because its mode has no effect and cannot be set.
    pub(crate) fn new(kind: Kind, content: Option<Content>, mode: u32) -> Self {
        Self { kind, content, mode: if kind == Kind::Symlink { kind.default_mode() } else { mode } }
    }

    pub(crate) fn of(record: &FileRecord) -> Self {
        Self::new(record.kind, record.content, record.mode)
    }

    pub(crate) fn is_dir(&self) -> bool {
        self.kind == Kind::Directory
    }

    pub(crate) fn size(&self) -> u64 {
        self.content.map_or(0, |content| content.size)
    }
}

/// An entry before or after an edit.
#[derive(Debug, Clone, Copy)]
pub(crate) struct EditSide {
    pub shape: Shape,
    /// The file's identity on the host, if known. It stays the same when the file is renamed.
    pub identity: Option<Identity>,
}

/// What is to become of one path. A directory's edit says nothing of what is in it.
#[derive(Debug, Clone)]
pub(crate) struct Edit {
    pub before: Option<EditSide>,
    pub after: Option<EditSide>,
    /// The mtime to give it, if not the commit's time.
    #[cfg_attr(not(any(feature = "workspaces", feature = "git")), expect(dead_code))]
    pub modified: Option<Time>,
    /// The path whose entry moves here.
    pub from: Option<VaultPath>,
}

pub(crate) type Edits = BTreeMap<VaultPath, Edit>;

/// The entries of `map` below `dir`, in order.
pub(crate) fn below<'a, V>(
    map: &'a BTreeMap<VaultPath, V>,
    dir: &'a VaultPath,
) -> impl Iterator<Item = (&'a VaultPath, &'a V)> {
    let alike =
        map.range(dir..).take_while(|(path, _)| path.as_bytes().starts_with(dir.as_bytes()));
    alike.filter(move |(path, _)| *path != dir && path.is_within(dir))
}

/// The directories above `path`, nearest first, without the root.
#[cfg(any(feature = "workspaces", feature = "git"))]
pub(crate) fn above(path: &VaultPath) -> impl Iterator<Item = VaultPath> + use<> {
    std::iter::successors(path.parent(), VaultPath::parent).filter(|dir| !dir.is_root())
}
