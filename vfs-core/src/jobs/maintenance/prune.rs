//! Dropping old versions, on every branch at once.

use std::sync::Arc;
use std::time::Duration;

use vfs_backends::Scan;

use super::retention::{Retention, Rules};
use super::version_row::VersionRow;
use crate::Result;
use crate::base::model::{BranchId, FileId, Time, Version};
use crate::base::progress::{Meter, Phase};
use crate::open::Connection;
use crate::storage::content::{Ledger, Need};
use crate::storage::rows::schema::{CONTENT_USERS, TRASH, VERSIONS};
use crate::storage::rows::{Key, Session, TableId, VersionRecord, VersionState, Writer, row};
use crate::storage::timeline::Dated;
use crate::write::transaction::{Context, Receipt, Transaction};

/// The most rows that one step drops. This bounds how long other writers wait for the lock.
const ROWS_PER_STEP: usize = 4096;

/// What to prune. With both rules, a version is dropped only if neither keeps it. With no rule, the
/// vault's `retention` settings apply.
#[derive(Debug, Default, Clone)]
pub struct PruneOptions {
    keep: Option<u64>,
    older_than: Option<Duration>,
    dry_run: bool,
}

impl PruneOptions {
    /// The vault's own rules.
    pub fn new() -> Self {
        Self::default()
    }

    /// Keeps each file's newest versions. A deletion counts as one, so 1 also empties the trash.
    #[must_use]
    pub fn keep(mut self, versions: u64) -> Self {
        self.keep = Some(versions);
        self
    }

    /// Keeps each version that was current at any time within this age, so that every read of that
    /// recent past still works.
    #[must_use]
    pub fn older_than(mut self, age: Duration) -> Self {
        self.older_than = Some(age);
        self
    }

    /// Only reports what would be dropped, without blocking writers.
    #[must_use]
    pub fn dry_run(mut self, dry_run: bool) -> Self {
        self.dry_run = dry_run;
        self
    }
}

/// What a prune dropped. The space comes back with the next `gc`.
#[derive(Debug, Default, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct PruneReport {
    /// The commit, if anything was dropped.
    pub receipt: Receipt,
    /// The number of versions.
    pub versions: u64,
    /// The total size of those versions, before deduplication and compression.
    pub bytes: u64,
    /// The entries taken out of the trash.
    pub trashed: u64,
    /// The time that `older_than` resolved to. Every version that was current since then was kept.
    pub cutoff: Option<Time>,
}

/// Finds what to drop without the writer lock, and then drops it in steps under the lock. Only the
/// last step records the prune's commit and its request, so a retry finishes an interrupted prune.
pub(crate) fn prune(
    connection: &Arc<Connection>,
    context: &Context,
    options: &PruneOptions,
) -> Result<PruneReport> {
    let (store, session) = connection.read()?;
    let (keep, age) = match (options.keep, options.older_than) {
        (None, None) => store.config.retention_to_apply()?,
        given => given,
    };
    let mut rules = Rules::new(&session, keep, age)?;
    let mut report = PruneReport { cutoff: rules.cutoff, ..PruneReport::default() };
    let total = session.state()?.rows.get(VERSIONS.current.number()).copied();
    let meter = context.observer.start(Phase::Scanning, total, None);
    drop((store, session));

    let (mut scanner, mut has_dropped) = (Scanner::new(), false);
    // Check the request first: one that is refused, or is a repeat, must drop nothing.
    let is_repeat = !options.dry_run && !Transaction::begin(connection, context)?.is_head;
    let last = loop {
        if is_repeat {
            break Step::default();
        }
        let session = connection.read()?.1;
        let step = scanner.next_step(&session, &mut rules, &meter)?;
        drop(session);
        if options.dry_run {
            step.versions.iter().for_each(|old| report.count_version(&old.row));
            step.trash.iter().for_each(|entry| report.count_trash(entry));
        } else if !scanner.is_done() {
            let (store, mut writer) = connection.write()?;
            if step.apply(&mut writer, &mut rules, &mut report)? {
                store.commit(writer)?;
                has_dropped = true;
            }
            continue;
        }
        if scanner.is_done() {
            break step;
        }
    };
    if options.dry_run {
        return Ok(report);
    }
    let mut tx = Transaction::begin(connection, context)?;
    tx.once(format!("prune{rules}"), |tx| {
        if last.apply(&mut tx.writer, &mut rules, &mut report)? || has_dropped {
            tx.force();
        }
        Ok(())
    })?;
    Ok(PruneReport { receipt: tx.commit()?, ..report })
}

impl PruneReport {
    fn count_version(&mut self, row: &VersionRow) {
        let size = row.record.state.holds().next().map_or(0, |content| content.size);
        (self.versions, self.bytes) = (self.versions + 1, self.bytes.saturating_add(size));
    }

