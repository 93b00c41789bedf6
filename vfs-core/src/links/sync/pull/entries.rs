//! Applies a remote commit's changes to a transaction, and rejects changes that would not leave a
//! valid tree.

use std::collections::{BTreeMap, HashMap, HashSet};

use super::attributes::KeptAttributes;
use crate::Result;
use crate::base::model::{FileId, GlobalId, Kind, Label, Name, Seq, Version};
use crate::links::sync::commit_tree::{CommitTree, EntryState};
use crate::links::sync::ids::FileIds;
use crate::links::sync::wire::{Definition, Entry, Made, bad, label, within};
use crate::read::view::Annotations;
use crate::storage::rows::schema::{ALIASES, FILES, PATHS, TAG_FILES, TAGS, VERSIONS};
use crate::storage::rows::{ATTRIBUTES_FEATURE, FileRecord, Origin, TagRecord};
use crate::write::transaction::Transaction;

type Definitions = BTreeMap<Label, Option<TagRecord>>;

/// What the transaction needs to know, in addition to the changed rows, to record versions and the
/// trash.
#[derive(Default)]
pub(super) struct Applied {
    /// How each new version was created, unless by a plain write.
    pub origins: HashMap<FileId, Origin>,
    /// The entries whose new version arrived without its content.
    pub pruned: HashSet<FileId>,
    /// The removed entries that live on under an alias.
    pub replaced: HashSet<FileId>,
}

pub(super) struct Applier<'a> {
    tx: &'a mut Transaction,
    files: &'a mut FileIds,
    applied: Applied,
    removed: Vec<FileId>,
    /// Set if the commit says nothing of attributes and special files.
    kept: Option<KeptAttributes>,
    /// The special files that [`copy`](Self::copy) has left in place for that reason.
    spared: Vec<FileId>,
}

impl<'a> Applier<'a> {
    pub(super) fn new(
        tx: &'a mut Transaction,
        files: &'a mut FileIds,
        kept: Option<KeptAttributes>,
    ) -> Self {
        Self {
            tx,
            files,
            applied: Applied::default(),
            removed: Vec::new(),
            kept,
            spared: Vec::new(),
        }
    }

    /// Edits the transaction's tree, which must be that of commit `from`, until it equals that of
    /// commit `to`.
    pub(super) fn copy(&mut self, from: Seq, to: Seq) -> Result<()> {
        let (from, to) =
            (CommitTree::at(self.tx.session(), from)?, CommitTree::at(self.tx.session(), to)?);
        let tags = to.tags_since(&from)?;
        self.define(&tags)?;
        for id in to.differing_ids(&from)? {
            let (mut old, mut new) = (from.entry(id)?, to.entry(id)?);
            if self.kept.is_some() {
                self.spared.extend(old.iter().filter(|it| it.record.kind.is_special()).map(|_| id));
                [old, new] = [old, new].map(|state| state.and_then(EntryState::in_format_1));
            }
            match (old, new) {
                (Some(old), None) => self.remove(id, &old.record)?,
                (old, Some(new)) if old.as_ref().is_none_or(|old| new.adds_to(old)) => {
                    self.put(id, new)?
                }
                _ => {}
            }
        }
        self.undefine(&tags)
    }

    pub(super) fn apply(
        mut self,
        mut entries: Vec<(GlobalId, Option<Entry>)>,
        tags: Vec<(String, Option<Definition>)>,
        aliases: &[(GlobalId, GlobalId)],
    ) -> Result<Applied> {
        let record = |(color, created)| TagRecord { color, created };
        let tags = tags.into_iter().map(|(name, tag)| Ok((label("tag", &name)?, tag.map(record))));
        let tags: Definitions = tags.collect::<Result<_>>()?;
        self.define(&tags)?;
        self.drop_needless_removals(&mut entries)?;
        // Assign all the local ids first, because a directory may be listed after its children.
        let mut suspects = Vec::with_capacity(entries.len());
        for (global_id, _) in &entries {
            let known = self.find(*global_id)?;
            let id = known.unwrap_or_else(|| self.tx.new_ids().0);
            if known.is_none() {
                self.files.add(*global_id, id);
            }
            suspects.push(id);
        }
        for (index, (global_id, entry)) in entries.into_iter().enumerate() {
            let id = suspects[index];
            match (self.tx.point.get(&FILES, &id)?, entry) {
                (Some(old), None) if id != FileId::ROOT => self.remove(id, &old)?,
                (_, None) => return Err(bad(format!("it removes {global_id}, which cannot be"))),
                (old, Some(entry)) => {
                    let name = entry.shown_name();
                    let new = self
                        .decode_entry((id, global_id), old.as_ref(), entry)
                        .map_err(within(name))?;
                    let occupant = self.tx.point.get(&PATHS, &new.record.place())?;
                    suspects.extend(occupant.filter(|occupant| *occupant != id));
                    self.put(id, new)?;
                }
            }
        }
        self.undefine(&tags)?;
        self.remove_stranded_special_files(&suspects)?;
        self.check_tree(&suspects)?;
        self.add_aliases(aliases)?;
        Ok(self.applied)
    }

