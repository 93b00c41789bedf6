//! Checking that a directory is the workspace that the registry records.
//!
//! The directory's marker must have the workspace's id, and must not point to another vault. The
//! directory must also have the recorded inode, unless it has moved to another file system. Where
//! inode numbers change at each mount, only the marker and the birth time can be checked.

use std::fs;
use std::io::ErrorKind;
use std::os::unix::fs::DirEntryExt;
use std::path::{Path, PathBuf};

use super::registry::{Contents, Lifecycle, Record, Registry};
use crate::base::host::{FileSystems, Identity, Stamp};
use crate::vault::marker::{self, Marker};
use crate::{Error, Result};

/// What has become of a workspace's directory.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum State {
    /// The directory is where the registry says.
    Present,
    /// The workspace was removed, and can be restored.
    Trashed,
    /// Nothing is at the registered path. If the directory was moved, using it in its new place
    /// updates the registry.
    Missing,
    /// Something other than the workspace is at the registered path. The string says what is wrong.
    Mismatch(String),
    /// The workspace is being created or deleted, or that operation was interrupted.
    Unfinished,
}

impl State {
    /// A name for scripts, such as `present`.
    pub const fn name(&self) -> &'static str {
        match self {
            Self::Present => "present",
            Self::Trashed => "trashed",
            Self::Missing => "missing",
            Self::Mismatch(_) => "mismatch",
            Self::Unfinished => "unfinished",
        }
    }
}

/// A workspace's state, and the directory that is in that state.
pub(super) struct Standing {
    pub state: State,
    pub dir: PathBuf,
}

pub(super) fn mismatch(dir: &Path, reason: impl Into<String>) -> Error {
    Error::WorkspaceMismatch { dir: dir.to_owned(), reason: reason.into() }
}

impl Registry {
    /// Looks for a workspace in its registered place and, if it was removed, in the trash.
    pub(super) fn standing(&self, record: &Record) -> Standing {
        let (registered, trash) = (record.path.clone(), record.trash_path());
        let (state, dir) = match record.stage {
            Lifecycle::Creating { .. } => (State::Unfinished, registered),
            Lifecycle::Deleting => (State::Unfinished, trash),
            Lifecycle::Ready => (self.inspect(record, &registered), registered),
            Lifecycle::Removed { .. } => {
                match (self.inspect(record, &trash), self.inspect(record, &registered)) {
                    (State::Present, _) => (State::Trashed, trash),
                    (_, State::Present) => (State::Present, registered),
                    (State::Missing, _) => (State::Missing, registered),
                    (in_trash, _) => (in_trash, trash),
                }
            }
        };
        Standing { state, dir }
    }

    pub(super) fn is_present(&self, record: &Record) -> bool {
        self.standing(record).state == State::Present
    }

    pub(super) fn require_present(&self, record: &Record) -> Result<()> {
        let Standing { state, dir } = self.standing(record);
        let name = &record.name;
        let reason = match state {
            State::Present => return Ok(()),
            State::Trashed => format!("the workspace `{name}` is in the trash"),
            State::Missing => format!("the workspace `{name}` is no longer there"),
            State::Unfinished => format!("the workspace `{name}` is being created or deleted"),
            State::Mismatch(reason) => format!("it is not the workspace `{name}`: {reason}"),
        };
        Err(mismatch(&dir, reason))
    }

    /// Returns [`State::Present`] if `dir` can be this workspace, whatever path the registry
    /// records.
    pub(super) fn inspect(&self, record: &Record, dir: &Path) -> State {
        let found = match dir.symlink_metadata() {
            Ok(found) if found.is_dir() => found,
            Ok(_) => return State::Mismatch("it is not a directory".into()),
            Err(cause)
                if matches!(cause.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) =>
            {
                return State::Missing;
            }
            Err(cause) => return State::Mismatch(cause.to_string()),
        };
        let (identity, stamp) = (Identity::of(&found), Stamp::of(&found));
        let can_be_same = matches!(record.stage, Lifecycle::Creating { .. })
            || identity == record.identity
            || stamp.device != record.device
            || (identity.born == record.identity.born
                && !FileSystems::new().of(&stamp).has_stable_inodes());
        State::Mismatch(match Marker::read(dir) {
            Err(cause) => marker::unreadable(&cause),
            Ok(marker) if marker.id != record.id => format!("its marker has the id {}", marker.id),
            Ok(marker) if self.is_foreign(&marker, dir) => "its marker is another vault's".into(),
            Ok(_) if !can_be_same => "it has only a copy of the marker".into(),
            Ok(_) => return State::Present,
        })
    }

    /// Whether the marker points to another vault.
    pub(super) fn is_foreign(&self, marker: &Marker, dir: &Path) -> bool {
        marker.vault(dir).is_some_and(|vault| vault != self.home)
    }

    /// Records that the workspace has moved to `dir`, which has its marker. Fails if `dir` is a
    /// copy.
    pub(super) fn follow(&self, record: &mut Record, dir: &Path) -> Result<()> {
        let Standing { state, dir: place } = self.standing(record);
        let is_here = place.canonicalize().is_ok_and(|place| place == dir);
        if is_here && matches!(state, State::Trashed | State::Unfinished) {
            return self.require_present(record);
        }
        let is_elsewhere = !is_here && !matches!(state, State::Missing | State::Mismatch(_));
        let reason = match self.inspect(record, dir) {
            _ if is_elsewhere => format!("that is at {}, and this is a copy", place.display()),
            State::Mismatch(reason) => reason,
            _ => return record.register_at(dir).and_then(|()| self.relink(record, dir)),
        };
        Err(mismatch(dir, format!("it is not the workspace `{}`: {reason}", record.name)))
    }

    /// Reads the registry, after repairing it for any workspace that was renamed within its parent
    /// directory. If the vault has moved, the markers are rewritten too.
    pub(super) fn refreshed(&self) -> Result<Contents> {
        let contents = self.read()?;
        let has_moved = |record: &Record| self.new_place(record).is_some();
        if contents.vault == self.home && !contents.workspaces.iter().any(has_moved) {
            return Ok(contents);
        }
        self.edit(|contents| {
            for record in &mut contents.workspaces {
                if let Some(dir) = self.new_place(record) {
                    record.register_at(&dir)?;
                }
                if let Standing { state: State::Present | State::Trashed, dir } =
                    self.standing(record)
                {
                    // A marker that cannot be written must not stop the repair of the others.
                    let _ = self.relink(record, &dir);
                }
            }
            contents.vault = self.home.clone();
            Ok(contents.clone())
        })
    }

    /// Looks for a workspace that is not at its registered path: behind a symlink there, or under
    /// another name in the same parent directory.
    fn new_place(&self, record: &Record) -> Option<PathBuf> {
        if record.stage != Lifecycle::Ready || self.is_present(record) {
            return None;
        }
        let siblings = fs::read_dir(record.parent_dir()).into_iter().flatten().flatten();
        let same = siblings.filter(|entry| entry.ino() == record.identity.inode);
        let places = record.path.canonicalize().into_iter().chain(same.map(|entry| entry.path()));
        places.into_iter().find(|dir| self.inspect(record, dir) == State::Present)
    }

    /// Rewrites the marker in `dir` if it no longer has the right path to the vault.
    fn relink(&self, record: &Record, dir: &Path) -> Result<()> {
        let wanted = Marker::new(record.id, &record.path, &self.home);
        if Marker::read(dir).is_ok_and(|marker| marker == wanted) {
            Ok(())
        } else {
            wanted.write(dir)
        }
    }
}
