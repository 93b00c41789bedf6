//! What an import did.

use std::fmt;

use crate::{AccessChange, IndexReport, Receipt, Skipped, VaultPath};

/// What an import did. The counts are of files and symlinks.
#[derive(Debug, Default, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct ImportReport {
    /// The commit, if anything changed.
    pub receipt: Receipt,
    /// Where the source went.
    pub path: VaultPath,
    /// The number that are new.
    pub added: u64,
    /// The number whose content, mode, mtime or attributes changed.
    pub modified: u64,
    /// The number that have another path, whether or not they were modified too.
    pub renamed: u64,
    /// The number that went to the trash.
    pub removed: u64,
    /// The number of entries with tags or metadata that went to the trash, directories included.
    pub removed_tagged: u64,
    /// How many of those that were added came back from the trash, with their tags and versions.
    pub returned: u64,
    /// How many of those that were added have moved in the source, and are at their old paths too. An
    /// import with [`delete`](crate::ImportOptions::delete) completes their moves.
    pub left_at_old_path: u64,
    /// The cases in which it is unclear where tags or metadata belong, in path order.
    pub unclear: Vec<UnclearMove>,
    /// The number that already matched the source.
    pub unchanged: u64,
    /// The number that had to be read, because the stat cache did not show them to be unchanged.
    pub files_read: u64,
    /// The total size of the files that were read.
    pub bytes_read: u64,
    /// In a dry run, each entry that would change, in path order.
    pub planned: Vec<crate::Change>,
    /// What could not be imported.
    pub skipped: Vec<Skipped>,
    /// The entries whose [mode](crate::Entry::mode) gives less access than they have on the host, in
    /// path order.
    pub access: Vec<AccessChange>,
    /// Whether owners, ACLs and the other [attributes](crate::Attributes) were stored, so that
    /// [`access`](Self::access) concerns only copies that do not preserve them. It is false in format 1.
    pub keeps_attributes: bool,
    /// In format 1, how many of the entries that were new or read again had attributes that were left out.
    pub attributes_left_out: u64,
    /// The excludes that matched nothing, in the source or in the vault's copy of it.
    pub unmatched_excludes: Vec<String>,
    /// What was indexed.
    pub index: IndexReport,
}

/// Two paths that may or may not hold the same document, where tags or metadata depend on the answer.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct UnclearMove {
    /// The path before the import.
    pub from: VaultPath,
    /// The path after it.
    pub to: VaultPath,
    /// What the import took to be true.
    pub guess: MoveGuess,
}

/// How an import settled an [`UnclearMove`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum MoveGuess {
    /// The entry moved, and took its tags and metadata along.
    Moved,
    /// They are two entries. The tags and metadata did not go to the new path.
    Unrelated,
    /// The file became a new version of the one that was at the new path, which keeps its own tags.
    NewVersion,
}

impl MoveGuess {
    /// `moved`, `unrelated` or `new_version`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Moved => "moved",
            Self::Unrelated => "unrelated",
            Self::NewVersion => "new_version",
        }
    }
}

impl fmt::Display for UnclearMove {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { from, to, guess } = self;
        match guess {
            MoveGuess::Moved if from == to => write!(
                f,
                "{to} differs from the file that was removed from there, but seems to be its next \
                 version, and has its tags and metadata"
            ),
            MoveGuess::Moved => {
                write!(f, "{from} seems to have become {to}, which now has its tags and metadata")
            }
            MoveGuess::Unrelated if from == to => write!(
                f,
                "{to} is unlike the tagged file that was removed from there, whose tags and \
                 metadata stay in the trash"
            ),
            MoveGuess::Unrelated => write!(
                f,
                "it is unclear whether {from} became {to}, so its tags and metadata did not go there"
            ),
            MoveGuess::NewVersion => write!(
                f,
                "{from} has replaced {to}, and is taken for a new version of it, with its tags and \
                 metadata"
            ),
        }
    }
}
