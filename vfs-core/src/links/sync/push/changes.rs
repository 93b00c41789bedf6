//! Encodes a commit as its difference from a parent, using global ids.

use std::collections::{BTreeMap, BTreeSet};

use foldhash::HashMap;

use crate::Result;
use crate::base::model::{FileId, GlobalId, Owner, Seq};
use crate::links::sync::Actor;
use crate::links::sync::commit_tree::{CommitTree, CommitTrees, EntryState};
use crate::links::sync::ids::FileIds;
use crate::links::sync::wire::{Changes, Entry, Header, Made};
use crate::storage::rows::schema::{ALIASES, BRANCHES, COMMITS, FILES};
use crate::storage::rows::{ATTRIBUTES_FEATURE, CommitRecord, Origin, Session};
use crate::storage::timeline::Lineage;

pub(super) struct Encoder<'a> {
    pub session: &'a Session,
    pub trees: CommitTrees,
    /// The actor to name in commits that were made before the vault had one.
    actor: &'a Actor,
    /// Whether the remote's format can hold a commit's metadata, attributes and special files.
    has_features: bool,
    /// Whether the commits are sent with attributes, which needs the feature in the vault too.
    pub sends_attributes: bool,
    /// The entries that were left out, or sent without attributes that matter.
    pub incomplete: BTreeSet<FileId>,
    vault_owner: Owner,
    /// How many of the commits encoded so far have metadata, whether or not it is sent.
    pub commits_with_meta: u64,
    /// A cache of the global ids of parent directories.
    directories: HashMap<FileId, GlobalId>,
    /// The equivalence classes of ids that merges treated as the same entry. Loaded on first use.
    classes: Option<Vec<BTreeSet<FileId>>>,
}

impl<'a> Encoder<'a> {
    pub(super) fn new(
        session: &'a Session,
        actor: &'a Actor,
        has_features: bool,
        vault_owner: Owner,
    ) -> Result<Self> {
        let directories = HashMap::from_iter([(FileId::ROOT, GlobalId::SHARED)]);
        Ok(Self {
            session,
            trees: CommitTrees::new(session)?,
            actor,
            has_features,
            sends_attributes: has_features && session.format()?.has(ATTRIBUTES_FEATURE),
            incomplete: BTreeSet::new(),
            vault_owner,
            commits_with_meta: 0,
            directories,
            classes: None,
        })
    }

    /// Encodes a commit as its changes from `parents[0]`. `parents` may be any ancestors of the
    /// commit, as they are in a log snapshot.
    pub(super) fn commit(
        &mut self,
        seq: Seq,
        commit: &CommitRecord,
        parents: &[Seq],
    ) -> Result<(Header, Changes)> {
        let session = self.session;
        let trees: Vec<_> = parents.iter().map(|seq| self.trees.at(*seq)).collect::<Result<_>>()?;
        let (before, after, mut own_ids) = (&trees[0], self.trees.at(seq)?, BTreeSet::new());
        Lineage::ids_of_commit(session, (commit.branch, seq), &mut own_ids)?;
        let is_from_own_parent = commit.parents.first().is_some_and(|own| own.seq == parents[0]);
        let apart = (!is_from_own_parent).then(|| after.differing_ids(before)).transpose()?;
        let mut entries = Vec::new();
        for &id in apart.as_ref().unwrap_or(&own_ids) {
            let global = |state: &EntryState| match id {
                FileId::ROOT => GlobalId::SHARED,
                _ => state.record.global_id,
            };
            let mut read = |tree| self.trees.narrowed_to(tree, id)?.entry(id);
            let (mut old, mut new) = (read(before)?, read(&after)?);
            if !self.has_features {
                let is_notable = |it: &EntryState| it.record.is_more_than_plain(self.vault_owner);
                self.incomplete.extend(new.iter().filter(|it| is_notable(it)).map(|_| id));
                [old, new] = [old, new].map(|state| state.and_then(EntryState::in_format_1));
            }
            match (old, new) {
                (Some(old), None) => entries.push((global(&old), None)),
                (old, Some(new)) if old.as_ref().is_none_or(|old| new.adds_to(old)) => {
                    entries.push((global(&new), Some(self.entry(&after, new)?)));
                }
                _ => {}
            }
        }
        entries.sort_unstable_by_key(|(id, _)| *id);
        // A merge records every id that it compared, and only those ids can have become aliases in
        // it.
        own_ids.extend(apart.into_iter().flatten());
        let tags = after.tags_since(before)?.into_iter();
        let meta = session.commit_meta(seq)?;
        self.commits_with_meta += u64::from(!meta.is_empty());
        let changes = Changes {
            meta: if self.has_features { meta } else { Vec::new() },
            has_attributes: self.sends_attributes,
            time: commit.pulled.map_or(commit.time, |pulled| pulled.time),
            actor: commit.actor.clone().or_else(|| Some(self.actor.label().into())),
            message: commit.message.clone(),
            summary: commit.summary.clone(),
            entries,
            tags: tags
                .map(|(name, tag)| (name.into(), tag.map(|tag| (tag.color, tag.created))))
                .collect(),
            aliases: match &trees[..] {
                [_, _] => self.aliases(&trees, Some(own_ids))?,
                _ => Vec::new(),
            },
        };
        let global = |seq| Ok(session.require(&COMMITS, seq)?.global_id);
        let header = Header {
            id: commit.global_id,
            parents: parents.iter().map(global).collect::<Result<_>>()?,
            branch: session.require(&BRANCHES, &commit.branch)?.name.into(),
            changes: Vec::new(),
        };
        Ok((header, changes))
    }

