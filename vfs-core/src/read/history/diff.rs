//! What differs between two views.

use std::collections::{BTreeMap, BTreeSet};

use super::attributes::{self, vault_owner};
use super::text_diff::{DiffOptions, TextDiff, comparable};
use crate::Result;
use crate::base::model::{Entry, FileId, Kind, Owner, ToVaultPath, VaultPath};
use crate::read::view::{Annotations, Node, PathCache, View};

/// What happened to an entry.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ChangeKind {
    /// It is new.
    Added,
    /// It is gone.
    Removed,
    /// Its content, mode, attributes, tags or metadata changed.
    Modified,
    /// It was moved, and may have been modified too. What is in a moved directory is not listed.
    Renamed,
}

impl ChangeKind {
    /// `added`, `removed`, `modified` or `renamed`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Added => "added",
            Self::Removed => "removed",
            Self::Modified => "modified",
            Self::Renamed => "renamed",
        }
    }
}

/// One key of an entry's metadata, or one of its attributes, that differs.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct MetaChange {
    /// The key.
    pub key: String,
    /// Its old value.
    pub before: Option<String>,
    /// Its new value.
    pub after: Option<String>,
}

/// One entry that differs in more than its mtime.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Change {
    /// Where it is now, or where it was if it is gone.
    pub path: VaultPath,
    /// What happened.
    pub kind: ChangeKind,
    /// The entry as it was.
    pub before: Option<Entry>,
    /// The entry as it is.
    pub after: Option<Entry>,
    /// The tags that it gained.
    pub tags_added: Vec<String>,
    /// The tags that it lost.
    pub tags_removed: Vec<String>,
    /// Its metadata that differs.
    pub meta: Vec<MetaChange>,
    /// Its attributes that differ. The keys are `owner`, `original_mode`, `hard_link`, `device`, `acl`,
    /// `default_acl`, and `xattr.` followed by a name.
    pub attributes: Vec<MetaChange>,
}

/// An entry as one of the two views has it, or `None` if that view lacks it.
type Side = Option<(Node, Annotations)>;

impl View {
    /// What changed from this view to `newer`, at or under `path`, in path order. The cost grows
    /// with the number of changes, and not with the number of files.
    pub fn diff(&self, newer: &View, path: impl ToVaultPath) -> Result<Vec<Change>> {
        let path = path.to_vault_path()?;
        let mut scopes = vec![path.clone()];
        for side in [self, newer] {
            scopes.extend(side.point.find(&path)?.map(|node| node.path));
        }
        let later = self.later_of(newer)?;
        let mut ids =
            self.exact_lineage()?.differing_ids(&newer.exact_lineage()?, later.session())?;
        ids.extend(self.touched_ids().into_iter().chain(newer.touched_ids()));
        let mut changes = self.changes(newer, &ids)?;
        changes.retain(|change| {
            let mut paths = change.before.iter().chain(&change.after).map(|entry| &entry.path);
            let carries = change.kind == ChangeKind::Renamed;
            paths.any(|path| {
                scopes
                    .iter()
                    .any(|scope| path.is_within(scope) || (carries && scope.is_within(path)))
            })
        });
        Ok(changes)
    }

    /// The lines that differ in one [`Change`] from this view to `newer`, with `context` unchanged
    /// lines around each hunk.
    pub fn diff_text(&self, newer: &View, change: &Change, context: usize) -> Result<TextDiff> {
        self.diff_text_with(newer, change, &DiffOptions::new().context(context))
    }

    /// Like [`diff_text`](Self::diff_text), with more options.
    pub fn diff_text_with(
        &self,
        newer: &View,
        change: &Change,
        options: &DiffOptions,
    ) -> Result<TextDiff> {
        let sides = [(self, &change.before), (newer, &change.after)];
        let [old_hash, new_hash] =
            sides.map(|(_, entry)| entry.as_ref().and_then(|entry| entry.hash));
        if old_hash == new_hash {
            return Ok(TextDiff::Same);
        }
        let mut texts = Vec::new();
        for (view, entry) in sides {
            let Some(entry) = entry.as_ref().filter(|entry| !entry.is_dir()) else {
                texts.push(Vec::new());
                continue;
            };
            let text = (options.text && entry.kind == Kind::File).then(|| view.text(&entry.path));
            let read = || view.read_node(&view.point.locate(&entry.path)?);
            let Some(lines) = comparable(text, entry.size, read)? else {
                return Ok(TextDiff::Binary);
            };
            texts.push(lines);
        }
        Ok(TextDiff::of_unequal(&texts[0], &texts[1], options))
    }

