//! What to write, directory by directory, and where.

use std::collections::{HashMap, HashSet};
use std::io;
use std::path::{Path, PathBuf};

use super::names::Replaceable;
use super::selection::Nodes;
use super::{ExportOptions, ExportReport};
use crate::base::host::{self, Directory, Owner, Status, VaultFiles, os_str};
use crate::base::model::{FileId, GlobalId, Kind, VaultPath};
use crate::base::progress::Phase;
use crate::read::view::{Node, View};
use crate::write::access::{Access, Adjusted, Audience};
use crate::{Error, Result, Skipped};

/// What the export has done with a directory on the host.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum DirectoryState {
    /// The directory has not been created yet, or could not be.
    NotCreated,
    /// The export gives the directory this mode, and the vault's mtime.
    Managed(Adjusted),
    /// The directory was there already, and keeps its own mode and mtime.
    Untouched,
}

/// One directory to export, with the files that go directly into it.
pub(super) struct Folder {
    /// `None` for the first folder, which is the directory that the destination is in.
    pub node: Option<Node>,
    pub parent: usize,
    pub state: DirectoryState,
    pub files: Vec<Node>,
    /// The subdirectories, as indexes into [`Plan::folders`].
    pub children: Vec<usize>,
    /// Who could enter the original directory.
    pub original_audience: Audience,
    /// Who can enter the copy.
    pub audience: Audience,
    pub replaceable: Replaceable,
}

impl Folder {
    fn new(node: Option<Node>, parent: usize, state: DirectoryState) -> Self {
        let (files, children, replaceable) = Default::default();
        let (original_audience, audience) = (Audience::EVERYONE, Audience::EVERYONE);
        Self { node, parent, state, files, children, original_audience, audience, replaceable }
    }
}

/// Everything that an export will write. In `folders`, each folder comes after its parent.
pub(super) struct Plan {
    pub folders: Vec<Folder>,
    /// The device and inode of each of the vault's own directories, which are never written into.
    pub own: Vec<(u64, u64)>,
    pub access: Access,
    /// The hard links that have a name which the export leaves to what is there already.
    pub parted_links: HashSet<GlobalId>,
    publishes: bool,
    top: Node,
    /// The directory that holds the destination. `name` is the destination's name in it.
    above: PathBuf,
    name: Vec<u8>,
}

