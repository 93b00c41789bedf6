//! Dropping one batch of rows, under the writer lock.

use super::PruneReport;
use super::retention::{Retention, Rules};
use crate::Result;
use crate::base::model::{BranchId, FileId, Seq, Version};
use crate::read::view::Holes;
use crate::storage::content::{Ledger, Need};
use crate::storage::rows::schema::{CONTENT_USERS, TRASH, VERSIONS};
use crate::storage::rows::{Key, TableId, VersionRecord, VersionState, Writer, row};
use crate::storage::timeline::{Dated, VersionRow, VersionSpan};

/// The most rows that one step drops. This bounds how long other writers wait for the lock.
const ROWS_PER_STEP: usize = 4096;

pub(super) struct TrashRow {
    pub table_id: TableId,
    pub key: Vec<u8>,
    pub body: Vec<u8>,
}

/// One batch of rows that the rules did not keep when they were scanned.
#[derive(Default)]
pub(super) struct Step {
    pub versions: Vec<VersionSpan>,
    pub trash: Vec<TrashRow>,
}

impl Step {
    pub(super) fn is_full(&self) -> bool {
        self.versions.len() + self.trash.len() >= ROWS_PER_STEP
    }

    /// Adds the rows to the report of a dry run.
    pub(super) fn count(&self, report: &mut PruneReport) {
        self.versions.iter().for_each(|old| report.count_version(&old.row));
        self.trash.iter().for_each(|entry| report.count_trash(entry));
    }

    /// Checks the rules again, since a new branch or snapshot may need some of these versions by
    /// now, and drops the rest. Returns whether it dropped anything.
    pub(super) fn apply(
        self,
        writer: &mut Writer,
        rules: &mut Rules,
        report: &mut PruneReport,
    ) -> Result<bool> {
        let (session, mut holes, mut has_dropped) =
            (writer.session.clone(), Holes::default(), false);
        let retention = Retention::new(&session, rules)?;
        let keys: Vec<_> = self.versions.iter().map(|old| old.row.key.to_bytes()).collect();
        let bodies = keys.iter().zip(session.bodies(VERSIONS.current, &keys)?);
        for (span, (key, body)) in self.versions.iter().zip(bodies) {
            let Some(body) = body? else { continue };
            let (since, record) = row::split_seq(VERSIONS.current, key, body)?;
            let now = Dated { since, record: session.decode(VERSIONS.current, key, &record)? };
            if now.record == span.row.record && !retention.keeps(span)? {
                drop_version(writer, span.row.key, &now)?;
                report.count_version(&span.row);
                let branch = span.row.key.0;
                let until = span.until.or(retention.end_of(branch).map(Seq::next));
                holes.add(branch, since..until.unwrap_or(since.next()));
                has_dropped = true;
            }
        }
        for entry in self.trash {
            if session.body(entry.table_id, &entry.key)?.as_ref() == Some(&entry.body) {
                writer.emit(entry.table_id, &entry.key, None, true);
                report.count_trash(&entry);
                has_dropped = true;
            }
        }
        if has_dropped {
            holes.record_new(writer, retention.rules.given.is_by_calendar())?;
        }
        Ok(has_dropped)
    }
}

impl PruneReport {
    pub(super) fn count_version(&mut self, row: &VersionRow) {
        let size = row.record.state.holds().next().map_or(0, |content| content.size);
        (self.versions, self.bytes) = (self.versions + 1, self.bytes.saturating_add(size));
    }

    fn count_trash(&mut self, entry: &TrashRow) {
        self.trashed += u64::from(entry.table_id == TRASH.current);
    }
}

/// Releases a version's references to its content, marks it as pruned, and returns its size.
pub(in crate::jobs::maintenance) fn drop_version(
    writer: &mut Writer,
    key @ (branch, id, version): (BranchId, FileId, Version),
    Dated { since, record }: &Dated<VersionRecord>,
) -> Result<u64> {
    let Some(content) = record.state.holds().next() else { return Ok(0) };
    for held in record.state.holds() {
        Ledger::release(writer, &held.hash, Need::Whole(held.hash))?;
    }
    writer.delete(&CONTENT_USERS, &(content.hash.short(), id, branch, version))?;
    // Overwrite the row instead of superseding it, so that views of the past see the marker too.
    let marker = VersionRecord { state: VersionState::Pruned, ..*record };
    let marker = row::prefix_seq(*since, &writer.session.codec.encode(&marker)?);
    writer.emit(VERSIONS.current, &key.to_bytes(), Some(marker), true);
    Ok(content.size)
}
