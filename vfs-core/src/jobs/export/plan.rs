//! What to write, directory by directory, and where.

use std::collections::HashMap;
use std::io;
use std::path::{Path, PathBuf};

use super::ExportOptions;
use super::names::Replaceable;
use crate::base::host::{self, Directory, Owner, Stamp, Status, VaultFiles, os_str};
use crate::base::model::FileId;
use crate::base::progress::Phase;
use crate::read::view::{Node, View, Walk};
use crate::write::access::{Access, Adjusted, Audience};
use crate::{Error, Result, Skipped};

/// What became of a directory on the host.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Standing {
    Unmade,
    /// It gets this mode, and the vault's mtime.
    Ours(Adjusted),
    /// It was there and in use, and keeps its own.
    Theirs,
}

pub(super) struct Folder {
    /// `None` for the first folder, which is the directory that the destination is in.
    pub node: Option<Node>,
    pub parent: usize,
    pub standing: Standing,
    pub files: Vec<Node>,
    /// The folders inside it.
    pub children: Vec<usize>,
    /// Who could get inside the original, and who can get inside the copy.
    pub original_audience: Audience,
    pub audience: Audience,
    pub replaceable: Replaceable,
}

impl Folder {
    fn new(node: Option<Node>, parent: usize, standing: Standing) -> Self {
        let (files, children, replaceable) = Default::default();
        let (original_audience, audience) = (Audience::EVERYONE, Audience::EVERYONE);
        Self { node, parent, standing, files, children, original_audience, audience, replaceable }
    }
}

/// Each folder comes after its parent.
pub(super) struct Plan {
    pub folders: Vec<Folder>,
    /// The vault's own directory, which is never written into.
    pub home: Option<(u64, u64)>,
    pub access: Access,
    publishes: bool,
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
        options: &ExportOptions,
        skipped: &mut Vec<Skipped>,
    ) -> Result<Self> {
        let (above, name) = split(given, &top)?;
        let home = view.store.home.as_ref().and_then(|home| home.dir.metadata().ok());
        let home = home.map(|home| Stamp::of(&home).identity());
        let is_the_vaults = |dir: &Path| {
            Status::at(dir).is_ok_and(|found| {
                Some(found.stamp.identity()) == home || VaultFiles::refuse(&found.stamp).is_err()
            })
        };
        let nearest = above.join(os_str(&name));
        let nearest = nearest.ancestors().find_map(|dir| dir.canonicalize().ok());
        if nearest.is_some_and(|nearest| nearest.ancestors().any(is_the_vaults)) {
            let problem = "that is inside the vault's own directory";
            return Err(Error::InvalidInput(format!("{}: {problem}", given.display())));
        }
        let access = Access::of(view.store.home.as_ref())?;

        let meter = view.observer.start(Phase::Scanning, None, None);
        let mut outside = Folder::new(None, 0, Standing::Theirs);
        outside.replaceable.insert(name.clone());
        if top.id != FileId::ROOT {
            outside.original_audience = access.audience_in_vault(&view.point, top.record.parent)?;
        }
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
                let number = folders.len();
                numbers.insert(node.id, number);
                folders[parent].children.push(number);
                folders.push(Folder::new(Some(node), parent, Standing::Unmade));
            } else {
                folders[parent].files.push(node);
            }
        }
        Ok(Self { folders, home, access, publishes: options.publish, top, above, name })
    }

    /// Makes the directories above the destination.
    pub(super) fn prepare(&mut self) -> Result<()> {
        host::create_directories_durably(&self.above).map_err(Error::host(&self.above))?;
        // Where the destination is `.`, it does not lie above itself.
        let outside = if self.name == b"." { self.above.join("..") } else { self.above.clone() };
        self.folders[0].audience = self.access.audience_of_destination(&outside);
        Ok(())
    }

    /// Who could reach the original of an entry in `folder`.
    pub(super) fn original_audience(&self, folder: usize, node: &Node) -> Audience {
        self.folders[folder].original_audience & self.access.origins.audience(node.id)
    }

    /// The mode for the copy of an entry in `folder`, which the host has given to `owner`.
    pub(super) fn mode_of(&self, folder: usize, node: &Node, owner: Owner) -> Adjusted {
        if self.publishes {
            return self.unshielded_mode_of(node, owner);
        }
        let shielded = Adjusted::from(node.record.mode)
            .shielded(self.original_audience(folder, node), self.folders[folder].audience);
        self.access.for_copy(shielded, node.record.content, owner)
    }

    /// [`mode_of`](Self::mode_of), whoever can reach the copy.
    pub(super) fn unshielded_mode_of(&self, node: &Node, owner: Owner) -> Adjusted {
        self.access.for_copy(node.record.mode.into(), node.record.content, owner)
    }

    /// The names that the export creates in `folder`.
    pub(super) fn names_in(&self, folder: usize) -> impl Iterator<Item = &[u8]> {
        let Folder { files, children, .. } = &self.folders[folder];
        let dirs = children.iter().filter_map(|&child| self.folders[child].node.as_ref());
        files.iter().chain(dirs).map(|node| self.name_of(node))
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
