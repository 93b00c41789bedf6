//! Taking the selected entries out of every collection.
//!
//! Scans and the timelines' point reads go on seeing the rows as they were before the purge.

use std::collections::BTreeSet;

use foldhash::HashSet;

use super::dated::{DatedRow, every_row};
use super::records::Records;
use super::selection::Selection;
use super::tree::StandIns;
use super::{PurgeReport, Remnant, RemnantKind};
use crate::Result;
use crate::base::model::{ContentHash, FileId, Label, Seq, VaultPath};
use crate::storage::content::{Ledger, Need};
use crate::storage::rows::schema::*;
use crate::storage::rows::{
    Key, Record, Session, TableId, Timeline, UnfinishedPurge, VersionRecord, Writer, row,
};

type Step = fn(&mut Eraser<'_>) -> Result<()>;

/// What a purge does to each collection, in order. A test fails if a collection is neither here nor
/// in [`UNTOUCHED`], so a new one cannot be forgotten.
const STEPS: &[(&[TableId], Step)] = &[
    (&[FILES.current, FILES.past], |it| it.files()),
    (&[PATHS.current, PATHS.past], |it| it.paths()),
    (&[TRASH.current, TRASH.past], |it| it.trash()),
    (&[VERSIONS.current, VERSIONS.past, CONTENT_USERS.id], |it| it.versions()),
    (&[FILE_META.current, FILE_META.past], |it| it.by_id(&FILE_META, |(id, _)| *id)),
    (&[TAG_FILES.current, TAG_FILES.past], |it| it.by_id(&TAG_FILES, |(_, id)| *id)),
    (&[FILE_TAGS.current, FILE_TAGS.past, TAGS.current, TAGS.past], |it| it.tags()),
    (&[ALIASES.id], |it| it.aliases()),
    (&[LEASES.id], |it| it.leases()),
    // These need to know which commits wrote the rows above.
    (&[COMMITS.id, COMMIT_META.id, BRANCHES.id], |it| it.commits()),
    (&[REQUESTS.id], |it| it.requests()),
];

/// The collections in which the purge's commit has nothing to erase.
#[cfg(test)]
const UNTOUCHED: &[TableId] = &[
    // `gc` empties these afterwards.
    CONTENTS,
    CONTENTS_META.id,
    GARBAGE.id,
    DELTAS.id,
    STAGED.id,
    RETIRED_PACKS.id,
    // These know an entry only by its ids, which say nothing about it.
    CHANGES.id,
    GLOBAL_FILES.id,
    PURGED.id,
    PURGE_STATE.id,
    // These know no entry.
    FORMAT,
    STATE.id,
    BRANCH_NAMES.id,
    SNAPSHOTS.id,
    ACTORS.id,
    REMOTES.id,
    REMOTE_KEYS.id,
    AGREED.id,
    MAP_MARK.id,
    GLOBAL_COMMITS.id,
    GIT_LINKS.id,
    PACK_PLACES.id,
    QUOTAS.id,
];

pub(super) struct Eraser<'a> {
    pub writer: &'a mut Writer,
    pub session: Session,
    pub records: &'a Records,
    pub selection: &'a Selection,
    pub stand_ins: StandIns,
    /// The commits whose message and metadata are erased too.
    pub messages: &'a BTreeSet<Seq>,
    /// The commits that wrote or superseded a row which is erased.
    pub touched: HashSet<Seq>,
    /// The tags that no other entry has ever had.
    pub own_tags: BTreeSet<Label>,
    pub report: &'a mut PurgeReport,
    pub left: &'a mut UnfinishedPurge,
}

