//! Dropping old versions, on every branch at once.

use std::collections::{BTreeSet, HashMap};
use std::time::Duration;

use vfs_backends::Scan;

use super::version_row::VersionRow;
use crate::content::{Ledger, Need};
use crate::history::merge_bases_of_all;
use crate::model::{BranchId, FileId, Seq, Time, Version};
use crate::progress::Phase;
use crate::store::schema::{BRANCHES, COMMITS, CONTENT_USERS, SNAPSHOTS, TRASH, VERSIONS};
use crate::store::{Key, Session, Shelf, TrashRecord, VersionRecord, VersionState, row};
use crate::timeline::{Lineage, Point};
use crate::transaction::{Receipt, Transaction};
use crate::{Error, Result};

/// What to prune. With both rules, a version goes only if both let it go. With neither, those of
/// the vault's `retention` settings apply.
#[derive(Debug, Default, Clone)]
pub struct PruneOptions {
    keep: Option<u64>,
    older_than: Option<Duration>,
    pub(crate) dry_run: bool,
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

    /// Only reports what would be dropped.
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
    /// The versions.
    pub versions: u64,
    /// Their length, before sharing and compression.
    pub bytes: u64,
    /// The entries taken out of the trash.
    pub trashed: u64,
}

struct Pruner {
    keep: Option<u64>,
    cutoff: Option<Time>,
    /// For each branch, the seqs at which what it shows must stay readable.
    protected: HashMap<BranchId, BTreeSet<Seq>>,
    live_heads: Vec<Point>,
    /// When each removed branch was removed.
    ended: HashMap<BranchId, Time>,
}

impl Transaction {
    pub(crate) fn prune(&mut self, options: &PruneOptions) -> Result<PruneReport> {
        let (keep, age) = match (options.keep, options.older_than) {
            (None, None) => self.store.config.retention()?,
            given => given,
        };
        let problem = match (keep, age) {
            (None, None) => {
                Some("no rule says what to prune, and the vault has no retention setting")
            }
            (Some(0), _) => Some("a prune has to keep at least 1 version"),
            _ => None,
        };
        problem.map_or(Ok(()), |problem| Err(Error::InvalidInput(problem.into())))?;
        let rules = [
            keep.map(|keep| format!(" to {keep} version(s)")),
            age.map(|age| format!(" before {}s ago", age.as_secs())),
        ];
        self.once(format!("prune{}", rules.into_iter().flatten().collect::<String>()), |tx| {
            let pruner = Pruner::new(&tx.point, keep, age.map(|age| tx.now.minus(age)))?;
            let mut report = PruneReport::default();
            pruner.prune_versions(tx, &mut report)?;
            pruner.prune_trash(tx, TRASH.past)?;
            report.trashed = pruner.prune_trash(tx, TRASH.current)?;
            if tx.writer.has_changes() {
                tx.writer.state.prunes += 1;
                tx.force();
            }
            Ok(report)
        })
    }
}

/// For each branch, the seqs at which what it shows must stay readable. `superseded` is a branch
/// whose head is about to be replaced, and so counts only if something else needs it.
pub(super) fn protected_seqs(
    session: &Session,
    superseded: Option<BranchId>,
) -> Result<HashMap<BranchId, BTreeSet<Seq>>> {
    let mut heads = Vec::new();
    for row in session.rows(&BRANCHES, &()) {
        let (id, branch) = row?;
        heads.extend((!branch.deleted).then_some((id, branch.head.seq)));
    }
    let mut points =
        merge_bases_of_all(session, &heads.iter().map(|head| head.1).collect::<Vec<_>>())?;
    points.extend(heads.iter().filter(|(id, _)| Some(*id) != superseded));
    for row in session.rows(&SNAPSHOTS, &()) {
        points.push(row.map(|(_, snapshot)| (snapshot.branch, snapshot.seq))?);
    }
    let mut protected: HashMap<_, BTreeSet<_>> = HashMap::new();
    for (branch, seq) in points {
        for layer in Lineage::at(session, branch, seq)?.layers() {
            protected.entry(layer.branch).or_default().insert(layer.seq);
        }
    }
    Ok(protected)
}

