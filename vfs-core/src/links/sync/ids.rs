//! Maps the global ids of commits and files to a vault's local ids. The maps are updated by each
//! sync, not by each commit, so a vault that never syncs pays nothing for them.

use std::collections::BTreeMap;

use vfs_backends::Scan;

use crate::Result;
use crate::base::model::{BranchId, FileId, GlobalId, Seq};
use crate::open::Connection;
use crate::storage::rows::schema::*;
use crate::storage::rows::{FileRecord, Key, MapMark, Session, Writer, row};

const RUNS_PER_READ: usize = 64;

fn number(id: GlobalId) -> u128 {
    u128::from_be_bytes(id.0)
}

/// Adds the commits and files that were created since the maps were last updated. Rebuilds the maps
/// if the vault has been repaired or its id has changed.
pub(super) fn catch_up(connection: &Connection) -> Result<()> {
    let (store, mut writer) = connection.write()?;
    let (session, state) = (writer.session.clone(), &writer.state);
    let wanted = MapMark {
        vault_id: state.vault_id,
        repairs: state.repairs,
        next_commit: state.last_commit.seq.next(),
        next_file: state.next_file,
    };
    let mark = match session.get(&MAP_MARK, &ONLY_ROW)? {
        Some(mark) if mark == wanted => return Ok(()),
        Some(mark) if (mark.vault_id, mark.repairs) == (wanted.vault_id, wanted.repairs) => mark,
        _ => {
            for table_id in [GLOBAL_COMMITS.id, GLOBAL_FILES.id] {
                for stored in session.cursor(table_id, Scan::all()) {
                    writer.set_body(table_id, stored?.0, None, true);
                }
            }
            MapMark { next_commit: Seq::ORIGIN, next_file: FileId::ROOT.next(), ..wanted }
        }
    };
    let mut branches = std::collections::BTreeSet::new();
    for row in session.range(&COMMITS, Scan::range(mark.next_commit.to_bytes(), None)) {
        let (seq, commit) = row?;
        branches.insert(commit.branch);
        writer.put(&GLOBAL_COMMITS, &commit.global_id, &seq)?;
    }
    let mut files = Vec::new();
    for branch in branches {
        new_files(&session, branch, mark.next_file, &mut files)?;
    }
    add_runs(&mut writer, files)?;
    writer.put(&MAP_MARK, &ONLY_ROW, &wanted)?;
    store.commit_growing(writer)
}

/// Appends to `files` the entries on `branch` whose local id is `first` or greater.
fn new_files(
    session: &Session,
    branch: BranchId,
    first: FileId,
    files: &mut Vec<(GlobalId, FileId)>,
) -> Result<()> {
    for table_id in [FILES.current, FILES.past] {
        let mut scan = Scan::prefix(&branch.to_bytes());
        scan.start = (branch, first).to_bytes();
        for stored in session.cursor(table_id, scan) {
            let (key, value) = stored?;
            let (_, record) = row::unseal_with_seq(table_id, &key, value)?;
            let id = <(BranchId, FileId)>::read(&mut &key[..]);
            let (_, id) = id.ok_or_else(|| row::unreadable(table_id, &key))?;
            if !record.is_empty() && files.last().is_none_or(|(_, last)| *last != id) {
                files.push((session.decode::<FileRecord>(table_id, &key, &record)?.global_id, id));
            }
        }
    }
    Ok(())
}

/// Writes one row for each run of files. A transaction gives its new files consecutive local ids
/// and consecutive global ids, so one row can map a whole import.
fn add_runs(writer: &mut Writer, mut files: Vec<(GlobalId, FileId)>) -> Result<()> {
    files.sort_unstable();
    files.dedup();
    let follows = |a: &(GlobalId, FileId), b: &(GlobalId, FileId)| (a.0.next(), a.1.next()) == *b;
    for run in files.chunk_by(follows) {
        let (global_id, id) = run[run.len() - 1];
        writer.put(&GLOBAL_FILES, &global_id, &(id, run.len() as u64))?;
    }
    Ok(())
}

/// Files whose local ids and global ids are both consecutive: one row of `GLOBAL_FILES`.
#[derive(Clone, Copy)]
struct Run {
    last_id: FileId,
    len: u64,
}

/// A range of global ids whose rows have been read.
struct CachedRange {
    first: u128,
    /// The run at the end of the range. No other id in the range is mapped.
    run: Option<Run>,
}

/// Looks up files by their global ids, and caches the rows that it reads.
#[derive(Default)]
pub(super) struct FileIds {
    /// Keyed by the last global id in each range.
    cached: BTreeMap<u128, CachedRange>,
    /// The files that are not in the stored map yet.
    added: foldhash::HashMap<GlobalId, FileId>,
}

impl FileIds {
    pub(super) fn add(&mut self, global_id: GlobalId, id: FileId) {
        self.added.insert(global_id, id);
    }

    pub(super) fn find(
        &mut self,
        session: &Session,
        global_id: GlobalId,
    ) -> Result<Option<FileId>> {
        if global_id == GlobalId::SHARED {
            return Ok(Some(FileId::ROOT));
        } else if let Some(id) = self.added.get(&global_id) {
            return Ok(Some(*id));
        }
        let wanted = number(global_id);
        loop {
            if let Some((last, CachedRange { run, .. })) =
                self.cached.range(wanted..).next().filter(|(_, range)| range.first <= wanted)
            {
                let back = u64::try_from(last - wanted).ok();
                let within = run.zip(back).filter(|(run, back)| *back < run.len);
                return Ok(within.map(|(run, back)| FileId(run.last_id.0.saturating_sub(back))));
            }
            self.read_from(session, global_id)?;
        }
    }

    fn read_from(&mut self, session: &Session, start: GlobalId) -> Result<()> {
        let rows = session.range(&GLOBAL_FILES, Scan::range(start.to_bytes(), None));
        let runs: Vec<_> = rows.take(RUNS_PER_READ).collect::<Result<_>>()?;
        let end = (runs.len() < RUNS_PER_READ).then_some((u128::MAX, None));
        let mut first = number(start);
        let runs = runs
            .into_iter()
            .map(|(last, (last_id, len))| (number(last), Some(Run { last_id, len })));
        for (last, run) in runs.chain(end) {
            let known = self.cached.entry(last).or_insert(CachedRange { first, run });
            known.first = known.first.min(first);
            first = last.saturating_add(1);
        }
        Ok(())
    }
}

/// The commit with this global id, if the vault had it when the maps last caught up.
pub(super) fn find_commit(session: &Session, id: GlobalId) -> Result<Option<Seq>> {
    if id == GlobalId::SHARED { Ok(Some(Seq::ORIGIN)) } else { session.get(&GLOBAL_COMMITS, &id) }
}
