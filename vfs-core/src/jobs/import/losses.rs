//! Finds what `delete` would remove, and whether the source looks missing (an unmounted disk, say)
//! rather than edited.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use super::listing::{Folder, Listing};
use crate::base::host::{Mount, os_str};
use crate::base::model::doubt::FEWEST_FILES_IN_A_FOLDER;
use crate::base::model::{FileId, VaultPath};
use crate::read::view::{Node, Walk};
use crate::storage::rows::FileRecord;
use crate::storage::timeline::Point;
use crate::write::access::{OriginNote, Origins};
use crate::{Doubt, Result};

/// One of the vault's entries whose path the source no longer has, or has for another kind of entry.
pub(super) struct Departure {
    pub node: Node,
    /// Whether it is in the way of an item, with all that it holds, and so goes even without `delete`.
    pub is_in_the_way: bool,
}

/// Every departure, parents before children.
pub(super) fn departures(point: &Point, listing: &Listing) -> Result<Vec<Departure>> {
    let mut all = Vec::new();
    for folder in &listing.folders {
        let path_of = |name: &[u8]| listing.source.paths(folder, name).0;
        for absent in &folder.absent {
            let nodes = lacking(point, folder, absent)?.into_iter();
            let placed =
                nodes.map(|node| Node { path: path_of(&node.path.as_bytes()[1..]), ..node });
            all.extend(placed.map(|node| Departure { node, is_in_the_way: false }));
        }
        for item in folder.items.iter().filter(|item| !item.is_skipped()) {
            let Some((id, record)) = item.known.as_deref() else { continue };
            if record.is_dir() != item.is_dir() {
                let (record, path) = (record.clone(), path_of(item.name.as_bytes()));
                for node in Walk::new(point, Node { id: *id, record, path }) {
                    all.push(Departure { node: node?, is_in_the_way: true });
                }
            }
        }
    }
    Ok(all)
}

/// An entry that the source lacks and all below it, apart from what is excluded. Their paths are
/// relative to `folder`.
fn lacking(
    point: &Point,
    folder: &Folder,
    (id, record): &(FileId, FileRecord),
) -> Result<Vec<Node>> {
    let top = Node { id: *id, record: record.clone(), path: VaultPath::root().child(&record.name) };
    let mut nodes: Vec<Node> = Walk::new(point, top).collect::<Result<_>>()?;
    if let Some(is_excluded) = &folder.is_excluded {
        let mut excluded = HashSet::new();
        nodes.retain(|node| {
            let stays = excluded.contains(&node.record.parent)
                || is_excluded(&node.path.as_bytes()[1..], node.record.is_dir());
            excluded.extend(stays.then_some(node.id));
            !stays
        });
    }
    Ok(nodes)
}

/// Keeps in the vault whatever the source lacks at or below the host's directory `dir`.
pub(super) fn spare(listing: &mut Listing, dir: &Path) {
    let Listing { source, folders } = listing;
    for folder in folders {
        let mut absent = std::mem::take(&mut folder.absent);
        absent.retain(|(_, record)| {
            let (_, host_path) = source.paths(folder, record.name.as_bytes());
            !host_path.starts_with(dir) && !dir.starts_with(host_path)
        });
        folder.absent = absent;
    }
}

/// The mount points above, at and below a source: the current ones, and those that earlier imports
/// recorded.
pub(super) struct MountPoints<'a> {
    origins: &'a Origins,
    present: HashSet<PathBuf>,
}

impl<'a> MountPoints<'a> {
    pub(super) fn new(origins: &'a Origins, source: &Path) -> Self {
        let all = Mount::all().into_iter().map(|mount| mount.dir);
        let is_near = |dir: &PathBuf| dir.starts_with(source) || source.starts_with(dir);
        Self {
            origins,
            present: all.filter(|dir| dir.parent().is_some()).filter(is_near).collect(),
        }
    }