/// Lets go of a version's content, and returns its length.
pub(super) fn drop_version(
    tx: &mut Transaction,
    key @ (branch, id, version): (BranchId, FileId, Version),
    since: Seq,
    record: &VersionRecord,
) -> Result<u64> {
    let Some(content) = record.state.holds().next() else { return Ok(0) };
    for held in record.state.holds() {
        Ledger::release(&mut tx.writer, &held.hash, Need::Whole(held.hash))?;
    }
    tx.writer.delete(&CONTENT_USERS, &(content.hash.short(), id, branch, version))?;
    // In place, not as a new row of the timeline: every view must find the marker.
    let marker = VersionRecord { state: VersionState::Pruned, ..*record };
    let marker = row::date(since, &tx.session().codec.encode(&marker)?);
    tx.writer.emit(VERSIONS.current, &key.to_bytes(), Some(marker), true);
    Ok(content.size)
}

impl Pruner {
    fn new(any: &Point, keep: Option<u64>, cutoff: Option<Time>) -> Result<Self> {
        let session = &any.session;
        let (mut heads, mut ended) = (Vec::new(), HashMap::new());
        for row in session.rows(&BRANCHES, &()) {
            match row? {
                (id, branch) if branch.deleted => {
                    ended.insert(id, session.require(&COMMITS, &branch.head.seq)?.time);
                }
                (id, branch) => heads.push((id, branch.head.seq)),
            }
        }
        let protected = protected_seqs(session, None)?;
        let head =
            |&(branch, seq): &(BranchId, Seq)| Ok(any.moved_to(Lineage::at(session, branch, seq)?));
        let live_heads = heads.iter().map(head).collect::<Result<_>>()?;
        Ok(Self { keep, cutoff, protected, live_heads, ended })
    }

    fn prune_versions(&self, tx: &mut Transaction, report: &mut PruneReport) -> Result<()> {
        let session = tx.session().clone();
        let total = tx.writer.state.rows[VERSIONS.current.number()];
        let meter = tx.observer.start(Phase::Scanning, Some(total), None);
        let mut rows = session
            .cursor(VERSIONS.current, Scan::all())
            .map(|stored| VersionRow::decode(&session, stored?));
        let mut next = rows.next().transpose()?;
        while let Some(row) = next {
            meter.advance(1, 0)?;
            next = rows.next().transpose()?;
            let (branch, id, _) = row.key;
            let successor = next.as_ref().filter(|next| (next.key.0, next.key.1) == (branch, id));
            if row.record.state.holds().next().is_none() || self.keeps(&row, successor)? {
                continue;
            }
            let size = drop_version(tx, row.key, row.since, &row.record)?;
            (report.versions, report.bytes) =
                (report.versions + 1, report.bytes.saturating_add(size));
        }
        Ok(())
    }

    fn keeps(&self, row: &VersionRow, successor: Option<&VersionRow>) -> Result<bool> {
        let (branch, id, version) = row.key;
        let first_protected =
            self.protected.get(&branch).and_then(|seqs| seqs.range(row.since..).next());
        if first_protected.is_some_and(|&seq| successor.is_none_or(|next| seq < next.since)) {
            return Ok(true);
        }
        let superseded =
            successor.map(|next| next.record.time).or(self.ended.get(&branch).copied());
        if self.cutoff.is_some_and(|cutoff| superseded.is_none_or(|time| time > cutoff)) {
            return Ok(true);
        }
        // Only a current version is among the newest one, and those are protected.
        let Some(keep) = self.keep.filter(|&keep| keep > 1) else { return Ok(false) };
        for head in self.live_heads.iter().filter(|head| head.lineage.covers(branch, row.since)) {
            let displacing = (id, Version(version.0.saturating_add(keep)));
            if head.get(&VERSIONS, &displacing)?.is_none() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Removing an entry supersedes its last version, so the same rules decide.
    fn prune_trash(&self, tx: &mut Transaction, shelf: Shelf) -> Result<u64> {
        let (session, mut count) = (tx.session().clone(), 0);
        if self.keep.is_some_and(|keep| keep > 1) {
            return Ok(0);
        }
        for stored in session.cursor(shelf, Scan::all()) {
            let (key, value) = stored?;
            let (_, record) = row::unseal_dated(shelf, &key, value)?;
            if record.is_empty() {
                continue;
            }
            let removed = session.decode::<TrashRecord>(shelf, &key, &record)?.time;
            if self.cutoff.is_none_or(|cutoff| removed <= cutoff) {
                tx.writer.emit(shelf, &key, None, true);
                count += 1;
            }
        }
        Ok(count)
    }
}
