//! Looking for the rows to drop: everywhere, or only where the last prune's reasons have ended.

use std::collections::{BTreeMap, BTreeSet};

use vfs_backends::Scan;

use super::checkpoint::Checkpoint;
use super::retention::{Retention, Rules};
use super::step::{Step, TrashRow};
use crate::Result;
use crate::base::model::{BranchId, FileId, Seq, Version};
use crate::base::progress::Meter;
use crate::storage::rows::schema::{FILES, TRASH, VERSIONS};
use crate::storage::rows::{Key, Session, TableId, row};
use crate::storage::timeline::{Lineage, Point, RangeSet, VersionSpan, changed_ids};

/// Looking up one file costs about as much as scanning this many versions.
const VERSIONS_PER_LOOKUP: u64 = 8;
/// Up to this many files are always looked up, since that is quick either way.
const FEW_FILES: u64 = 256;

/// The scan for rows to drop, which resumes where the last step stopped.
pub(super) struct Scanner {
    /// The number of versions to scan, if it is known.
    pub total: Option<u64>,
    /// They are taken from the end. No two overlap, so no row is found twice.
    remaining: Vec<Part>,
}

struct Part {
    table_id: TableId,
    rest: Scan,
    /// Whether the scan may end before the last version of its file.
    is_cut: bool,
}

impl Scanner {
    pub(super) fn new(
        session: &Session,
        retention: &Retention<'_>,
        last: Option<&Checkpoint>,
    ) -> Result<Self> {
        let versions = session.state()?.rows.get(VERSIONS.current.number()).copied();
        let most_files = (versions.unwrap_or_default() / VERSIONS_PER_LOOKUP).max(FEW_FILES);
        let since_last = |last| -> Result<_> {
            let Some(windows) = Windows::since(last, session, retention)? else { return Ok(None) };
            windows.parts(session, retention, most_files)
        };
        Ok(match last.map(since_last) {
            Some(Ok(Some(remaining))) => Self { total: None, remaining },
            Some(Err(error)) if !error.is_damage() => return Err(error),
            _ => Self { total: versions, remaining: Part::all_under(&[]).into() },
        })
    }

    pub(super) fn of_branch(branch: BranchId) -> Self {
        Self { total: None, remaining: Part::all_under(&branch.to_bytes()).into() }
    }

    pub(super) fn is_done(&self) -> bool {
        self.remaining.is_empty()
    }

    pub(super) fn next_step(
        &mut self,
        session: &Session,
        rules: &mut Rules,
        meter: &Meter,
    ) -> Result<Step> {
        let (retention, mut step) = (Retention::new(session, rules)?, Step::default());
        while let Some(part) = self.remaining.last_mut().filter(|_| !step.is_full()) {
            if part.table_id == VERSIONS.current {
                part.find_versions(session, &retention, &mut step, meter)?;
            } else if retention.may_empty_trash() {
                part.find_trash(session, &retention, &mut step)?;
            }
            if !step.is_full() {
                self.remaining.pop();
            }
        }
        Ok(step)
    }
}

impl Part {
    fn under(table_id: TableId, prefix: &[u8]) -> Self {
        Self { table_id, rest: Scan::prefix(prefix), is_cut: false }
    }

    fn all_under(prefix: &[u8]) -> [Self; 3] {
        [VERSIONS.current, TRASH.current, TRASH.past].map(|table_id| Self::under(table_id, prefix))
    }

    fn find_versions(
        &mut self,
        session: &Session,
        retention: &Retention<'_>,
        step: &mut Step,
        meter: &Meter,
    ) -> Result<()> {
        for span in VersionSpan::all_in(session, self.rest.clone()) {
            let span = span?;
            meter.advance(1, 0)?;
            self.rest.advance_past(&span.row.key.to_bytes());
            if span.row.record.state.holds().next().is_some()
                && (span.until.is_some() || !self.is_cut)
                && !retention.keeps(&span)?
            {
                step.versions.push(span);
            }
            if step.is_full() {
                break;
            }
        }
        Ok(())
    }

    fn find_trash(
        &mut self,
        session: &Session,
        retention: &Retention<'_>,
        step: &mut Step,
    ) -> Result<()> {
        let table_id = self.table_id;
        for stored in session.cursor(table_id, self.rest.clone()) {
            let (key, value) = stored?;
            self.rest.advance_past(&key);
            let body = row::unseal(table_id, &key, value)?;
            let (removed, record) = row::split_seq(table_id, &key, body.clone())?;
            let (branch, id) =
                Key::read(&mut &key[..]).ok_or_else(|| row::unreadable(table_id, &key))?;
            if !record.is_empty() && !retention.keeps_trashed(branch, id, removed)? {
                step.trash.push(TrashRow { table_id, key, body });
            }
            if step.is_full() {
                break;
            }
        }
        Ok(())
    }
}

