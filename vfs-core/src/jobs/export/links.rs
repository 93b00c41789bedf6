//! Which of an export's files are hard links of each other.

use std::collections::{BTreeMap, HashSet};

use super::plan::Plan;
use crate::base::model::FileId;
use crate::read::view::Node;
use crate::storage::rows::FileRecord;

/// One name of a file: its folder in the plan, and its entry.
pub(super) type Link<'a> = (usize, &'a Node);

#[derive(Default)]
pub(super) struct HardLinks<'a> {
    /// The names of each file that has several. The first is written, and the others are linked to it.
    pub groups: Vec<Vec<Link<'a>>>,
    later_names: HashSet<FileId>,
}

impl<'a> HardLinks<'a> {
    /// Entries are one file only if they share their link id and all else that an inode has. So a change
    /// to one name in the vault never reaches the copy of another.
    pub(super) fn among(files: impl Iterator<Item = Link<'a>>) -> Self {
        let mut inodes = BTreeMap::<_, Vec<_>>::new();
        for (folder, file) in files.filter(|(_, it)| it.record.attributes.hard_link().is_some()) {
            let FileRecord { kind, content, mode, modified, attributes, .. } = &file.record;
            let inode = (attributes, kind, content.map(|content| content.hash), mode, modified);
            inodes.entry(inode).or_default().push((folder, file));
        }
        let groups = Vec::from_iter(inodes.into_values().filter(|names| names.len() > 1));
        let later = groups.iter().flat_map(|names| &names[1..]);
        Self { later_names: later.map(|(_, file)| file.id).collect(), groups }
    }

    pub(super) fn is_later_name(&self, file: &Node) -> bool {
        self.later_names.contains(&file.id)
    }
}

impl Plan {
    /// Whether another name of this file was left out, because something has that name already.
    pub(super) fn is_parted(&self, file: &Node) -> bool {
        file.record.attributes.hard_link().is_some_and(|id| self.parted_links.contains(&id))
    }
}
