//! What an operation left out.

use std::fmt;
use std::path::PathBuf;

use crate::{Error, VaultPath};

/// One entry that an operation could not handle, while it did the rest.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct Skipped {
    /// Where it is, or would have been, in the vault.
    pub path: VaultPath,
    /// Where it is on the host, if the fault lies there.
    pub host_path: Option<PathBuf>,
    /// Why it was skipped.
    pub reason: String,
}

impl Skipped {
    /// Turns an error about one damaged or pruned entry into a `Skipped`. Any other error is
    /// returned as `Err`.
    pub(crate) fn for_loss(error: Error, near: &VaultPath) -> Result<Self, Error> {
        let (path, reason) = match error {
            Error::Damaged { path, detail } => (path, format!("the vault is damaged: {detail}")),
            Error::Pruned { path, version } => {
                (Some(path), format!("version {version} was pruned"))
            }
            other => return Err(other),
        };
        Ok(Self { path: path.unwrap_or_else(|| near.clone()), host_path: None, reason })
    }
}

impl fmt::Display for Skipped {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.host_path {
            Some(path) => write!(f, "{}: {}", path.display(), self.reason),
            None => write!(f, "{}: {}", self.path, self.reason),
        }
    }
}