/// The commits whose changes may have superseded something that is no longer kept.
#[derive(Default)]
struct Windows {
    commits: BTreeMap<BranchId, RangeSet<Seq>>,
    /// Removed branches, whose last versions no commit supersedes.
    whole_branches: BTreeSet<BranchId>,
}

impl Windows {
    /// `None` if the rules keep less than they did, so that any version may be droppable.
    fn since(
        last: &Checkpoint,
        session: &Session,
        retention: &Retention<'_>,
    ) -> Result<Option<Self>> {
        let (now, mut windows) = (&retention.rules.checkpoint, Self::default());
        if now.keep < last.keep || (last.is_by_calendar && !now.is_by_calendar) {
            return Ok(None);
        }
        for (&id, branch) in retention.branches.iter().filter(|(_, it)| !it.tracking) {
            let head = branch.head.seq;
            windows.add(id, last.last_old, head.min(now.last_old));
            if branch.deleted && last.last_old < head && head <= now.last_old {
                windows.whole_branches.insert(id);
            }
        }
        for &(branch, seq) in &last.protected {
            match retention.next_protected(branch, seq) {
                Some(next) => windows.add(branch, seq, next.min(now.last_old)),
                None => _ = windows.whole_branches.insert(branch),
            }
        }
        for (id, &seq) in last.heads.iter().filter(|_| now.keep > 1) {
            let Some(head) = retention.live_heads.get(id) else { return Ok(None) };
            let old = Lineage::of_commit(session, seq)?;
            if !old.layers().iter().all(|it| head.lineage.covers(it.branch, it.seq)) {
                return Ok(None);
            }
            for layer in head.lineage.layers() {
                windows.add(layer.branch, old.seq_on(layer.branch).unwrap_or(seq), layer.seq);
            }
        }
        Ok(Some(windows))
    }

    fn add(&mut self, branch: BranchId, after: Seq, last: Seq) {
        if after < last {
            self.commits.entry(branch).or_default().insert(after.next()..last.next());
        }
    }

    /// The rows of the files that these commits changed. `None` if there are more than `most_files`.
    fn parts(
        self,
        session: &Session,
        retention: &Retention<'_>,
        most_files: u64,
    ) -> Result<Option<Vec<Part>>> {
        let keep = retention.rules.checkpoint.keep;
        let mut versions = BTreeMap::<(BranchId, FileId), RangeSet<Version>>::new();
        let (mut trashed, mut files) = (BTreeSet::new(), 0);
        for (&branch, commits) in &self.commits {
            for window in commits.ranges() {
                let (mut ids, last) = (BTreeSet::new(), window.end.previous());
                changed_ids(session, branch, (window.start, last), &mut ids)?;
                files += ids.len() as u64;
                if files > most_files {
                    return Ok(None);
                }
                let ids = Vec::from_iter(ids);
                let [before, after] = [window.start.previous(), last].map(|seq| {
                    Lineage::at(session, branch, seq).map(|it| Point::new(session.clone(), it))
                });
                let (before, after) = (before?, after?);
                // A new version can push an inherited one out of the newest `keep`.
                let layers = after.lineage.layers();
                let layers = if keep > 1 { layers } else { &layers[..1] };
                let records = before.get_many(&FILES, &ids)?.into_iter();
                for ((&id, old), new) in ids.iter().zip(records).zip(after.get_many(&FILES, &ids)?)
                {
                    let [old, new] = [old?, new?].map(|file| file.map(|file| file.version));
                    trashed.insert((branch, id));
                    let first = Version(old.map_or(0, |old| old.0.saturating_sub(keep - 1)));
                    let end = new.map_or(Version(u64::MAX), Version::next);
                    for layer in layers.iter().filter(|_| old != new || new.is_none()) {
                        versions.entry((layer.branch, id)).or_default().insert(first..end);
                    }
                }
            }
        }

        let whole = self.whole_branches;
        let mut parts = Vec::from_iter(whole.iter().flat_map(|id| Part::all_under(&id.to_bytes())));
        versions.retain(|(branch, _), _| !whole.contains(branch));
        for ((branch, id), ranges) in versions {
            parts.extend(ranges.ranges().map(|range| {
                let [start, end] = [range.start, range.end].map(|it| (branch, id, it).to_bytes());
                Part {
                    table_id: VERSIONS.current,
                    rest: Scan::range(start, Some(end)),
                    is_cut: true,
                }
            }));
        }
        trashed.retain(|(branch, _)| !whole.contains(branch));
        let rows = session.state()?.rows;
        for table_id in [TRASH.current, TRASH.past] {
            if rows.get(table_id.number()) != Some(&0) {
                parts.extend(trashed.iter().map(|key| Part::under(table_id, &key.to_bytes())));
            }
        }
        Ok(Some(parts))
    }
}
