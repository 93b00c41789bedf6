//! Finding damage, and repairing whatever can be derived from other rows.
//!
//! An audit reads one view of the store, and lists the problems and the rows that would fix them.
//! It makes four passes: unreadable [`rows`], commits and branch [`names`], the [`tree`] of each
//! branch, and [`objects`] with their reference counts. Each pass relies on the ones before it, so
//! a repair applies one pass's fixes and then audits again.

mod names;
mod objects;
mod rows;
mod salvage;
mod series;
mod tags;
mod tree;

use std::collections::BTreeMap;
use std::fmt;

use crate::Result;
use crate::base::model::{VaultPath, Version};
use crate::base::progress::Observer;
use crate::open::Connection;
use crate::storage::content::Objects;
use crate::storage::rows::{Session, State, TableId, Writer};

/// The most audits in one repair. Each round fixes one pass, and a tree can need several rounds.
const MAX_ROUNDS: usize = 12;

/// How thoroughly to check. The default checks every row's checksum, the structure and the
/// reference counts.
#[derive(Debug, Default, Clone)]
pub struct CheckOptions {
    pub(crate) data: bool,
    pub(crate) repair: bool,
}

impl CheckOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Also decompresses every chunk, and checks its hash and that of each whole content.
    #[must_use]
    pub fn data(mut self, data: bool) -> Self {
        self.data = data;
        self
    }

    /// Checks the data too, rebuilds what can be derived, and drops rows that cannot be read.
    /// Damaged chunks are marked as missing, so that storing the same bytes again heals their
    /// files.
    #[must_use]
    pub fn repair(mut self, repair: bool) -> Self {
        self.repair = repair;
        self
    }
}

/// One thing that is wrong.
#[derive(Debug, Default, Clone, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct Problem {
    /// The affected entry, if there is one and its path can be found.
    pub path: Option<VaultPath>,
    /// The branch that wrote it.
    pub branch: Option<String>,
    /// The version affected.
    pub version: Option<Version>,
    /// What is wrong.
    pub detail: String,
    /// The hashes and sizes of the contents that a version needs, if any is damaged.
    pub(crate) contents: Vec<(crate::ContentHash, u64)>,
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(path) = &self.path {
            let version = self.version.map(|version| format!("version {version}"));
            let branch = self.branch.as_ref().map(|branch| format!("on {branch}"));
            let context: Vec<_> = version.into_iter().chain(branch).collect();
            write!(f, "{path} ({}): ", context.join(" "))?;
        }
        f.write_str(&self.detail)
    }
}

/// What a check found.
#[derive(Debug, Default, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct CheckReport {
    /// What is wrong now. Empty for a sound vault.
    pub problems: Vec<Problem>,
    /// What was wrong, and a repair has mended or dropped.
    pub repaired: Vec<Problem>,
    /// The rows read.
    pub rows: u64,
    /// How many of those rows are objects.
    pub objects: u64,
}

pub(crate) fn check(
    connection: &Connection,
    observer: &Observer,
    options: &CheckOptions,
) -> Result<CheckReport> {
    let of_keys = connection.check_keys(options.repair)?;
    let of_keys = of_keys.map(|detail| Problem { detail: detail.into(), ..Problem::default() });
    if !options.repair {
        let (store, session) = connection.read()?;
        let mut audit = Audit::run(store.objects(&session), observer, options.data)?;
        audit.problems.extend(of_keys);
        return Ok(audit.report());
    }
    let (mut found, mut round) = (Vec::from_iter(of_keys), 0);
    loop {
        round += 1;
        let (store, writer) = connection.write_with(rows::state_or_rebuilt)?;
        store.expect_requests()?;
        let audit = Audit::run(store.objects(&writer.session), observer, true)?;
        if !audit.can_mend() || round == MAX_ROUNDS {
            let mut report = audit.report();
            found.sort();
            found.dedup();
            found.retain(|problem| report.problems.binary_search(problem).is_err());
            report.repaired = found;
            return Ok(report);
        }
        found.extend(audit.problems.iter().cloned());
        store.commit(audit.mend(writer)?)?;
    }
}

/// The new body for each collection and key. `None` deletes the row.
type Fixes = BTreeMap<(TableId, Vec<u8>), Option<Vec<u8>>>;

struct Audit<'a> {
    objects: Objects,
    observer: &'a Observer,
    /// The vault's state row, or `None` if it is damaged.
    recorded: Option<State>,
    /// What the state row should say, given the rows that are there.
    actual: State,
    problems: Vec<Problem>,
    /// The fixes from the first pass that found any.
    fixes: Fixes,
    /// An earlier pass has found fixes, so those of later passes wait for the next round.
    has_earlier_fixes: bool,
    /// The engine could not return every row, so no repair can be derived from those it did return.
    is_partial: bool,
}

impl<'a> Audit<'a> {
    fn run(objects: Objects, observer: &'a Observer, data: bool) -> Result<Self> {
        let mut audit = Self {
            recorded: None,
            actual: rows::state_or_rebuilt(&objects.session)?,
            objects,
            observer,
            problems: Vec::new(),
            fixes: Fixes::new(),
            has_earlier_fixes: false,
            is_partial: false,
        };
        audit.recorded = audit.unless_damaged(audit.session().state())?;
        audit.check_rows()?;
        audit.end_pass();
        audit.check_names()?;
        audit.end_pass();
        audit.check_trees()?;
        audit.end_pass();
        audit.check_objects(data)?;
        audit.check_counts();
        Ok(audit)
    }

    fn session(&self) -> &Session {
        &self.objects.session
    }

    fn end_pass(&mut self) {
        self.has_earlier_fixes |= !self.fixes.is_empty();
    }

    fn fix(&mut self, table_id: TableId, key: Vec<u8>, body: Option<Vec<u8>>) {
        if !self.has_earlier_fixes {
            self.fixes.entry((table_id, key)).or_insert(body);
        }
    }

    fn note(&mut self, detail: impl Into<String>) {
        self.problems.push(Problem { detail: detail.into(), ..Problem::default() });
    }

    /// Turns an error of damage into `None`. The pass over every row reports that damage.
    fn unless_damaged<T>(&self, result: Result<T>) -> Result<Option<T>> {
        match result {
            Err(error) if error.is_damage() => Ok(None),
            other => other.map(Some),
        }
    }

    fn can_mend(&self) -> bool {
        !self.is_partial && (!self.fixes.is_empty() || self.recorded.as_ref() != Some(&self.actual))
    }

    fn mend(self, mut writer: Writer) -> Result<Writer> {
        writer.state = State { repairs: self.actual.repairs + 1, ..self.actual };
        for ((table_id, key), body) in self.fixes {
            let existed = writer.session.contains(table_id, &[&key])? == [true];
            writer.emit(table_id, &key, body, existed);
        }
        Ok(writer)
    }

    fn report(mut self) -> CheckReport {
        self.problems.sort();
        self.problems.dedup();
        let objects = self.actual.rows[crate::storage::rows::schema::CONTENTS.number()];
        CheckReport {
            problems: self.problems,
            repaired: Vec::new(),
            rows: self.actual.rows.iter().sum(),
            objects,
        }
    }
}
