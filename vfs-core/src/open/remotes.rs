//! The directories of a vault's remotes. An import that took one in would push its own pushes.

use std::path::Path;

use crate::Result;
use crate::base::host::Stamp;
use crate::storage::rows::Session;
use crate::storage::rows::schema::REMOTES;

pub(crate) const REMOTE_MARKER: &str = "remote.json";

pub(crate) fn is_directory_remote(dir: &Path) -> bool {
    dir.join(REMOTE_MARKER).is_file() && !dir.join(".git").exists()
}

/// The device and inode of each remote that is a directory on this machine.
pub(crate) fn remote_identities(session: &Session) -> Result<Vec<(u64, u64)>> {
    let mut found = Vec::new();
    for row in session.rows(&REMOTES, &()) {
        let address = row?.1.address;
        let dir =
            Some(Path::new(&address)).filter(|it| it.is_absolute() && is_directory_remote(it));
        found.extend(dir.and_then(|dir| dir.metadata().ok()).map(|it| Stamp::of(&it).identity()));
    }
    Ok(found)
}