    /// Not every vault has every special file, since format 1 leaves them out. So a commit with attributes
    /// may remove one that is not here, and a commit without any cannot mean to remove one.
    fn drop_needless_removals(
        &mut self,
        entries: &mut Vec<(GlobalId, Option<Entry>)>,
    ) -> Result<()> {
        let mut needless = HashSet::new();
        for (global_id, _) in entries.iter().filter(|(_, entry)| entry.is_none()) {
            let record = self.find(*global_id)?.map(|id| self.tx.point.get(&FILES, &id));
            let is_needless = match record.transpose()?.flatten() {
                Some(record) => record.kind.is_special() && self.kept.is_some(),
                None => self.kept.is_none(),
            };
            needless.extend(is_needless.then_some(*global_id));
        }
        entries.retain(|(global_id, _)| !needless.contains(global_id));
        Ok(())
    }

    /// Sends to the trash the special files whose names or directories the commit has taken away. Its
    /// author may have lacked them.
    fn remove_stranded_special_files(&mut self, suspects: &[FileId]) -> Result<()> {
        if !self.tx.session().format()?.has(ATTRIBUTES_FEATURE) {
            return Ok(());
        }
        let mut candidates = [suspects, &self.spared].concat();
        for dir in &self.removed {
            for row in self.tx.point.rows(&PATHS, dir) {
                candidates.push(row?.1);
            }
        }
        for id in candidates {
            let point = &self.tx.point;
            let Some(record) = point.get(&FILES, &id)?.filter(|it| it.kind.is_special()) else {
                continue;
            };
            let has_directory = point.get(&FILES, &record.parent)?.is_some();
            match point.get(&PATHS, &record.place())? {
                Some(listed) if has_directory && listed == id => {}
                // Another entry had its name only for a part of this transaction.
                None if has_directory => self.tx.edit().put(&PATHS, &record.place(), &id)?,
                _ => self.remove(id, &record)?,
            }
        }
        Ok(())
    }

    fn find(&mut self, global_id: GlobalId) -> Result<Option<FileId>> {
        self.files.find(self.tx.session(), global_id)
    }

    /// Validates an entry from the remote, and translates its global ids to local ids.
    fn decode_entry(
        &mut self,
        (id, global_id): (FileId, GlobalId),
        old: Option<&FileRecord>,
        entry: Entry,
    ) -> Result<EntryState> {
        let Entry { kind, mode, created, modified, .. } = entry;
        let parent = self.find(entry.parent)?.ok_or_else(|| bad("its directory is unknown"))?;
        let was_dir = match old {
            Some(old) => Some(old.is_dir()),
            None if kind != Kind::Directory => None,
            None => self.tx.point.get(&VERSIONS, &(id, Version::NONE.next()))?.map(|_| false),
        };
        if was_dir.is_some_and(|was_dir| was_dir != (kind == Kind::Directory)) {
            return Err(bad("a directory cannot become a file, nor a file a directory"));
        } else if id == FileId::ROOT && (parent != id || entry.name != Name::of_root()) {
            return Err(bad("the root cannot be moved"));
        }
        if let Some(target) = entry.contents().next().filter(|_| kind == Kind::Symlink) {
            match self.tx.objects().read(target) {
                Ok(bytes) if bytes.contains(&0) => {
                    return Err(bad("a symlink's target cannot hold a NUL byte"));
                }
                // A salvage has marked it as missing.
                Err(error) if error.is_damage() => {}
                read => drop(read?),
            }
        }
        let origin = match entry.content.map(|(_, made)| made) {
            None | Some(Made::Write) => Some(Origin::Write),
            Some(Made::DocSet) => Some(Origin::DocSet),
            Some(Made::DocPatch(patch)) => Some(Origin::DocPatch(patch)),
            Some(Made::Pruned) => None,
        };
        let tags = entry.tags.into_iter().map(|(tag, time)| Ok((label("tag", &tag)?, time)));
        let meta = entry.meta.into_iter().map(|(key, value)| Ok((label("key", &key)?, value)));
        let annotations =
            Annotations { tags: tags.collect::<Result<_>>()?, meta: meta.collect::<Result<_>>()? };
        let (name, content, version) =
            (entry.name, entry.content.map(|(content, _)| content), Version::NONE);
        let record = FileRecord {
            global_id,
            parent,
            name,
            kind,
            content,
            version,
            mode,
            created,
            modified,
            attributes: entry.attributes,
        };
        Ok(EntryState { record, annotations, origin })
    }