impl Eraser<'_> {
    pub(super) fn run(mut self) -> Result<()> {
        STEPS.iter().try_for_each(|(_, step)| step(&mut self))
    }

    pub(super) fn is_erased(&self, id: FileId) -> bool {
        self.selection.ids.contains(&id)
    }

    pub(super) fn delete<K, V>(&mut self, row: &DatedRow<K, V>) {
        self.touched.extend([row.since].into_iter().chain(row.until));
        self.writer.emit(row.table_id, &row.stored_key, None, true);
    }

    /// Replaces a row's record, or with `None` makes the row a tombstone.
    pub(super) fn overwrite<K, V: Record>(
        &mut self,
        row: &DatedRow<K, V>,
        record: Option<&V>,
    ) -> Result<()> {
        let record = record.map(|record| self.session.codec.encode(record)).transpose()?;
        let body = row::prefix_seq(row.since, &record.unwrap_or_default());
        self.writer.emit(row.table_id, &row.stored_key, Some(body), true);
        Ok(())
    }

    /// Deletes the rows of a timeline whose keys name an erased entry.
    fn by_id<K: Key, V: Record>(
        &mut self,
        timeline: &Timeline<K, V>,
        id_of: fn(&K) -> FileId,
    ) -> Result<()> {
        for row in every_row(&self.session, timeline) {
            let row = row?;
            if self.is_erased(id_of(&row.key)) {
                self.delete(&row);
            }
        }
        Ok(())
    }

    /// Also finds the other files that have a version with the same content.
    fn versions(&mut self) -> Result<()> {
        let records = self.selection.ids.iter().flat_map(|id| self.records.all_of(*id));
        let contents = records.filter_map(|record| record.content).filter(|it| it.size > 0);
        let hashes: HashSet<_> = contents.map(|content| content.hash).collect();
        for row in every_row(&self.session, &VERSIONS) {
            let row = row?;
            let (id, version) = row.key;
            let current = row.record.as_ref().filter(|_| row.until.is_none());
            let held: Vec<_> =
                current.into_iter().flat_map(|it: &VersionRecord| it.state.holds()).collect();
            if !self.is_erased(id) {
                self.left
                    .copies
                    .extend(held.iter().any(|it| hashes.contains(&it.hash)).then_some(id));
                continue;
            }
            self.delete(&row);
            let Some(content) = held.first() else { continue };
            self.writer.delete(&CONTENT_USERS, &(content.hash.short(), id, row.branch, version))?;
            self.report.versions += 1;
            self.report.bytes = self.report.bytes.saturating_add(content.size);
            for content in held {
                Ledger::release(self.writer, &content.hash, Need::Whole(content.hash))?;
            }
        }
        Ok(())
    }

    fn tags(&mut self) -> Result<()> {
        let mut shared = BTreeSet::new();
        for row in every_row(&self.session, &FILE_TAGS) {
            let row = row?;
            if self.is_erased(row.key.0) {
                self.delete(&row);
                self.own_tags.insert(row.key.1);
            } else {
                shared.insert(row.key.1);
            }
        }
        self.own_tags.retain(|tag| !shared.contains(tag));
        self.report.tags = self.own_tags.iter().map(Label::to_string).collect();
        for row in every_row(&self.session, &TAGS) {
            let row = row?;
            if self.own_tags.contains(&row.key) {
                self.delete(&row);
            }
        }
        Ok(())
    }

    fn aliases(&mut self) -> Result<()> {
        for row in self.session.rows(&ALIASES, &()) {
            let (key, ()) = row?;
            if self.is_erased(key.0) || self.is_erased(key.1) {
                self.writer.delete(&ALIASES, &key)?;
            }
        }
        Ok(())
    }

    fn leases(&mut self) -> Result<()> {
        for row in self.session.rows(&LEASES, &()) {
            let (key, lease) = row?;
            let lease = lease.into_lease()?;
            if self.selection.covers(self.records, &lease.path) {
                self.writer.delete(&LEASES, &key)?;
                if lease.remote.is_some() {
                    let (path, remote) = (Some(lease.path), lease.remote);
                    let remnant = Remnant { path, remote, ..Remnant::new(RemnantKind::Lease) };
                    self.report.remnants.push(remnant);
                }
            }
        }
        Ok(())
    }

    /// A request's digest would confirm a guess of the path and the content. Without it a retry is
    /// refused, and so cannot bring the entry back either.
    fn requests(&mut self) -> Result<()> {
        for row in self.session.rows(&REQUESTS, &()) {
            let (key, mut request) = row?;
            if request.result.is_some_and(|seq| self.touched.contains(&seq)) {
                request.digest = ContentHash([0; 32]);
                self.writer.put(&REQUESTS, &key, &request)?;
            }
        }
        Ok(())
    }
}

impl Selection {
    /// Whether `path` is or was an erased entry's, and is not that of an entry which stays.
    pub(super) fn covers(&self, records: &Records, path: &VaultPath) -> bool {
        let has_it_now = |id: &FileId| {
            let heads = records.branches.iter().filter(|(_, it)| !it.deleted && !it.tracking);
            let mut paths =
                heads.filter_map(|(on, _)| records.path_at(*id, super::records::Moment::head(*on)));
            paths.any(|own| path.is_within(&own))
        };
        self.paths.iter().any(|erased| path.is_within(erased))
            && !self.namesakes.iter().any(has_it_now)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_purge_knows_what_to_do_with_every_collection() {
        let listed = STEPS.iter().flat_map(|(tables, _)| *tables).chain(UNTOUCHED);
        let mut listed: Vec<_> = listed.copied().collect();
        listed.sort();
        let names = |ids: Vec<TableId>| Vec::from_iter(ids.into_iter().map(TableId::name));
        assert_eq!(names(listed), names(TableId::all().collect()));
    }
}
