//! Keeping a copy of each uncommitted edit before it is overwritten.

use std::io::{self, ErrorKind, Write};
use std::path::PathBuf;

use super::{Site, relative};
use crate::Result;
use crate::base::host::{Directory, os_str};
use crate::base::model::{Kind, Time, VaultPath};
use crate::links::workspace::SavedCopy;

/// The directory at the top of a workspace that holds the copies. Its name is reserved, so it is
/// never committed.
pub(in crate::links::workspace) const SAVED: &str = ".vfs-workspace.saved";

impl Site {
    /// Copies the files and symlinks among `entries` to a new numbered directory, and syncs them.
    pub(in crate::links::workspace) fn save_copies<'a>(
        &self,
        entries: impl Iterator<Item = (&'a VaultPath, Kind)>,
    ) -> Result<Vec<SavedCopy>> {
        let (mut copies, mut folder) = (Vec::new(), None);
        for (path, kind) in entries.filter(|(_, kind)| *kind != Kind::Directory) {
            let mut save = || {
                let (dir, number) = match &folder {
                    Some(folder) => folder,
                    None => folder.insert(self.new_folder()?),
                };
                self.copy(path, kind, dir).map(|()| number.clone())
            };
            let failure = |cause: io::Error| {
                let problem = format!("its edit cannot be copied to {SAVED}: {cause}");
                self.failure(path, io::Error::new(cause.kind(), problem))
            };
            let copy = self.path.join(SAVED).join(save().map_err(failure)?);
            copies.push(SavedCopy { path: path.clone(), copy: copy.join(os_str(relative(path))) });
        }
        Ok(copies)
    }

    /// The numbered directory that copies were last put in.
    pub(in crate::links::workspace) fn latest_copies(&self) -> Option<PathBuf> {
        let saved = self.directory(&VaultPath::root()).ok()?.enter(SAVED.as_bytes()).ok()?;
        Some(self.path.join(SAVED).join(last_number(&saved).ok()??.to_string()))
    }

    fn new_folder(&self) -> io::Result<(Directory, String)> {
        let saved = ensure(&self.directory(&VaultPath::root())?, SAVED.as_bytes())?;
        match saved.create_file(b".gitignore") {
            Err(cause) if cause.kind() == ErrorKind::AlreadyExists => {}
            file => file?.write_all(b"*\n")?,
        }
        let number = (u64::from(last_number(&saved)?.unwrap_or(0)) + 1).to_string();
        Ok((ensure(&saved, number.as_bytes())?, number))
    }

    fn copy(&self, path: &VaultPath, kind: Kind, folder: &Directory) -> io::Result<()> {
        let mut cursor = self.cursor();
        let ((source, name), mut dir) = (cursor.locate(path)?, folder.descend(b".")?);
        for above in path.parent().unwrap_or_default().names() {
            dir = ensure(&dir, above)?;
        }
        if kind == Kind::Symlink {
            dir.create_symlink(name, &source.read_link(name)?, Time::now())?;
        } else {
            let mut copy = dir.create_file(name)?;
            io::copy(&mut source.open_file(name)?, &mut copy)?;
            copy.sync_all()?;
        }
        dir.sync()
    }
}

fn last_number(saved: &Directory) -> io::Result<Option<u32>> {
    Ok(saved.names()?.iter().filter_map(|name| str::from_utf8(name).ok()?.parse().ok()).max())
}

fn ensure(above: &Directory, name: &[u8]) -> io::Result<Directory> {
    match above.create_directory(name) {
        Err(cause) if cause.kind() == ErrorKind::AlreadyExists => {}
        created => created.and_then(|()| above.sync())?,
    }
    above.enter(name)
}
