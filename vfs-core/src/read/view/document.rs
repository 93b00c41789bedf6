//! Reading JSON files.

use super::View;
use crate::base::limits::MAX_DOCUMENT_LEN;
use crate::base::model::{ToVaultPath, VaultPath};
use crate::syntax::json::{self, JsonError};
use crate::{Error, Result};

impl View {
    /// The value at an RFC 6901 `pointer` in a JSON file, as it is written there. The empty pointer
    /// gives the whole document.
    pub fn doc(&self, path: impl ToVaultPath, pointer: &str) -> Result<String> {
        let path = path.to_vault_path()?;
        json::get(&json_text(&path, &self.document(&path)?)?, pointer).map_err(json_error(&path))
    }

    pub(crate) fn document(&self, path: &VaultPath) -> Result<Vec<u8>> {
        let node = self.file(path)?;
        if node.record.size() > MAX_DOCUMENT_LEN as u64 {
            return Err(too_large(path));
        }
        self.read_node(&node)
    }
}

/// Decodes a JSON file to UTF-8 from whichever encoding an editor saved it in. Fails if the
/// decoding would lose bytes.
pub(crate) fn json_text(path: &VaultPath, bytes: &[u8]) -> Result<String> {
    if bytes.len() > MAX_DOCUMENT_LEN {
        return Err(too_large(path));
    }
    let is_intact = |text: &std::borrow::Cow<'_, str>| {
        str::from_utf8(bytes).is_ok() || !text.contains(char::REPLACEMENT_CHARACTER)
    };
    match vfs_search::decode(bytes).filter(is_intact) {
        Some(text) => Ok(text.into_owned()),
        None => Err(Error::Json { path: path.clone(), reason: "not valid JSON: not text".into() }),
    }
}

pub(crate) fn json_error(path: &VaultPath) -> impl FnOnce(JsonError) -> Error {
    move |error| {
        let path = path.clone();
        let reason = match error {
            JsonError::NoSuchPointer(reason) => return Error::NoSuchValue { path, reason },
            JsonError::Invalid(reason) => format!("not valid JSON: {reason}"),
            JsonError::InvalidPatch(reason) => format!("not a valid patch: {reason}"),
            JsonError::Failed(reason) => reason,
        };
        Error::Json { path, reason }
    }
}

fn too_large(path: &VaultPath) -> Error {
    let reason = format!("larger than the limit of {} MiB for JSON", MAX_DOCUMENT_LEN >> 20);
    Error::Json { path: path.clone(), reason }
}
