//! A vault in numbers.

use crate::Result;
use crate::base::host;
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
    /// The view's regular files.
    pub files: u64,
    /// Its directories, the root aside.
    pub directories: u64,
    /// Its symlinks.
    pub symlinks: u64,
    /// The sizes of its files.
    pub logical_bytes: u64,
    /// The vault's commits, on all branches.
    pub commits: u64,
    /// Its branches.
    pub branches: u64,
    /// Its snapshots.
    pub snapshots: u64,
    /// Its versions that have content.
    pub versions: u64,
    /// Its chunks, lists of chunks and dictionaries.
    pub objects: u64,
    /// All its contents, after sharing and compression.
    pub stored_bytes: u64,
    /// The engine's files.
    pub disk_bytes: u64,
    /// The search index's files.
    pub index_bytes: u64,
}

impl View {
    /// Figures that the vault keeps as it goes, so this takes no longer for a large one.
    pub fn stats(&self) -> Result<Stats> {
        let (state, config) = (self.session().state()?, &self.store.config);
        let totals = self.session().require(&COMMITS, &self.seq()?)?.totals;
        let rows =
            |table_id: TableId| state.rows.get(table_id.number()).copied().unwrap_or_default();
        Ok(Stats {
            format: self.session().format()?.number,
            backend: config.backend.clone(),
            codec: config.codec,
            index: config.index.clone(),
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
            index_bytes: self
                .store
                .home
                .as_ref()
                .map_or(0, |home| host::tree_size(&home.index_dir())),
        })
    }
}
