//! The marker file at the top of a workspace, which holds its id and the path to its vault.

use std::io::{self, Read};
use std::path::{Component, Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::base::gitignore::{self, IgnoreRules, WorkTree};
use crate::base::host;
use crate::base::model::WorkspaceId;
use crate::open::Home;
use crate::write::intake::MARKER;
use crate::{Error, Result};

const MAX_LEN: u64 = 1 << 20;

#[derive(Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Marker {
    pub id: WorkspaceId,
    #[serde(with = "host::json_path")]
    vault: PathBuf,
    /// The vault's path relative to the workspace, for when the two have been moved together.
    #[serde(with = "host::json_path")]
    relative: PathBuf,
}

impl Marker {
    /// Both `dir` and `vault` must be canonical paths.
    pub(crate) fn new(id: WorkspaceId, dir: &Path, vault: &Path) -> Self {
        let shared = dir.components().zip(vault.components()).take_while(|(a, b)| a == b).count();
        let up = dir.components().skip(shared).map(|_| Component::ParentDir);
        let relative = up.chain(vault.components().skip(shared)).collect();
        Self { id, vault: vault.to_owned(), relative }
    }

    pub(crate) fn read(dir: &Path) -> io::Result<Self> {
        let mut bytes = Vec::new();
        host::open_for_reading(&dir.join(MARKER), false)?.take(MAX_LEN).read_to_end(&mut bytes)?;
        Ok(serde_json::from_slice(&bytes)?)
    }

    pub(crate) fn write(&self, dir: &Path) -> Result<()> {
        let write = || {
            let text = serde_json::to_string_pretty(self)? + "\n";
            host::replace_durably(&dir.join(MARKER), text.as_bytes())
        };
        write().map_err(Error::host(dir)).inspect(|()| hide_from_git(dir))
    }

    /// The vault's canonical path, if it still exists. For a vault inside the workspace, the
    /// relative path is tried first: a copy of the workspace has its own copy of the vault, and
    /// must use that.
    pub(crate) fn vault(&self, dir: &Path) -> Option<PathBuf> {
        let mut places = [self.vault.clone(), dir.join(&self.relative)];
        if !self.relative.starts_with("..") {
            places.reverse();
        }
        let is_vault = |place: &PathBuf| Home::new(place).is_ok_and(|home| home.has_config());
        places.into_iter().find(is_vault)?.canonicalize().ok()
    }
}

/// Adds the marker's name to `info/exclude` of the git work tree that `dir` is in, so that git
/// neither commits the marker nor cleans it away. The workspace works without this, so a failure is
/// ignored and the next call tries again.
pub(crate) fn hide_from_git(dir: &Path) {
    let Some(excludes) = WorkTree::around(dir).map(|tree| tree.exclude_file()) else { return };
    let is_needed = |text: &[u8]| {
        let rules = IgnoreRules::default().with_file(text, b"");
        rules.is_ok_and(|rules| !rules.matches(MARKER.as_bytes(), false))
    };
    let _ = gitignore::append_rules(&excludes, &format!("{MARKER}\n"), is_needed);
}

pub(crate) fn is_in(dir: &Path) -> bool {
    dir.join(MARKER).symlink_metadata().is_ok_and(|found| !found.is_dir())
}

pub(crate) fn unreadable(cause: &io::Error) -> String {
    match cause.kind() {
        io::ErrorKind::NotFound => format!("its marker, {MARKER}, is missing"),
        _ => format!("its marker, {MARKER}, cannot be read: {cause}"),
    }
}

/// The vault that the marker in `dir` leads to.
pub(super) fn vault_of(dir: &Path) -> Result<PathBuf> {
    let mismatch = |reason| Error::WorkspaceMismatch { dir: dir.to_owned(), reason };
    let marker = Marker::read(dir).map_err(|cause| mismatch(unreadable(&cause)))?;
    marker.vault(dir).ok_or_else(|| {
        mismatch(format!("this workspace's vault is no longer at {}", marker.vault.display()))
    })
}
