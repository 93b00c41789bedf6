//! What to write, directory by directory, and where.

use std::collections::HashMap;
use std::io;
use std::path::{Path, PathBuf};

use crate::host::{self, Directory, Stamp, os_str};
use crate::model::FileId;
use crate::progress::Phase;
use crate::view::{Node, View, Walk};
use crate::{Error, Result, Skipped};

/// What became of a directory on the host.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Standing {
    Unmade,
    /// It gets the vault's mode and mtime.
    Ours,
    /// It was there and in use, and keeps its own.
    Theirs,
}

pub(super) struct Folder {
    /// `None` for the first folder, which is the directory that the destination is in.
    pub node: Option<Node>,
    pub parent: usize,
    pub standing: Standing,
    pub files: Vec<Node>,
}

/// Each folder comes after its parent.
pub(super) struct Plan {
    pub folders: Vec<Folder>,
    /// The vault's own directory, which is never written into.
    pub home: Option<(u64, u64)>,
    top: Node,
    /// The destination is `name` in `above`.
    above: PathBuf,
    name: Vec<u8>,
}

impl Plan {
    pub(super) fn new(
        view: &View,
        top: Node,
        given: &Path,
        skipped: &mut Vec<Skipped>,
    ) -> Result<Self> {
        let (above, name) = split(given, &top)?;
        let home = view.store.home.as_ref().and_then(|home| home.dir.canonicalize().ok());
        let nearest = above.join(os_str(&name));
        let nearest = nearest.ancestors().find_map(|dir| dir.canonicalize().ok());
        if home.as_ref().zip(nearest).is_some_and(|(home, dir)| dir.starts_with(home)) {
            let problem = "that is inside the vault's own directory";
            return Err(Error::InvalidInput(format!("{}: {problem}", given.display())));
        }
        let home =
            home.and_then(|home| home.metadata().ok()).map(|home| Stamp::of(&home).identity());

        let meter = view.observer.start(Phase::Scanning, None, None);
        let outside =
            Folder { node: None, parent: 0, standing: Standing::Theirs, files: Vec::new() };
        let (mut folders, mut numbers) = (vec![outside], HashMap::<FileId, usize>::new());
        for node in Walk::new(&view.point, top.clone()) {
            meter.advance(1, 0)?;
            let readable = |node: Node| match node.record.is_dir() {
                true => Ok(node),
                false => view.content_of(&node).map(|_| node),
            };
            let node = match node.and_then(readable) {
                Ok(node) => node,
                Err(error) if !top.record.is_dir() => return Err(error),
                Err(error) => {
                    skipped.push(Skipped::for_loss(error, &top.path)?);
                    continue;
                }
            };
            let parent = numbers.get(&node.record.parent).copied().unwrap_or(0);
            if node.record.is_dir() {
                numbers.insert(node.id, folders.len());
                let (node, standing) = (Some(node), Standing::Unmade);
                folders.push(Folder { node, parent, standing, files: Vec::new() });
            } else {
                folders[parent].files.push(node);
            }
        }
        Ok(Self { folders, home, top, above, name })
    }

    /// Makes the directories above the destination.
    pub(super) fn prepare(&self) -> Result<()> {
        host::create_directories_durably(&self.above).map_err(Error::host(&self.above))
    }

    pub(super) fn open(&self, folder: usize) -> io::Result<Directory> {
        let above = Directory::anchor(&self.above)?;
        match &self.folders[folder].node {
            None => Ok(above),
            Some(node) => above.enter(&self.name)?.descend(self.relative(node)),
        }
    }

    pub(super) fn name_of<'a>(&'a self, node: &'a Node) -> &'a [u8] {
        if node.id == self.top.id { &self.name } else { node.record.name.as_bytes() }
    }

    pub(super) fn host_path(&self, node: &Node) -> PathBuf {
        let top = self.above.join(os_str(&self.name));
        top.join(os_str(self.relative(node))).components().collect()
    }

    /// One entry's failure on the host. If that is the whole export, or the disk is full, it is an error.
    pub(super) fn failure(&self, node: &Node, cause: io::Error) -> Result<Skipped> {
        use io::ErrorKind::{QuotaExceeded, StorageFull};
        let host_path = self.host_path(node);
        if node.id == self.top.id || matches!(cause.kind(), StorageFull | QuotaExceeded) {
            return Err(Error::Host { path: host_path, cause });
        }
        Ok(Skipped {
            path: node.path.clone(),
            host_path: Some(host_path),
            reason: cause.to_string(),
        })
    }

    pub(super) fn is_single_file(&self) -> bool {
        !self.top.record.is_dir()
    }

    fn relative<'a>(&self, node: &'a Node) -> &'a [u8] {
        node.path.strip_prefix(&self.top.path).unwrap_or_default()
    }
}

/// The directory to export into, and the name there. A symlink that `given` itself names is an
/// entry like any other, unless a slash follows it.
fn split(given: &Path, top: &Node) -> Result<(PathBuf, Vec<u8>)> {
    let text = given.as_os_str().as_encoded_bytes();
    let absolute = std::path::absolute(given).map_err(Error::host(given))?;
    let names_inside = text.ends_with(b"/") || text.ends_with(b"/.") || text == b".";
    let is_dir = absolute.symlink_metadata().is_ok_and(|found| found.is_dir());
    Ok(match absolute.parent().zip(absolute.file_name()) {
        _ if !top.record.is_dir() && (is_dir || names_inside) => {
            (absolute, top.record.name.as_bytes().to_vec())
        }
        Some((above, name)) if !(names_inside && is_dir) => {
            (above.to_owned(), name.as_encoded_bytes().to_vec())
        }
        _ => (absolute, b".".to_vec()),
    })
}
