//! Setting and patching JSON files.

use super::{Transaction, WriteOptions};
use crate::Result;
use crate::model::{ToVaultPath, VaultPath};
use crate::store::Origin;
use crate::store::schema::FILES;
use crate::syntax::json;
use crate::view::{json_error, json_text};

impl Transaction {
    /// Writes a file if `json` is one valid JSON value. It is stored as it is written, in UTF-8.
    pub fn set_doc(&mut self, path: impl ToVaultPath, json: impl AsRef<[u8]>) -> Result<()> {
        let path = path.to_vault_path()?;
        let text = json_text(&path, json.as_ref())?;
        json::validate(&text).map_err(json_error(&path))?;
        self.operation(|| format!("set {path}"), |tx| tx.write_doc(&path, &text, Origin::DocSet))
    }

    /// Applies an RFC 6902 patch to a JSON file, all or nothing. What the patch does not touch
    /// keeps its bytes, and the new version keeps the patch.
    pub fn patch_doc(&mut self, path: impl ToVaultPath, patch: impl AsRef<[u8]>) -> Result<()> {
        let path = path.to_vault_path()?;
        let (old, patch) = (self.document_text(&path)?, json_text(&path, patch.as_ref())?);
        let new = json::patch(&old, &patch).map_err(json_error(&path))?;
        if new == old {
            return Ok(());
        }
        let write = |tx: &mut Self| {
            let patch = json::compact(&patch);
            let patch = tx.store(patch.as_bytes(), patch.len() as u64, None)?;
            tx.write_doc(&path, &new, Origin::DocPatch(patch))
        };
        self.operation(|| format!("patch {path}"), write)
    }

    fn write_doc(&mut self, path: &VaultPath, text: &str, origin: Origin) -> Result<()> {
        let earlier = self.point.find(path)?.map(|node| node.id);
        let is_first_edit = earlier.is_none_or(|id| !self.point.is_touched(&FILES, &id));
        let id = self.write_bytes(path, text.as_bytes(), &WriteOptions::new())?;
        // A commit makes one version, which the last of several patches alone would not explain.
        self.origins.insert(id, if is_first_edit { origin } else { Origin::DocSet });
        Ok(())
    }
}
