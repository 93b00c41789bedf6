//! Reads a vault's tree as it is at one commit, to compare it with the tree at another.

use std::collections::BTreeMap;

use crate::Result;
use crate::base::model::{FileId, Label, Seq, Version};
use crate::read::view::Annotations;
use crate::storage::rows::schema::{FILE_META, FILE_TAGS, FILES, TAGS, VERSIONS};
use crate::storage::rows::{FileRecord, Origin, Session, TagRecord, VersionState};
use crate::storage::timeline::{Lineage, Lineages, Point};

/// Everything that a commit records about one entry.
#[derive(Debug, Clone)]
pub(super) struct EntryState {
    pub record: FileRecord,
    pub annotations: Annotations,
    /// How the entry's current version was created, or `None` if its content was pruned.
    pub origin: Option<Origin>,
}

impl EntryState {
    /// What format 1 can hold of the entry.
    pub(super) fn in_format_1(mut self) -> Option<Self> {
        self.record.attributes = Default::default();
        (!self.record.kind.is_special()).then_some(self)
    }

    /// Whether the entry has changed since `before`, or has regained content that was pruned.
    /// Version numbers are ignored, because each vault numbers versions for itself.
    pub(super) fn adds_to(&self, before: &Self) -> bool {
        let plain = |record: &FileRecord| FileRecord { version: Version::NONE, ..record.clone() };
        plain(&self.record) != plain(&before.record)
            || self.annotations != before.annotations
            || (self.origin.is_some() && before.origin.is_none())
    }
}

/// A vault at one commit.
pub(super) struct CommitTree {
    pub point: Point,
    /// Whether any entry has ever had tags or metadata. If not, the two scans that read them are
    /// skipped.
    is_annotated: bool,
}

/// Opens the trees of many commits in one unchanging session. It caches the reads whose cost grows
/// with how deeply branches are nested.
pub(super) struct CommitTrees {
    lineages: Lineages,
    origin: CommitTree,
}

impl CommitTrees {
    pub(super) fn new(session: &Session) -> Result<Self> {
        Ok(Self {
            lineages: Lineages::new(session.clone()),
            origin: CommitTree::at(session, Seq::ORIGIN)?,
        })
    }

    pub(super) fn at(&mut self, seq: Seq) -> Result<CommitTree> {
        Ok(self.origin.moved_to(self.lineages.of_commit(seq)?))
    }

    /// Returns a tree that gives the same answers as `tree` about the entry `id`, and may be
    /// cheaper to read.
    pub(super) fn narrowed_to(&mut self, tree: &CommitTree, id: FileId) -> Result<CommitTree> {
        Ok(tree.moved_to(self.lineages.narrowed_to(&tree.point.lineage, id)?))
    }
}

impl CommitTree {
    pub(super) fn at(session: &Session, seq: Seq) -> Result<Self> {
        let rows = session.state()?.rows;
        let tables = [FILE_TAGS.current, FILE_TAGS.past, FILE_META.current, FILE_META.past];
        let is_annotated = tables.iter().any(|table_id| rows.get(table_id.number()) != Some(&0));
        Ok(Self {
            point: Point::new(session.clone(), Lineage::of_commit(session, seq)?),
            is_annotated,
        })
    }

    fn moved_to(&self, lineage: Lineage) -> Self {
        Self { point: self.point.moved_to(lineage), is_annotated: self.is_annotated }
    }

    pub(super) fn entry(&self, id: FileId) -> Result<Option<EntryState>> {
        let Some(record) = self.point.get(&FILES, &id)? else { return Ok(None) };
        let version = match record.content {
            Some(_) => self.point.get(&VERSIONS, &(id, record.version))?,
            None => None,
        };
        let origin = match version.map(|version| version.state) {
            Some(VersionState::Stored { origin, .. }) => Some(origin),
            Some(VersionState::Pruned) => None,
            _ => Some(Origin::Write),
        };
        let annotations =
            if self.is_annotated { self.point.annotations(id)? } else { Annotations::default() };
        Ok(Some(EntryState { record, annotations, origin }))
    }

    /// The tags whose definitions differ from those in `before`. `None` means that the tag is not
    /// defined here.
    pub(super) fn tags_since(&self, before: &Self) -> Result<BTreeMap<Label, Option<TagRecord>>> {
        let mut changed = BTreeMap::new();
        for name in self.point.differing_keys(&before.point, &TAGS)? {
            let record = self.point.get(&TAGS, &name)?;
            if record != before.point.get(&TAGS, &name)? {
                changed.insert(name, record);
            }
        }
        Ok(changed)
    }

    /// Every id that may differ between this and `other`.
    pub(super) fn differing_ids(&self, other: &Self) -> Result<std::collections::BTreeSet<FileId>> {
        self.point.lineage.differing_ids(&other.point.lineage, &self.point.session)
    }
}