    /// Adds to the changes of commit `seq` the entries that differ in its parent's tree on the
    /// remote, because of a purge. Each gets the state that it has here, or is removed.
    pub(super) fn replace_leftovers(
        &mut self,
        seq: Seq,
        mut leftovers: Vec<GlobalId>,
        changes: &mut Changes,
    ) -> Result<()> {
        leftovers.retain(|id| changes.entries.binary_search_by_key(id, |(id, _)| *id).is_err());
        if leftovers.is_empty() {
            return Ok(());
        }
        let (tree, mut ids) = (self.trees.at(seq)?, FileIds::default());
        for global_id in leftovers {
            let state = ids.find(self.session, global_id)?.map(|id| tree.entry(id)).transpose()?;
            let entry = state.flatten().map(|state| self.entry(&tree, state)).transpose()?;
            changes.entries.push((global_id, entry));
        }
        changes.entries.sort_unstable_by_key(|(id, _)| *id);
        Ok(())
    }

    fn entry(&mut self, tree: &CommitTree, state: EntryState) -> Result<Entry> {
        let EntryState { record, annotations, origin } = state;
        let parent = match self.directories.get(&record.parent) {
            Some(parent) => *parent,
            None => {
                self.trees.narrowed_to(tree, record.parent)?.point.record(record.parent)?.global_id
            }
        };
        self.directories.insert(record.parent, parent);
        let made = match origin {
            Some(Origin::Write) => Made::Write,
            Some(Origin::DocSet) => Made::DocSet,
            Some(Origin::DocPatch(patch)) => Made::DocPatch(patch),
            None => Made::Pruned,
        };
        Ok(Entry {
            parent,
            name: record.name,
            kind: record.kind,
            content: record.content.map(|content| (content, made)),
            mode: record.mode,
            created: record.created,
            modified: record.modified,
            attributes: record.attributes,
            tags: annotations.tags.into_iter().map(|(tag, time)| (tag.into(), time)).collect(),
            meta: annotations.meta.into_iter().map(|(key, value)| (key.into(), value)).collect(),
        })
    }

    /// Returns pairs of global ids that link up the members of each alias class that are present in
    /// `trees`. With `among`, only classes that contain one of those ids are included.
    pub(super) fn aliases(
        &mut self,
        trees: &[CommitTree],
        among: Option<BTreeSet<FileId>>,
    ) -> Result<Vec<(GlobalId, GlobalId)>> {
        if self.classes.is_none() {
            self.classes = Some(alias_classes(self.session)?);
        }
        let mut pairs = Vec::new();
        for class in self.classes.iter().flatten() {
            if among.as_ref().is_some_and(|among| among.is_disjoint(class)) {
                continue;
            }
            let mut present = Vec::new();
            for id in class {
                let mut records = trees.iter().map(|tree| tree.point.get(&FILES, id));
                let record = records.find_map(Result::transpose).transpose()?;
                present.extend(record.map(|record| record.global_id));
            }
            pairs.extend(present.windows(2).map(|pair| (pair[0], pair[1])));
        }
        Ok(pairs)
    }
}

/// The connected components of the graph in `ALIASES`.
fn alias_classes(session: &Session) -> Result<Vec<BTreeSet<FileId>>> {
    let mut links: BTreeMap<FileId, Vec<FileId>> = BTreeMap::new();
    for row in session.rows(&ALIASES, &()) {
        let ((id, alias), ()) = row?;
        links.entry(id).or_default().push(alias);
    }
    let mut classes = Vec::new();
    while let Some((first, mut unvisited)) = links.pop_first() {
        let mut class = BTreeSet::from([first]);
        while let Some(id) = unvisited.pop() {
            class.insert(id);
            unvisited.extend(links.remove(&id).into_iter().flatten());
        }
        classes.push(class);
    }
    Ok(classes)
}
