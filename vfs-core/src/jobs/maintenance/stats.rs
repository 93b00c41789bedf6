//! A vault in numbers.

use std::path::PathBuf;

use crate::Result;
use crate::base::host;
use crate::open::Home;
use crate::read::view::View;
use crate::storage::rows::schema::{BRANCH_NAMES, COMMITS, CONTENT_USERS, CONTENTS, SNAPSHOTS};
use crate::storage::rows::{Codec, TableId};

/// What one view holds, and what the whole vault takes.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// The version of the vault's format. [`Vault::upgrade`](crate::Vault::upgrade) raises it.
    pub format: u32,
    /// The storage engine.
    pub backend: String,
    /// How records are encoded.
    pub codec: Codec,
    /// The search index.
    pub index: String,
    /// Where the contents are: `engine`, a directory or an S3 address.
    pub contents: String,
    /// Whether the vault is encrypted.
    pub is_encrypted: bool,
    /// The view's regular files.
    pub files: u64,
    /// The view's directories, not counting the root.
    pub directories: u64,
    /// The view's symlinks.
    pub symlinks: u64,
    /// The total size of the view's files.
    pub logical_bytes: u64,
    /// The vault's commits, on all branches.
    pub commits: u64,
    /// The vault's branches.
    pub branches: u64,
    /// The vault's snapshots.
    pub snapshots: u64,
    /// The vault's versions that still have content.
    pub versions: u64,
    /// The vault's objects: chunks, lists of chunks, blocks, packs and dictionaries.
    pub objects: u64,
    /// The size of all the vault's contents, after deduplication and compression.
    pub stored_bytes: u64,
    /// The size of the engine's files.
    pub disk_bytes: u64,
    /// The size of the search index's files.
    pub index_bytes: u64,
    /// The size of the vault's own copies of its remotes.
    pub mirror_bytes: u64,
}

impl View {
    /// The vault's statistics. They come from counters, so a large vault takes no longer.
    pub fn stats(&self) -> Result<Stats> {
        let (state, config) = (self.session().state()?, &self.store.config);
        let totals = self.session().require(&COMMITS, &self.seq()?)?.totals;
        let rows =
            |table_id: TableId| state.rows.get(table_id.number()).copied().unwrap_or_default();
        let size_of = |dir: fn(&Home) -> PathBuf| {
            self.store.home.as_ref().map_or(0, |home| host::tree_size(&dir(home)))
        };
        Ok(Stats {
            format: self.session().format()?.number,
            backend: config.backend.clone(),
            codec: config.codec,
            index: config.index.clone(),
            contents: self.store.contents_address(),
            is_encrypted: self.store.seal.is_on(),
            files: totals.files,
            directories: totals.directories,
            symlinks: totals.symlinks,
            logical_bytes: totals.bytes,
            commits: state.last_commit.seq.0,
            branches: rows(BRANCH_NAMES.id),
            snapshots: rows(SNAPSHOTS.id),
            versions: rows(CONTENT_USERS.id),
            objects: rows(CONTENTS),
            stored_bytes: state.stored_bytes,
            disk_bytes: self.store.backend.size_on_disk()?,
            index_bytes: size_of(Home::index_dir),
            mirror_bytes: size_of(Home::mirrors_dir),
        })
    }
}