impl Plan {
    pub(super) fn new(
        view: &View,
        (top, nodes): (Node, Nodes),
        given: &Path,
        options: &ExportOptions,
        report: &mut ExportReport,
    ) -> Result<Self> {
        let (above, name) = split(given, &top)?;
        let own = view.store.own_identities();
        let is_the_vaults = |dir: &Path| {
            Status::at(dir).is_ok_and(|found| {
                own.contains(&found.stamp.identity()) || VaultFiles::refuse(&found.stamp).is_err()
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
        let mut outside = Folder::new(None, 0, DirectoryState::Untouched);
        outside.replaceable.insert(name.clone());
        if top.id != FileId::ROOT {
            outside.original_audience = access.audience_in_vault(&view.point, top.record.parent)?;
        }
        let (mut folders, mut numbers) = (vec![outside], HashMap::<FileId, usize>::new());
        for node in nodes {
            meter.advance(1, 0)?;
            let readable = |node: Node| match node.record.is_dir() {
                true => Ok(node),
                false => view.content_of(&node).map(|_| node),
            };
            let node = match node.and_then(readable) {
                Ok(node) => node,
                Err(error) if !top.record.is_dir() => return Err(error),
                Err(error) => {
                    report.skipped.push(Skipped::for_loss(error, &top.path)?);
                    continue;
                }
            };
            if node.record.kind.is_device() && !options.preserve {
                let reason = "it is a device, which only an export with `--preserve` makes";
                if node.id == top.id {
                    return Err(Error::InvalidInput(format!("{}: {reason}", node.path)));
                }
                report.skipped.push(Skipped {
                    path: node.path,
                    host_path: None,
                    reason: reason.into(),
                });
                continue;
            }
            let parent = numbers.get(&node.record.parent).copied().unwrap_or(0);
            if node.record.is_dir() {
                let number = folders.len();
                numbers.insert(node.id, number);
                folders[parent].children.push(number);
                folders.push(Folder::new(Some(node), parent, DirectoryState::NotCreated));
            } else {
                folders[parent].files.push(node);
            }
        }
        let (publishes, parted_links) = (options.publish || options.preserve, HashSet::new());
        Ok(Self { folders, own, access, parted_links, publishes, top, above, name })
    }

    /// Makes the directories above the destination.
    pub(super) fn prepare(&mut self) -> Result<()> {
        host::create_directories_durably(&self.above).map_err(Error::host(&self.above))?;
        // If the destination is `.`, then `above` is the destination itself and not its parent.
        let outside = if self.name == b"." { self.above.join("..") } else { self.above.clone() };
        self.folders[0].audience = self.access.audience_of_destination(&outside);
        Ok(())
    }

    /// Who could reach the original of an entry in `folder`.
    pub(super) fn original_audience(&self, folder: usize, node: &Node) -> Audience {
        self.folders[folder].original_audience & self.access.origins.audience(node.id)
    }

    /// The mode for the copy of an entry in `folder`. `owner` is the owner that the host gave it.
    pub(super) fn mode_of(&self, folder: usize, node: &Node, owner: Owner) -> Adjusted {
        if self.publishes {
            return self.unshielded_mode_of(node, owner);
        }
        let shielded = Adjusted::from(node.record.mode)
            .shielded(self.original_audience(folder, node), self.folders[folder].audience);
        self.access.for_copy(shielded, node.record.content, owner)
    }

    /// Like [`mode_of`](Self::mode_of), but does not narrow the mode for a private parent.
    pub(super) fn unshielded_mode_of(&self, node: &Node, owner: Owner) -> Adjusted {
        self.access.for_copy(node.record.mode.into(), node.record.content, owner)
    }

    /// The topmost entries that are open to users who can reach the copy, and could not reach the original.
    pub(super) fn exposed(&self) -> Vec<VaultPath> {
        let (mut exposed, mut unvisited) = (Vec::new(), vec![0]);
        while let Some(number) = unvisited.pop() {
            let folder = &self.folders[number];
            let is_exposed = |node: &&Node| {
                let (mode, original) = (node.record.mode, self.original_audience(number, node));
                Adjusted::from(mode).shielded(original, folder.audience).mode != mode
                    && node.record.kind != Kind::Symlink
            };
            exposed.extend(self.entries_in(number).filter(is_exposed).map(|it| it.path.clone()));
            unvisited.extend(folder.children.iter().copied().filter(|&child| {
                let Folder { node, state, .. } = &self.folders[child];
                *state != DirectoryState::NotCreated && node.as_ref().filter(is_exposed).is_none()
            }));
        }
        exposed
    }

    /// Every entry that the export creates.
    pub(super) fn entries(&self) -> impl Iterator<Item = &Node> {
        (0..self.folders.len()).flat_map(|folder| self.entries_in(folder))
    }

    /// The names that the export creates in `folder`.
    pub(super) fn names_in(&self, folder: usize) -> impl Iterator<Item = &[u8]> {
        self.entries_in(folder).map(|node| self.name_of(node))
    }

    pub(super) fn entries_in(&self, folder: usize) -> impl Iterator<Item = &Node> {
        let Folder { files, children, .. } = &self.folders[folder];
        let dirs = children.iter().filter_map(|&child| self.folders[child].node.as_ref());
        files.iter().chain(dirs)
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

    /// Turns one entry's failure on the host into a [`Skipped`]. Fails the export instead if the
    /// entry is the top one, or if the disk is full.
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

/// Splits `given` into the directory to export into and the name there. If `given` names a symlink,
/// the symlink is followed only if `given` ends in a slash.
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
