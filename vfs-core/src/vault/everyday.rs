//! One-call forms of the everyday operations.

use std::path::Path;

use super::Vault;
use crate::base::model::{ContentHash, Entry, ToVaultPath};
use crate::base::parallel::lock;
use crate::jobs::import::{ImportOptions, ImportReport, import};
use crate::open::retrying;
use crate::storage::content::Precompressed;
use crate::write::transaction::{Receipt, WriteOptions};
use crate::{Entries, ExportOptions, ExportReport, Hits, Result, SearchOptions};

/// A larger write is staged in batches first, so that it does not hold the writer lock for long.
pub(super) const LARGEST_DIRECT_WRITE: usize = 4 << 20;

impl Vault {
    /// See [`View::read`](crate::View::read).
    pub fn read(&self, path: impl ToVaultPath) -> Result<Vec<u8>> {
        self.view()?.read(path)
    }

    /// See [`View::read_to_string`](crate::View::read_to_string).
    pub fn read_to_string(&self, path: impl ToVaultPath) -> Result<String> {
        self.view()?.read_to_string(path)
    }

    /// See [`View::stat`](crate::View::stat).
    pub fn stat(&self, path: impl ToVaultPath) -> Result<Entry> {
        self.view()?.stat(path)
    }

    /// See [`View::exists`](crate::View::exists).
    pub fn exists(&self, path: impl ToVaultPath) -> Result<bool> {
        self.view()?.exists(path)
    }

    /// See [`View::list`](crate::View::list).
    pub fn list(&self, dir: impl ToVaultPath) -> Result<Entries> {
        self.view()?.list(dir)
    }

    /// See [`View::find`](crate::View::find).
    pub fn find(&self, query: &str) -> Result<Entries> {
        self.view()?.find(query)
    }

    /// See [`View::search`](crate::View::search), which takes options.
    pub fn search(&self, query: &str) -> Result<Hits> {
        self.view()?.search(query, &SearchOptions::new())
    }

    /// See [`Transaction::write`](crate::Transaction::write).
    pub fn write(&self, path: impl ToVaultPath, bytes: impl AsRef<[u8]>) -> Result<Receipt> {
        self.write_with(path, bytes, &WriteOptions::new())
    }

    /// See [`Transaction::write_with`](crate::Transaction::write_with).
    pub fn write_with(
        &self,
        path: impl ToVaultPath,
        bytes: impl AsRef<[u8]>,
        options: &WriteOptions,
    ) -> Result<Receipt> {
        match bytes.as_ref() {
            large if large.len() > LARGEST_DIRECT_WRITE => self.write_from(path, large, options),
            small => {
                let path = path.to_vault_path()?;
                // Compress before taking the lock, while another writer has it.
                let dictionary = lock(&self.connection.store()?.last_dictionary).clone();
                let ahead = Precompressed::of(small, dictionary.as_deref());
                retrying(|| {
                    self.transaction(|tx| {
                        tx.write_precompressed(&path, (small, ahead.clone()), options)
                    })
                })
            }
        }
    }

    /// See [`Transaction::truncate`](crate::Transaction::truncate).
    pub fn truncate(
        &self,
        path: impl ToVaultPath,
        size: u64,
        options: &WriteOptions,
    ) -> Result<Receipt> {
        let path = path.to_vault_path()?;
        retrying(|| self.transaction(|tx| tx.truncate(&path, size, options)))
    }

    /// See [`Transaction::create_dir_all`](crate::Transaction::create_dir_all).
    pub fn create_dir_all(&self, path: impl ToVaultPath) -> Result<Receipt> {
        self.transaction(|tx| tx.create_dir_all(path))
    }

    /// See [`Transaction::rename`](crate::Transaction::rename).
    pub fn rename(&self, from: impl ToVaultPath, to: impl ToVaultPath) -> Result<Receipt> {
        self.transaction(|tx| tx.rename(from, to))
    }

    /// [`rename`](Self::rename), if `from` has this hash. See
    /// [`Transaction::require_hash`](crate::Transaction::require_hash).
    pub fn rename_if_hash(
        &self,
        from: impl ToVaultPath,
        to: impl ToVaultPath,
        hash: ContentHash,
    ) -> Result<Receipt> {
        let from = from.to_vault_path()?;
        self.transaction(|tx| tx.require_hash(&from, hash).and_then(|()| tx.rename(&from, to)))
    }

    /// See [`Transaction::copy`](crate::Transaction::copy).
    pub fn copy(&self, from: impl ToVaultPath, to: impl ToVaultPath) -> Result<Receipt> {
        self.transaction(|tx| tx.copy(from, to))
    }

    /// See [`Transaction::remove`](crate::Transaction::remove).
    pub fn remove(&self, path: impl ToVaultPath) -> Result<Receipt> {
        self.transaction(|tx| tx.remove(path))
    }

    /// [`remove`](Self::remove), if `path` has this hash. See
    /// [`Transaction::require_hash`](crate::Transaction::require_hash).
    pub fn remove_if_hash(&self, path: impl ToVaultPath, hash: ContentHash) -> Result<Receipt> {
        let path = path.to_vault_path()?;
        self.transaction(|tx| tx.require_hash(&path, hash).and_then(|()| tx.remove(&path)))
    }

    /// See [`Transaction::remove_all`](crate::Transaction::remove_all).
    pub fn remove_all(&self, path: impl ToVaultPath) -> Result<Receipt> {
        self.transaction(|tx| tx.remove_all(path))
    }

    /// See [`Transaction::tag`](crate::Transaction::tag).
    pub fn tag(&self, path: impl ToVaultPath, tag: &str) -> Result<Receipt> {
        self.transaction(|tx| tx.tag(path, tag).map(drop))
    }

    /// See [`Transaction::untag`](crate::Transaction::untag).
    pub fn untag(&self, path: impl ToVaultPath, tag: &str) -> Result<Receipt> {
        self.transaction(|tx| tx.untag(path, tag).map(drop))
    }

    /// See [`Transaction::set_meta`](crate::Transaction::set_meta).
    pub fn set_meta(&self, path: impl ToVaultPath, key: &str, value: &str) -> Result<Receipt> {
        self.transaction(|tx| tx.set_meta(path, key, value))
    }

    /// Imports the host's `source` in one commit, adding and replacing entries. It does not read
    /// the files that are unchanged since the last import, and follows no symlink below `source`.
    pub fn import(
        &self,
        source: impl AsRef<Path>,
        options: &ImportOptions,
    ) -> Result<ImportReport> {
        import(&self.connection, &self.context, source.as_ref(), options)
    }

    /// See [`View::export`](crate::View::export).
    pub fn export(
        &self,
        path: impl ToVaultPath,
        destination: impl AsRef<Path>,
        options: &ExportOptions,
    ) -> Result<ExportReport> {
        self.view()?.export(path, destination, options)
    }
}
