//! What a listing says of a file.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::{ContentHash, FileId, Time, VaultPath, Version};

/// What an entry is.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Kind {
    /// A regular file.
    File,
    /// A directory.
    Directory,
    /// A symbolic link. Its content is its target, which the vault never follows.
    Symlink,
}

impl Kind {
    /// `file`, `directory` or `symlink`.
    pub const fn name(self) -> &'static str {
        match self {
            Self::File => "file",
            Self::Directory => "directory",
            Self::Symlink => "symlink",
        }
    }

    pub(crate) const fn default_mode(self) -> u32 {
        match self {
            Self::File => 0o644,
            Self::Directory => 0o755,
            Self::Symlink => 0o777,
        }
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// A file, directory or symlink, as one view sees it.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct Entry {
    /// Where it is.
    pub path: VaultPath,
    /// Its identity, which a move keeps.
    pub id: FileId,
    /// What it is.
    pub kind: Kind,
    /// The length of its content; 0 for a directory.
    pub size: u64,
    /// The SHA-256 of its content; `None` for a directory.
    pub hash: Option<ContentHash>,
    /// The number of its current version; [`Version::NONE`] for a directory.
    pub version: Version,
    /// Its Unix permission bits.
    pub mode: u32,
    /// When it entered the vault.
    pub created: Time,
    /// Its mtime. A directory's mtime does not change when its entries do.
    pub modified: Time,
}

impl Entry {
    /// Whether it is a directory.
    pub fn is_dir(&self) -> bool {
        self.kind == Kind::Directory
    }

    /// Whether it is a regular file.
    pub fn is_file(&self) -> bool {
        self.kind == Kind::File
    }
}