    fn count_trash(&mut self, entry: &TrashRow) {
        self.trashed += u64::from(entry.table_id == TRASH.current);
    }
}

/// A stored version, and the version that followed it on its branch.
struct OldVersion {
    row: VersionRow,
    successor: Option<VersionRow>,
}

struct TrashRow {
    table_id: TableId,
    key: Vec<u8>,
    body: Vec<u8>,
}

/// One batch of rows that the rules did not keep when they were scanned.
#[derive(Default)]
struct Step {
    versions: Vec<OldVersion>,
    trash: Vec<TrashRow>,
}

impl Step {
    fn is_full(&self) -> bool {
        self.versions.len() + self.trash.len() >= ROWS_PER_STEP
    }

    /// Checks the rules again, since a new branch or snapshot may need some of these versions by
    /// now, and drops the rest. Returns whether it dropped anything.
    fn apply(
        self,
        writer: &mut Writer,
        rules: &mut Rules,
        report: &mut PruneReport,
    ) -> Result<bool> {
        let (session, mut has_dropped) = (writer.session.clone(), false);
        let retention = Retention::new(&session, rules)?;
        let keys: Vec<_> = self.versions.iter().map(|old| old.row.key.to_bytes()).collect();
        let bodies = keys.iter().zip(session.bodies(VERSIONS.current, &keys)?);
        for (OldVersion { row, successor }, (key, body)) in self.versions.into_iter().zip(bodies) {
            let Some(body) = body? else { continue };
            let (since, record) = row::split_seq(VERSIONS.current, key, body)?;
            let now = Dated { since, record: session.decode(VERSIONS.current, key, &record)? };
            if now.record == row.record && !retention.keeps(&row, successor.as_ref())? {
                drop_version(writer, row.key, &now)?;
                report.count_version(&row);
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
        writer.state.prunes += u64::from(has_dropped);
        Ok(has_dropped)
    }
}

/// The scan for rows to drop, which resumes where the last step stopped.
struct Scanner {
    /// The rest of each collection to scan. They are taken from the end.
    remaining: Vec<(TableId, Scan)>,
}

impl Scanner {
    fn new() -> Self {
        let tables = [VERSIONS.current, TRASH.current, TRASH.past];
        Self { remaining: tables.map(|table_id| (table_id, Scan::all())).into() }
    }

    fn is_done(&self) -> bool {
        self.remaining.is_empty()
    }

    fn next_step(&mut self, session: &Session, rules: &mut Rules, meter: &Meter) -> Result<Step> {
        let (retention, mut step) = (Retention::new(session, rules)?, Step::default());
        while let Some((table_id, rest)) = self.remaining.last_mut().filter(|_| !step.is_full()) {
            if *table_id == VERSIONS.current {
                find_versions(session, &retention, rest, &mut step, meter)?;
            } else if retention.may_empty_trash() {
                find_trash(session, &retention, (*table_id, rest), &mut step)?;
            }
            if !step.is_full() {
                self.remaining.pop();
            }
        }
        Ok(step)
    }
}

fn find_versions(
    session: &Session,
    retention: &Retention<'_>,
    rest: &mut Scan,
    step: &mut Step,
    meter: &Meter,
) -> Result<()> {
    let stored = session.cursor(VERSIONS.current, rest.clone());
    let mut rows = stored.map(|stored| VersionRow::decode(session, stored?));
    let mut next = rows.next().transpose()?;
    while let Some(row) = next.filter(|_| !step.is_full()) {
        meter.advance(1, 0)?;
        rest.advance_past(&row.key.to_bytes());
        next = rows.next().transpose()?;
        let (branch, id, _) = row.key;
        let successor = next.clone().filter(|next| (next.key.0, next.key.1) == (branch, id));
        if row.record.state.holds().next().is_some()
            && !retention.keeps(&row, successor.as_ref())?
        {
            step.versions.push(OldVersion { row, successor });
        }
    }
    Ok(())
}

fn find_trash(
    session: &Session,
    retention: &Retention<'_>,
    (table_id, rest): (TableId, &mut Scan),
    step: &mut Step,
) -> Result<()> {
    for stored in session.cursor(table_id, rest.clone()) {
        let (key, value) = stored?;
        rest.advance_past(&key);
        let body = row::unseal(table_id, &key, value)?;
        let (removed, record) = row::split_seq(table_id, &key, body.clone())?;
        if !record.is_empty() && retention.is_old(removed) {
            step.trash.push(TrashRow { table_id, key, body });
        }
        if step.is_full() {
            break;
        }
    }
    Ok(())
}

/// Releases a version's references to its content, marks it as pruned, and returns its size.
pub(super) fn drop_version(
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