    fn put(
        &mut self,
        id: FileId,
        EntryState { mut record, annotations, origin }: EntryState,
    ) -> Result<()> {
        if let Some(kept) = &self.kept {
            record.attributes = kept.for_entry(id, &record)?;
        }
        let Applied { origins, pruned, .. } = &mut self.applied;
        origins.remove(&id);
        pruned.remove(&id);
        match origin {
            Some(Origin::Write) => {}
            Some(origin) => origins.extend([(id, origin)]),
            None => pruned.extend([id]),
        }
        self.tx.put_entry(id, record)?;
        self.tx.put_annotations(id, &annotations)
    }

    fn remove(&mut self, id: FileId, record: &FileRecord) -> Result<()> {
        self.removed.push(id);
        self.tx.delete_entry(id, record)
    }

    fn define(&mut self, tags: &Definitions) -> Result<()> {
        let mut defined = tags.iter().filter_map(|(name, record)| Some((name, record.as_ref()?)));
        defined.try_for_each(|(name, record)| self.tx.edit().put(&TAGS, name, record))
    }

    fn undefine(&mut self, tags: &Definitions) -> Result<()> {
        for (name, _) in tags.iter().filter(|(_, record)| record.is_none()) {
            if self.tx.point.rows(&TAG_FILES, name).next().transpose()?.is_some() {
                return Err(bad(format!("it deletes the tag `{name}`, which is still in use")));
            }
            self.tx.edit().delete(&TAGS, name);
        }
        Ok(())
    }

    /// Checks that the entries still form a tree. They did before, so only `suspects` need
    /// checking: the changed entries, and any entries whose paths they took.
    fn check_tree(&self, suspects: &[FileId]) -> Result<()> {
        let (point, mut rooted) = (&self.tx.point, HashSet::from([FileId::ROOT]));
        for &id in suspects.iter().filter(|id| **id != FileId::ROOT) {
            let Some(record) = point.get(&FILES, &id)? else {
                if point.rows(&PATHS, &id).next().transpose()?.is_some() {
                    return Err(bad("it removes a directory, and not all that is in it"));
                }
                continue;
            };
            let fault = |fault| {
                bad(format!("`{}` {fault}", String::from_utf8_lossy(record.name.as_bytes())))
            };
            if point.get(&PATHS, &record.place())? != Some(id) {
                return Err(fault("is the name of two entries in one directory"));
            }
            let (mut trail, mut above) = (HashSet::new(), record.parent);
            while !rooted.contains(&above) {
                let dir = point.get(&FILES, &above)?.filter(FileRecord::is_dir);
                let dir = dir.ok_or_else(|| fault("is in no directory"))?;
                if !trail.insert(above) {
                    return Err(fault("is in a directory that lies inside itself"));
                }
                above = dir.parent;
            }
            rooted.extend(trail);
        }
        Ok(())
    }

    fn add_aliases(&mut self, aliases: &[(GlobalId, GlobalId)]) -> Result<()> {
        let mut new: HashMap<FileId, Vec<FileId>> = HashMap::new();
        for &(a, b) in aliases {
            // A shallow clone may never have had one of the two entries.
            let Some((a, b)) = self.find(a)?.zip(self.find(b)?) else { continue };
            if a == b || [a, b].contains(&FileId::ROOT) {
                return Err(bad("an entry is given as an alias of itself or of the root"));
            }
            for (id, alias) in [(a, b), (b, a)] {
                self.tx.writer.put(&ALIASES, &(id, alias), &())?;
                new.entry(id).or_default().push(alias);
            }
        }
        if self.tx.writer.state.rows[ALIASES.id.number()] == 0 {
            return Ok(());
        }
        for &id in &self.removed {
            let stored =
                self.tx.session().rows(&ALIASES, &id).map(|row| row.map(|((_, alias), ())| alias));
            for alias in stored.chain(new.remove(&id).into_iter().flatten().map(Ok)) {
                if self.tx.point.get(&FILES, &alias?)?.is_some() {
                    self.applied.replaced.insert(id);
                }
            }
        }
        Ok(())
    }
}
