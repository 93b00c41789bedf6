//! Taking the selected entries out of every commit's tree, so that each is still a tree.
//!
//! An entry that stays may have spent some time in a directory that goes. For that time it gets a
//! [stand-in name](super::stand_in) in the root directory.

use std::collections::BTreeMap;

use foldhash::HashSet;

use super::dated::every_row;
use super::records::{Moment, Records};
use super::rows::Eraser;
use super::selection::Selection;
use super::stand_in_name;
use crate::Result;
use crate::base::model::{BranchId, FileId, Name, VaultPath};
use crate::storage::rows::schema::{FILES, PATHS, PURGED, TRASH};
use crate::storage::rows::{FileRecord, Key, TrashRecord, row};
use crate::storage::timeline::{Lineage, Point};

/// The stand-in for each name that a remaining entry has had in an erased directory.
pub(super) struct StandIns(BTreeMap<(FileId, Name), Name>);

impl StandIns {
    pub(super) fn choose(records: &Records, selection: &Selection) -> Self {
        let all = records.ids().flat_map(|id| records.all_of(id));
        let in_root = all.filter(|record| record.parent == FileId::ROOT);
        let mut taken: HashSet<_> = in_root.map(|record| record.name.clone()).collect();
        let mut chosen = BTreeMap::new();
        for &id in &selection.moved_out {
            for record in records.all_of(id).filter(|it| selection.ids.contains(&it.parent)) {
                chosen.entry((id, record.name.clone())).or_insert_with(|| {
                    let mut attempt = 0;
                    loop {
                        let name = stand_in_name(record.global_id, &record.name, attempt);
                        if taken.insert(name.clone()) {
                            return name;
                        }
                        attempt += 1;
                    }
                });
            }
        }
        Self(chosen)
    }
}

impl Eraser<'_> {
    /// The stand-in name of a remaining entry, if `record` puts it in an erased directory.
    fn stand_in(&self, id: FileId, record: &FileRecord) -> Option<&Name> {
        let is_homeless = self.is_erased(record.parent);
        is_homeless.then(|| self.stand_ins.0.get(&(id, record.name.clone()))).flatten()
    }

    pub(super) fn files(&mut self) -> Result<()> {
        for row in every_row(&self.session, &FILES) {
            let row = row?;
            if self.is_erased(row.key) {
                self.delete(&row);
            } else if let Some(record) = &row.record
                && let Some(name) = self.stand_in(row.key, record).cloned()
            {
                let moved = FileRecord { parent: FileId::ROOT, name, ..record.clone() };
                self.overwrite(&row, Some(&moved))?;
            }
        }
        for &id in &self.selection.ids {
            if let Some(record) = self.records.all_of(id).next() {
                self.writer.put(&PURGED, &record.global_id, &())?;
            }
        }
        Ok(())
    }

    pub(super) fn paths(&mut self) -> Result<()> {
        let records = self.selection.ids.iter().flat_map(|id| self.records.all_of(*id));
        let places: HashSet<_> =
            records.filter(|it| !self.is_erased(it.parent)).map(FileRecord::place).collect();
        for row in every_row(&self.session, &PATHS) {
            let row = row?;
            if self.is_erased(row.key.0) {
                self.delete(&row);
            } else if places.contains(&row.key) && row.record.is_none_or(|id| self.is_erased(id)) {
                // The row's key spells the name, so it stays only to hide another entry.
                match self.inherited_at(row.branch, &row.key)?.filter(|id| !self.is_erased(*id)) {
                    Some(_) => self.overwrite(&row, None)?,
                    None => self.delete(&row),
                }
            }
        }
        self.list_stand_ins()
    }

    /// The entry that a branch inherits at this place from its parent.
    fn inherited_at(&self, branch: BranchId, place: &(FileId, Name)) -> Result<Option<FileId>> {
        let Some(fork) = self.records.inherited(Moment::head(branch)) else { return Ok(None) };
        let lineage = Lineage::at(&self.session, fork.branch, fork.seq)?;
        Point::new(self.session.clone(), lineage).get(&PATHS, place)
    }

    /// Gives each stand-in name a row in `paths` beside each of its entry's rows in `files`.
    fn list_stand_ins(&mut self) -> Result<()> {
        let mut rows = Vec::new();
        for (&(id, _), name) in &self.stand_ins.0 {
            let is_there = |record: Option<&FileRecord>| {
                record.is_some_and(|record| self.stand_in(id, record) == Some(name))
            };
            for span in self.records.spans(id) {
                let fork = self.records.inherited(Moment::head(span.start.branch));
                let record = if is_there(span.record.as_ref()) {
                    self.session.codec.encode(&id)?
                } else if is_there(fork.and_then(|fork| self.records.at(id, fork))) {
                    Vec::new()
                } else {
                    continue;
                };
                let mut key = (span.start.branch, FileId::ROOT, name.clone()).to_bytes();
                span.until.inspect(|until| until.write(&mut key));
                let table_id = if span.until.is_some() { PATHS.past } else { PATHS.current };
                rows.push((table_id, key, row::prefix_seq(span.start.seq, &record)));
            }
        }
        for (table_id, key, body) in rows {
            self.writer.emit(table_id, &key, Some(body), false);
        }
        Ok(())
    }

    /// A row of the trash spells the whole path, so those of remaining entries may change too.
    pub(super) fn trash(&mut self) -> Result<()> {
        for row in every_row(&self.session, &TRASH) {
            let row = row?;
            let before = Moment { branch: row.branch, seq: row.since }.before();
            if self.is_erased(row.key) {
                self.delete(&row);
            } else if let Some(record) = &row.record
                && let Some(path) = self.path_afterwards(row.key, before)
                && path.as_bytes() != record.path
            {
                let path = path.as_bytes().to_vec();
                self.overwrite(&row, Some(&TrashRecord { path, ..record.clone() }))?;
            }
        }
        Ok(())
    }

    /// The path that a remaining entry will have at a moment, once the purge is done.
    fn path_afterwards(&self, id: FileId, moment: Moment) -> Option<VaultPath> {
        let mut names = Vec::new();
        for (id, record) in self.records.ancestry(id, moment) {
            let stand_in = self.stand_in(id, record);
            names.push(stand_in.unwrap_or(&record.name));
            if stand_in.is_some() {
                break;
            }
        }
        let path = names.iter().rev().fold(VaultPath::root(), |path, name| path.child(name));
        (!names.is_empty()).then_some(path)
    }
}