    /// How `ids` differ from this view to `newer`.
    pub(crate) fn changes(&self, newer: &View, ids: &BTreeSet<FileId>) -> Result<Vec<Change>> {
        let mut caches = [self, newer].map(|view| (view, PathCache::new(&view.point)));
        let (mut changes, owner) = (Vec::new(), vault_owner(self.store.home.as_ref())?);
        let compare = |before, after| compare(before, after, owner);
        // A removal and an addition at the same path are reported as one modified entry.
        let mut unpaired: BTreeMap<(VaultPath, bool), (Side, Side)> = BTreeMap::new();
        for &id in ids {
            let [before, after] = caches.each_mut().map(|(view, paths)| -> Result<Side> {
                paths.node(id)?.map(|node| Ok((node, view.point.annotations(id)?))).transpose()
            });
            let slot = |(node, _): &(Node, _)| (node.path.clone(), node.record.is_dir());
            match (before?, after?) {
                (Some(before), None) => {
                    unpaired.entry(slot(&before)).or_default().0.replace(before);
                }
                (None, Some(after)) => {
                    unpaired.entry(slot(&after)).or_default().1.replace(after);
                }
                (before, after) => changes.extend(compare(before, after)),
            }
        }
        changes.extend(unpaired.into_values().filter_map(|(before, after)| compare(before, after)));
        changes.sort_by(|a, b| (&a.path, a.after.is_some()).cmp(&(&b.path, b.after.is_some())));
        Ok(changes)
    }

    /// This view's lineage with "latest" replaced by the actual seq, so that it names the same
    /// commit in a later session.
    pub(crate) fn exact_lineage(&self) -> Result<crate::storage::timeline::Lineage> {
        crate::storage::timeline::Lineage::at(
            self.session(),
            self.point.lineage.top().branch,
            self.seq()?,
        )
    }

    /// The ids that a transaction has changed, if this is its view.
    pub(crate) fn touched_ids(&self) -> BTreeSet<FileId> {
        use crate::storage::rows::schema::{FILE_META, FILE_TAGS, FILES};
        let annotated = self.point.touched(&FILE_TAGS).chain(self.point.touched(&FILE_META));
        self.point.touched(&FILES).chain(annotated.map(|(id, _)| id)).collect()
    }
}

fn compare(before: Side, after: Side, vault_owner: Owner) -> Option<Change> {
    let ((before, old), (after, new)) = (split(before), split(after));
    let only_in = |these: &Annotations, those: &Annotations| -> Vec<String> {
        let tags = these.tags.keys().filter(|tag| !those.tags.contains_key(tag));
        tags.map(ToString::to_string).collect()
    };
    let (tags_added, tags_removed) = (only_in(&new, &old), only_in(&old, &new));
    let keys: BTreeSet<_> = old.meta.keys().chain(new.meta.keys()).collect();
    let meta = keys.into_iter().filter_map(|key| {
        let (before, after) = (old.meta.get(key).cloned(), new.meta.get(key).cloned());
        (before != after).then(|| MetaChange { key: key.to_string(), before, after })
    });
    let meta: Vec<_> = meta.collect();
    let [had, has] = [&before, &after].map(|it| it.as_ref().map(|node| &node.record.attributes));
    let attributes = attributes::changes(had, has, vault_owner);
    let is_annotated = !(tags_added.is_empty()
        && tags_removed.is_empty()
        && meta.is_empty()
        && attributes.is_empty());
    let (kind, path) = match (&before, &after) {
        (None, None) => return None,
        (None, Some(new)) => (ChangeKind::Added, &new.path),
        (Some(old), None) => (ChangeKind::Removed, &old.path),
        (Some(old), Some(new))
            if old.record.place() != new.record.place() && old.path != new.path =>
        {
            (ChangeKind::Renamed, &new.path)
        }
        (Some(Node { record: old, .. }), Some(Node { record: new, path, .. })) => {
            let differs = is_annotated || old.body() != new.body() || old.mode != new.mode;
            differs.then_some((ChangeKind::Modified, path))?
        }
    };
    let path = path.clone();
    let (before, after) = (before.map(Node::into_entry), after.map(Node::into_entry));
    Some(Change { path, kind, before, after, tags_added, tags_removed, meta, attributes })
}

fn split(side: Side) -> (Option<Node>, Annotations) {
    side.map_or_else(Default::default, |(node, annotations)| (Some(node), annotations))
}
