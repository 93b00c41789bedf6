//! How to write a file, and what must hold before a change is made.

use super::Transaction;
use crate::base::model::{ContentHash, Time, ToVaultPath, VaultPath, Version};
use crate::read::view::{Node, View};
use crate::{Error, Result};

/// How to write a file. By default it is created, or its content replaced.
#[derive(Debug, Default, Clone)]
pub struct WriteOptions {
    pub(super) append: bool,
    pub(super) offset: Option<u64>,
    if_version: Option<Version>,
    if_hash: Option<ContentHash>,
    pub(super) mode: Option<u32>,
    pub(super) modified: Option<Time>,
}

impl WriteOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds to the end of the file.
    #[must_use]
    pub fn append(mut self, append: bool) -> Self {
        self.append = append;
        self
    }

    /// Overwrites the bytes from `offset` on, and keeps the rest of the file. If the file is shorter
    /// than that or missing, zeros fill the gap, up to 64 GiB. Writing no bytes fills none.
    ///
    /// Only the chunks that change are stored. The whole file is still read for its SHA-256, under
    /// the writer lock, as it is for an [`append`](Self::append).
    #[must_use]
    pub fn offset(mut self, offset: u64) -> Self {
        self.offset = Some(offset);
        self
    }

    /// Compare-and-swap: fails with [`Error::VersionMismatch`] unless the file is at this version.
    /// [`Version::NONE`] requires that it does not exist.
    #[must_use]
    pub fn if_version(mut self, version: Version) -> Self {
        self.if_version = Some(version);
        self
    }

    /// Compare-and-swap by content: fails with [`Error::HashMismatch`] unless the file has this hash.
    /// Unlike a version number, a hash also tells when another file has taken the path.
    #[must_use]
    pub fn if_hash(mut self, hash: ContentHash) -> Self {
        self.if_hash = Some(hash);
        self
    }

    /// Sets the permission bits. Otherwise a file keeps its own, and a new one gets `0o644`.
    #[must_use]
    pub fn mode(mut self, mode: u32) -> Self {
        self.mode = Some(mode & 0o7777);
        self
    }

    /// Sets the modification time. Otherwise new content gets the time of its commit.
    #[must_use]
    pub fn modified(mut self, time: Time) -> Self {
        self.modified = Some(time);
        self
    }

    /// Whether the write keeps some of what the file holds.
    pub(crate) fn is_partial(&self) -> bool {
        self.append || self.offset.is_some()
    }

    /// The file that a write to `path` would change, or why the write would be refused.
    pub(crate) fn check(&self, view: &View, path: &VaultPath) -> Result<Option<Node>> {
        if self.append && self.offset.is_some() {
            let problem = "a write cannot both append and start at an offset";
            return Err(Error::InvalidInput(format!("{path}: {problem}")));
        }
        self.if_hash.map(|hash| check_hash(view, path, hash)).transpose()?;
        let existing = match view.file(path) {
            Err(Error::NotFound(_)) => None,
            found => Some(found?),
        };
        let actual = existing.as_ref().map_or(Version::NONE, |node| node.record.version);
        match self.if_version {
            Some(expected) if expected != actual => {
                Err(Error::VersionMismatch { path: path.clone(), expected, actual })
            }
            _ => Ok(existing),
        }
    }
}

impl Transaction {
    /// Compare-and-swap for any operation: fails with [`Error::HashMismatch`] unless the file or
    /// symlink at `path` has this hash. No other writer can change it before the commit.
    ///
    /// ```
    /// # let vault = vfs_core::Vault::in_memory()?;
    /// # vault.write("/plan.md", "Plan A")?;
    /// let reviewed = vfs_core::ContentHash::of(&vault.read("/plan.md")?);
    /// vault.transaction(|tx| {
    ///     tx.require_hash("/plan.md", reviewed)?;
    ///     tx.tag("/plan.md", "approved").map(drop)
    /// })?;
    /// # Ok::<(), vfs_core::Error>(())
    /// ```
    pub fn require_hash(&self, path: impl ToVaultPath, hash: ContentHash) -> Result<()> {
        check_hash(self, &path.to_vault_path()?, hash)
    }
}

fn check_hash(view: &View, path: &VaultPath, expected: ContentHash) -> Result<()> {
    let content = view.point.find(path)?.and_then(|node| node.record.content);
    match content.map(|content| content.hash) {
        Some(actual) if actual == expected => Ok(()),
        actual => Err(Error::HashMismatch { path: path.clone(), expected, actual }),
    }
}
