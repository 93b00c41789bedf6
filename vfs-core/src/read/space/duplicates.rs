//! Files that have the same content.

use std::cmp::Reverse;
use std::collections::HashMap;

use crate::Result;
use crate::base::model::{ContentHash, Kind, ToVaultPath, VaultPath};
use crate::read::view::View;

/// Two or more files with the same bytes. The vault stores those bytes once.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Duplicates {
    /// The content's hash.
    pub hash: ContentHash,
    /// The size of each file.
    pub size: u64,
    /// The files, sorted.
    pub paths: Vec<VaultPath>,
}

impl Duplicates {
    /// The total size of all the copies but one.
    pub fn extra_bytes(&self) -> u64 {
        self.size.saturating_mul(self.paths.len().saturating_sub(1) as u64)
    }
}

impl View {
    /// The groups of equal files at or under `path`, those with the most
    /// [extra bytes](Duplicates::extra_bytes) first. Empty files and symlinks are left out. It
    /// compares the stored hashes, and reads no content.
    pub fn duplicates(&self, path: impl ToVaultPath) -> Result<Vec<Duplicates>> {
        let mut by_content = HashMap::<_, Vec<_>>::new();
        for entry in self.walk(path)? {
            let entry = entry?;
            if let Some(hash) = entry.hash.filter(|_| entry.kind == Kind::File && entry.size > 0) {
                by_content.entry((hash, entry.size)).or_default().push(entry.path);
            }
        }
        by_content.retain(|_, paths| paths.len() > 1);
        let group = |((hash, size), paths)| Duplicates { hash, size, paths };
        let mut groups = Vec::from_iter(by_content.into_iter().map(group));
        groups.sort_by_cached_key(|it| (Reverse(it.extra_bytes()), it.paths[0].clone()));
        Ok(groups)
    }
}
