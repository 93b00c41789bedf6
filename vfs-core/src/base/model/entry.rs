//! What a listing says of a file.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::{Attributes, ContentHash, FileId, Time, VaultPath, Version};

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
    /// A named pipe. Like the other [special](Self::is_special) kinds, it has empty content.
    Fifo,
    /// The name of a Unix socket.
    Socket,
    /// A character device, whose numbers are in [`Attributes::device`].
    CharDevice,
    /// A block device, whose numbers are in [`Attributes::device`].
    BlockDevice,
}

impl Kind {
    /// `file`, `directory`, `symlink`, `fifo`, `socket`, `char-device` or `block-device`.
    pub const fn name(self) -> &'static str {
        match self {
            Self::File => "file",
            Self::Directory => "directory",
            Self::Symlink => "symlink",
            Self::Fifo => "fifo",
            Self::Socket => "socket",
            Self::CharDevice => "char-device",
            Self::BlockDevice => "block-device",
        }
    }

    /// Whether it is a FIFO, a socket or a device. Imports, exports and statistics do not count these as files.
    pub const fn is_special(self) -> bool {
        !matches!(self, Self::File | Self::Directory | Self::Symlink)
    }

    pub(crate) const fn is_device(self) -> bool {
        matches!(self, Self::CharDevice | Self::BlockDevice)
    }

    /// Whether the reports that count "files and symlinks" count it.
    pub(crate) const fn is_counted(self) -> bool {
        matches!(self, Self::File | Self::Symlink)
    }

    /// The kind in a sentence, such as "a FIFO".
    pub(crate) const fn described(self) -> &'static str {
        match self {
            Self::File => "a file",
            Self::Directory => "a directory",
            Self::Symlink => "a symlink",
            Self::Fifo => "a FIFO",
            Self::Socket => "a socket",
            Self::CharDevice | Self::BlockDevice => "a device",
        }
    }

    pub(crate) const fn default_mode(self) -> u32 {
        match self {
            Self::File => 0o644,
            Self::Directory => 0o755,
            Self::Symlink => 0o777,
            Self::Fifo | Self::Socket | Self::CharDevice | Self::BlockDevice => 0o600,
        }
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// A file, directory, symlink or special file, as one view sees it.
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
    /// Its Unix permission bits, as they apply to a copy that has the vault's owner and no ACL.
    pub mode: u32,
    /// When it entered the vault.
    pub created: Time,
    /// Its mtime. A directory's mtime does not change when its entries do.
    pub modified: Time,
    /// Its owner, ACLs, extended attributes and hard links.
    pub attributes: Attributes,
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