    /// Records the current mount points, so that a later import can tell if one is gone.
    pub(super) fn note(&self) -> Result<()> {
        self.origins.note(self.present.iter().map(|dir| OriginNote::mount_point(dir)))
    }

    /// Forgets a vanished mount point if fewer files went with it than the `kept` files that the
    /// source still has. The source is then taken to have moved off that mount for good.
    pub(super) fn forget(&self, doubts: &[Doubt], kept: u64) {
        for doubt in doubts {
            if let Doubt::NotMounted { dir, files } = doubt
                && *files < kept
            {
                self.origins.forget(&OriginNote::mount_point(dir));
            }
        }
    }

    fn is_absent(&self, dir: &Path) -> bool {
        !self.present.contains(dir) && self.origins.has(&OriginNote::mount_point(dir))
    }
}

/// A doubt for each topmost directory that would lose its files because it is empty or unmounted.
/// The files that have `moved` are not lost.
pub(super) fn doubts(
    point: &Point,
    listing: &Listing,
    mounts: &MountPoints<'_>,
    moved: &HashSet<FileId>,
) -> Result<Vec<Doubt>> {
    let folders = &listing.folders;
    let host_path = |folder: &Folder, inside: &[u8]| -> PathBuf {
        let dir = listing.source.host_path.join(os_str(folder.relative.as_deref().unwrap_or(b"")));
        dir.join(os_str(inside)).components().collect()
    };
    let count = |nodes: &[Node], dir: &VaultPath| {
        let lost = nodes.iter().filter(|node| !node.record.is_dir() && !moved.contains(&node.id));
        lost.filter(|node| node.path.is_within(dir)).count() as u64
    };
    // For each folder: how many files would be removed at or below it, and whether the source still
    // has any file there.
    let (mut lost, mut has_files) = (vec![0; folders.len()], vec![false; folders.len()]);
    let mut vanished_mounts = Vec::new();
    for (number, folder) in folders.iter().enumerate().skip(1).rev() {
        for absent in &folder.absent {
            let nodes = lacking(point, folder, absent)?;
            lost[number] += count(&nodes, &VaultPath::root());
            for node in nodes.iter().filter(|node| node.record.is_dir()) {
                let dir = host_path(folder, &node.path.as_bytes()[1..]);
                if mounts.is_absent(&dir) {
                    vanished_mounts.push((number, dir, count(&nodes, &node.path)));
                }
            }
        }
        has_files[number] |= folder.is_partial
            || !folder.unchanged.is_empty()
            || folder.items.iter().any(|item| !item.is_dir() && !item.is_skipped());
        let parent = folder.position.folder;
        (lost[parent], has_files[parent]) =
            (lost[parent] + lost[number], has_files[parent] || has_files[number]);
    }
    let (mut doubts, mut is_doubted) = (Vec::new(), vec![false; folders.len()]);
    for (number, folder) in folders.iter().enumerate().skip(1) {
        let (parent, files) = (folder.position.folder, lost[number]);
        if is_doubted[parent] || files == 0 {
            is_doubted[number] = is_doubted[parent];
            continue;
        }
        let dir = host_path(folder, b"");
        let levels = if parent == 0 { usize::MAX } else { 1 };
        if let Some(mount) = dir.ancestors().take(levels).find(|dir| mounts.is_absent(dir)) {
            doubts.push(Doubt::NotMounted { dir: mount.to_owned(), files });
        } else if !has_files[number] && (parent == 0 || files >= FEWEST_FILES_IN_A_FOLDER) {
            doubts.push(Doubt::Emptied { dir, files });
        } else {
            continue;
        }
        is_doubted[number] = true;
    }
    vanished_mounts.retain(|(folder, _, files)| !is_doubted[*folder] && *files > 0);
    doubts.extend(
        vanished_mounts.into_iter().map(|(_, dir, files)| Doubt::NotMounted { dir, files }),
    );
    Ok(doubts)
}
