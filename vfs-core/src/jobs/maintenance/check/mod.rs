//! Finding damage, and mending what can be derived.
//!
//! An audit reads one view of the store and lists problems, each with the rows that would mend it.
//! A repair applies those and audits again, since each stage builds on the one before:
//! [`rows`] that cannot be read, then the [`tree`] of each branch, then [`objects`] and references.

mod names;
mod objects;
mod rows;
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

/// Each round mends one stage, and mending a tree can take a few.
const MAX_ROUNDS: usize = 12;

/// How thoroughly to check. By default every row's checksum, the structure and the references.
#[derive(Debug, Default, Clone)]
pub struct CheckOptions {
    data: bool,
    repair: bool,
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

    /// Checks the data too, mends what can be derived, drops rows that cannot be read, and marks
    /// damaged chunks as missing, so that storing the same bytes again heals their files.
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
    /// The entry affected, where one is and its path can be found.
    pub path: Option<VaultPath>,
    /// The branch that wrote it.
    pub branch: Option<String>,
    /// The version affected.
    pub version: Option<Version>,
    /// What is wrong.
    pub detail: String,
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
    /// How many of them are objects.
    pub objects: u64,
}

pub(crate) fn check(
    connection: &Connection,
    observer: &Observer,
    options: &CheckOptions,
) -> Result<CheckReport> {
    if !options.repair {
        let (store, session) = connection.read()?;
        return Ok(Audit::run(store.objects(&session), observer, options.data)?.report());
    }
    let (mut found, mut round) = (Vec::new(), 0);
    loop {
        round += 1;
        let (store, writer) = connection.write_with(rows::state_or_rebuilt)?;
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

/// New bodies by collection and key; `None` deletes the row.
type Fixes = BTreeMap<(TableId, Vec<u8>), Option<Vec<u8>>>;

struct Audit<'a> {
    objects: Objects,
    observer: &'a Observer,
    /// What the vault's state says, and what it should say of the rows that are there.
    stated: Option<State>,
    actual: State,
    problems: Vec<Problem>,
    /// Those of the first stage that has any.
    fixes: Fixes,
    is_past_fixes: bool,
    /// The engine could not give every row, so nothing can be derived from what it gave.
    is_partial: bool,
}

impl<'a> Audit<'a> {
    fn run(objects: Objects, observer: &'a Observer, data: bool) -> Result<Self> {
        let mut audit = Self {
            stated: None,
            actual: rows::state_or_rebuilt(&objects.session)?,
            objects,
            observer,
            problems: Vec::new(),
            fixes: Fixes::new(),
            is_past_fixes: false,
            is_partial: false,
        };
        audit.stated = audit.sound(audit.session().state())?;
        audit.check_rows()?;
        audit.end_stage();
        audit.check_names()?;
        audit.end_stage();
        audit.check_trees()?;
        audit.end_stage();
        audit.check_objects(data)?;
        audit.check_counts();
        Ok(audit)
    }

    fn session(&self) -> &Session {
        &self.objects.session
    }

    fn end_stage(&mut self) {
        self.is_past_fixes |= !self.fixes.is_empty();
    }

    fn fix(&mut self, table_id: TableId, key: Vec<u8>, body: Option<Vec<u8>>) {
        if !self.is_past_fixes {
            self.fixes.entry((table_id, key)).or_insert(body);
        }
    }

    fn note(&mut self, detail: impl Into<String>) {
        self.problems.push(Problem { detail: detail.into(), ..Problem::default() });
    }

    /// `None` for damage, which the stage that reads every row reports.
    fn sound<T>(&self, result: Result<T>) -> Result<Option<T>> {
        match result {
            Err(error) if error.is_damage() => Ok(None),
            other => other.map(Some),
        }
    }

    fn can_mend(&self) -> bool {
        !self.is_partial && (!self.fixes.is_empty() || self.stated.as_ref() != Some(&self.actual))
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
