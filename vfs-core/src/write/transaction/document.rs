//! Setting and patching JSON files.

use super::{Transaction, WriteOptions};
use crate::base::model::{ToVaultPath, VaultPath};
use crate::read::view::{json_error, json_text};
use crate::storage::rows::Origin;
use crate::storage::rows::schema::FILES;
use crate::syntax::json;
use crate::{Error, Result};

impl Transaction {
    /// Writes a file if `json` is one valid JSON value. It is stored byte for byte.
    pub fn set_doc(&mut self, path: impl ToVaultPath, json: impl AsRef<[u8]>) -> Result<()> {
        let (path, bytes) = (path.to_vault_path()?, json.as_ref());
        json::validate(&json_text(&path, bytes)?).map_err(json_error(&path))?;
        self.operation(|| format!("set {path}"), |tx| tx.write_doc(&path, bytes, Origin::DocSet))
    }

    /// Applies an RFC 6902 patch to a JSON file, all or nothing. What the patch does not touch
    /// keeps its bytes, and the new version keeps the patch.
    pub fn patch_doc(&mut self, path: impl ToVaultPath, patch: impl AsRef<[u8]>) -> Result<()> {
        let path = path.to_vault_path()?;
        let stored = self.document(&path)?;
        let (old, patch) = (json_text(&path, &stored)?, json_text(&path, patch.as_ref())?);
        let new = json::patch(&old, &patch).map_err(json_error(&path))?;
        if new == old {
            return Ok(());
        }
        let new = vfs_search::encode_like(&stored, &new).ok_or_else(|| {
            let reason = "the file's encoding cannot hold the result: save it as UTF-8 first";
            Error::Json { path: path.clone(), reason: reason.into() }
        })?;
        let write = |tx: &mut Self| {
            let patch = json::compact(&patch);
            let patch = tx.store(patch.as_bytes(), patch.len() as u64, None)?;
            tx.write_doc(&path, &new, Origin::DocPatch(patch))
        };
        self.operation(|| format!("patch {path}"), write)
    }

    fn write_doc(&mut self, path: &VaultPath, bytes: &[u8], origin: Origin) -> Result<()> {
        let earlier = self.point.find(path)?.map(|node| node.id);
        let is_first_edit = earlier.is_none_or(|id| !self.point.is_touched(&FILES, &id));
        let id = self.write_bytes(path, bytes, &WriteOptions::new())?;
        // A commit makes only one version of a file. After several edits, the last patch alone
        // would not describe that version, so it is recorded as a `set`.
        self.origins.insert(id, if is_first_edit { origin } else { Origin::DocSet });
        Ok(())
    }
}
