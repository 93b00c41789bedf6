//! Whether each row can be read, and whether all are there.

use vfs_backends::{Row, Scan};

use super::{Audit, Problem};
use crate::base::model::{BranchId, FileId, GlobalId, Name, Seq, Time, Version};
use crate::base::progress::Phase;
use crate::read::view::PathCache;
use crate::storage::rows::schema::*;
use crate::storage::rows::{CommitRef, Key, Session, State, TableId, row};
use crate::storage::timeline::{Lineage, Point};
use crate::{Error, Result};

/// The collections that a repair rebuilds from others, so the row pass need not drop their rows.
const DERIVED: [TableId; 5] = [STATE.id, CONTENTS_META.id, GARBAGE.id, DELTAS.id, CONTENT_USERS.id];
/// The collections whose keys start with a branch and a file id.
const BY_ID: [TableId; 5] =
    [FILES.current, VERSIONS.current, FILE_TAGS.current, FILE_META.current, TRASH.current];

impl Audit<'_> {
    pub(super) fn check_rows(&mut self) -> Result<()> {
        let (codec, total) = (
            self.session().codec,
            self.actual.rows.iter().fold(0, |sum: u64, n| sum.saturating_add(*n)),
        );
        let meter = self.observer.start(Phase::Scanning, Some(total), None);
        let tables = match self.unless_damaged(self.session().format())? {
            Some(format) => Vec::from_iter(TableId::all_in(&format)),
            None => Vec::from_iter(TableId::all().take(self.actual.rows.len())),
        };
        self.actual.rows = vec![0; TableId::IN_EVERY_VAULT];
        for table_id in tables.into_iter().filter(|table_id| *table_id != CONTENTS) {
            *self.actual.rows_mut(table_id) = 0;
            for stored in self.session().cursor(table_id, Scan::all()) {
                let Some((key, value)) = self.count(table_id, stored)? else { break };
                meter.advance(1, 0)?;
                let read = row::unseal(table_id, &key, value)
                    .and_then(|body| table_id.transcode(&key, body, (codec, codec)));
                if let Err(Error::Damaged { detail, .. }) = read {
                    let problem = Problem {
                        detail,
                        ..self.problem_at_row(table_id, &key).unwrap_or_default()
                    };
                    self.problems.push(problem);
                    if !DERIVED.contains(&table_id) {
                        self.fix(table_id, key, None);
                    }
                }
            }
        }
        Ok(())
    }

    /// Counts one row of a full scan. If the engine could not read on, reports that and gives
    /// `None`.
    pub(super) fn count(&mut self, table_id: TableId, stored: Result<Row>) -> Result<Option<Row>> {
        match stored {
            Ok(_) => self.actual.rows[table_id.number()] += 1,
            Err(Error::Damaged { detail, .. }) => {
                self.is_partial = true;
                self.note(format!("the engine cannot read all of `{}`: {detail}", table_id.name()));
                return Ok(None);
            }
            Err(_) => {}
        }
        stored.map(Some)
    }

    pub(super) fn check_counts(&mut self) {
        let Some(recorded) = self.recorded.clone().filter(|_| !self.is_partial) else {
            return self.note("the vault's counters cannot be checked");
        };
        for table_id in TableId::all() {
            let [actual, expected] = [&self.actual, &recorded].map(|state| state.rows_in(table_id));
            if actual != expected {
                self.note(format!(
                    "`{}` has {actual} rows, and should have {expected}",
                    table_id.name()
                ));
            }
        }
        if self.problems.is_empty() && recorded != self.actual {
            self.note("the vault's counters are wrong");
        }
    }

    /// A [`Problem`] with an empty `detail`, which names an entry by its current or last known
    /// path.
    pub(super) fn problem_at_entry(
        &self,
        branch: BranchId,
        id: FileId,
        version: Option<(Version, Seq)>,
    ) -> Problem {
        let session = self.session();
        let at = |seq| {
            let point = Point::new(session.clone(), Lineage::at(session, branch, seq).ok()?);
            PathCache::new(&point).node(id).ok().flatten().map(|node| node.path)
        };
        Problem {
            contents: Vec::new(),
            path: at(Seq::LATEST)
                .or_else(|| at(version?.1))
                .or_else(|| self.listed_path(branch, id)),
            branch: session.get(&BRANCHES, &branch).ok().flatten().map(|record| record.name.into()),
            version: version.map(|(version, _)| version),
            detail: String::new(),
        }
    }

    pub(super) fn problem_at_place(
        &self,
        branch: BranchId,
        (dir, name): &(FileId, Name),
    ) -> Problem {
        let dir = self.problem_at_entry(branch, *dir, None);
        Problem { path: dir.path.as_ref().map(|path| path.child(name)), ..dir }
    }

    /// The path at which a directory lists `id`, for an entry whose own record cannot be read.
    fn listed_path(&self, branch: BranchId, id: FileId) -> Option<crate::VaultPath> {
        // This scans `paths`, which would be too slow for every row of a badly damaged store.
        const MOST_PROBLEMS: usize = 100;
        let point = Point::new(self.session().clone(), Lineage::head(self.session(), branch).ok()?);
        let mut listings =
            point.rows(&PATHS, &()).take_while(|_| self.problems.len() < MOST_PROBLEMS);
        let (dir, name) = listings.find_map(|row| row.ok().filter(|(_, listed)| *listed == id))?.0;
        Some(PathCache::new(&point).node(dir).ok()??.path.child(&name))
    }

    /// A problem that names the entry to which a row belongs, if the row's key tells.
    fn problem_at_row(&self, table_id: TableId, mut key: &[u8]) -> Option<Problem> {
        let branch = BranchId::read(&mut key)?;
        if table_id == PATHS.current {
            return Some(self.problem_at_place(branch, &Key::read(&mut key)?));
        }
        let id = FileId::read(&mut key).filter(|_| BY_ID.contains(&table_id))?;
        Some(self.problem_at_entry(branch, id, None))
    }
}

/// The vault's state row. If that is damaged, returns a safe replacement built from other rows.
pub(super) fn state_or_rebuilt(session: &Session) -> Result<State> {
    match session.state() {
        Err(error) if error.is_damage() => {}
        state => return state,
    }
    let last = session.range(&COMMITS, Scan::all().backward()).find_map(Result::ok);
    let (seq, last) =
        last.ok_or_else(|| Error::damaged("neither its state nor any commit can be read"))?;
    let (mut last_file, mut last_branch) = (FileId::ROOT, BranchId::MAIN);
    for table_id in [FILES.current, FILES.past] {
        for stored in session.cursor(table_id, Scan::all()) {
            last_file = last_file.max(
                <(BranchId, FileId)>::read(&mut &stored?.0[..]).map_or(last_file, |key| key.1),
            );
        }
    }
    for stored in session.cursor(BRANCHES.id, Scan::all()) {
        last_branch = BranchId::from_bytes(&stored?.0).unwrap_or(last_branch);
    }
    Ok(State {
        key: session.format()?.layout().state_key,
        // The index and the stat cache relied on the lost counters. A new id invalidates both.
        vault_id: GlobalId::random()?,
        last_commit: CommitRef { seq, global_id: last.global_id },
        last_time: last.time.max(Time::now()),
        next_file: last_file.next(),
        next_branch: BranchId(last_branch.0.saturating_add(1)),
        rows: Vec::new(),
        stored_bytes: 0,
        dictionary: None,
        missing_objects: 0,
        prunes: 1,
        gc_runs: 0,
        repairs: 0,
    })
}
