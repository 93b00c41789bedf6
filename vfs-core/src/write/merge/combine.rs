//! Merging one entry: its place, content, mode, tags and metadata, each on its own.

use std::collections::BTreeSet;

use super::identity::{AtBase, Trio};
use super::{ConflictKind, Conflicts, Side, State, three_way};
use crate::Result;
use crate::base::model::{Content, FileId, Kind};
use crate::read::history::MAX_TEXT_LEN;
use crate::read::view::Annotations;
use crate::storage::rows::FileRecord;
use crate::syntax::lines::{self, Favour};
use crate::write::transaction::Transaction;

pub(super) struct Combiner<'a> {
    pub tx: &'a mut Transaction,
    pub favour: Option<Side>,
    pub conflicts: Conflicts,
}

impl Combiner<'_> {
    pub(super) fn combine(&mut self, key: FileId, trio: &Trio) -> Result<Option<State>> {
        let base = match &trio.base {
            AtBase::Present(state) => Some(state),
            AtBase::Absent | AtBase::Ambiguous => None,
        };
        let (kept, kind) = match (&trio.ours, &trio.theirs) {
            (Some(ours), Some(theirs)) => {
                return self.combine_both(key, base, ours, theirs).map(Some);
            }
            (None, None) => return Ok(None),
            (None, Some(theirs)) => (theirs, ConflictKind::RemovedByUs),
            (Some(ours), None) => (ours, ConflictKind::RemovedByThem),
        };
        Ok(match &trio.base {
            AtBase::Absent => Some(kept.clone()),
            AtBase::Present(base) if base.agrees(kept) => None,
            _ => self.conflict(key, kind, &trio.ours, &trio.theirs).clone(),
        })
    }

    fn combine_both(
        &mut self,
        key: FileId,
        base: Option<&State>,
        ours: &State,
        theirs: &State,
    ) -> Result<State> {
        let (old, a, b) = (base.map(|base| &base.record), &ours.record, &theirs.record);
        let (parent, name) = three_way(old.map(FileRecord::place), a.place(), b.place())
            .unwrap_or_else(|| self.conflict(key, ConflictKind::BothMoved, a, b).place());
        let (kind, content) = match three_way(old.map(FileRecord::body), a.body(), b.body()) {
            Some(body) => body,
            None => self.combine_contents(key, old, a, b)?,
        };
        let modified = match ((kind, content) == a.body(), (kind, content) == b.body()) {
            (true, true) => {
                three_way(old.map(|old| old.modified), a.modified, b.modified).unwrap_or(a.modified)
            }
            (true, false) => a.modified,
            (false, true) => b.modified,
            (false, false) => self.tx.now,
        };
        let mode = match old {
            _ if a.kind != b.kind => {
                if kind == a.kind {
                    a.mode
                } else {
                    b.mode
                }
            }
            Some(old) => old.mode ^ ((old.mode ^ a.mode) | (old.mode ^ b.mode)),
            None if self.favour == Some(Side::Theirs) => b.mode,
            None => a.mode,
        };
        let record = FileRecord { parent, name, kind, content, mode, modified, ..a.clone() };
        let none = Annotations::default();
        let old = base.map_or(&none, |base| &base.annotations);
        let annotations =
            self.combine_annotations(key, old, &ours.annotations, &theirs.annotations);
        Ok(State { record, annotations })
    }

    fn combine_contents(
        &mut self,
        key: FileId,
        base: Option<&FileRecord>,
        ours: &FileRecord,
        theirs: &FileRecord,
    ) -> Result<(Kind, Option<Content>)> {
        let texts = [base, Some(ours), Some(theirs)].map(|side| self.text(side));
        let [old, a, b] = texts;
        let (Some(old), Some(a), Some(b)) = (old?, a?, b?) else {
            return Ok(self.conflict(key, ConflictKind::BothEdited, ours, theirs).body());
        };
        let merged = lines::merge(&old, &a, &b, None).or_else(|| {
            self.conflicts.insert((key, ConflictKind::BothEdited));
            let favour = self.favour.map(|side| match side {
                Side::Ours => Favour::Ours,
                Side::Theirs => Favour::Theirs,
            });
            lines::merge(&old, &a, &b, Some(favour?))
        });
        let Some(merged) = merged else { return Ok(ours.body()) };
        let content = self.tx.store(merged.as_slice(), merged.len() as u64, ours.content)?;
        Ok((Kind::File, Some(content)))
    }

    /// A file's bytes, if they can be merged by line.
    fn text(&self, record: Option<&FileRecord>) -> Result<Option<Vec<u8>>> {
        let file =
            record.filter(|record| record.kind == Kind::File && record.size() <= MAX_TEXT_LEN);
        let Some(content) = file.and_then(|file| file.content) else { return Ok(None) };
        match self.tx.objects().read(content) {
            Ok(bytes) => Ok((vfs_search::is_text(&bytes) && !bytes.contains(&0)).then_some(bytes)),
            // If the branch was created after a prune, the base's content may be gone.
            Err(error) if error.is_loss() => Ok(None),
            Err(error) => Err(error),
        }
    }

    fn combine_annotations(
        &mut self,
        key: FileId,
        base: &Annotations,
        ours: &Annotations,
        theirs: &Annotations,
    ) -> Annotations {
        let mut merged = Annotations::default();
        for (tag, time) in theirs.tags.iter().chain(&ours.tags) {
            let on_both = ours.tags.contains_key(tag) && theirs.tags.contains_key(tag);
            if on_both || !base.tags.contains_key(tag) {
                merged.tags.insert(tag.clone(), *time);
            }
        }
        for name in ours.meta.keys().chain(theirs.meta.keys()).collect::<BTreeSet<_>>() {
            let (a, b) = (ours.meta.get(name), theirs.meta.get(name));
            let value = three_way(Some(base.meta.get(name)), a, b)
                .unwrap_or_else(|| self.conflict(key, ConflictKind::Meta(name.to_string()), a, b));
            merged.meta.extend(value.map(|value| (name.clone(), value.clone())));
        }
        merged
    }

    /// Records a conflict, and returns the favoured side's value, or ours if no side is favoured.
    fn conflict<T>(&mut self, key: FileId, kind: ConflictKind, ours: T, theirs: T) -> T {
        self.conflicts.insert((key, kind));
        if self.favour == Some(Side::Theirs) { theirs } else { ours }
    }
}
