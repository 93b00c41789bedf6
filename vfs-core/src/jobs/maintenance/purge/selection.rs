//! Deciding which entries a path stands for.
//!
//! An entry is judged by where it *ended up*: where it is now, or where it was when it was removed.
//! So a file that moved into a folder goes with that folder, and one that moved out stays.

use std::collections::{BTreeMap, BTreeSet};

use foldhash::{HashMap, HashSet};
use unicode_normalization::UnicodeNormalization;

use super::records::{Moment, PathHistory, Records};
use crate::base::model::{BranchId, FileId, VaultPath};
use crate::storage::rows::Session;
use crate::storage::rows::schema::ALIASES;
use crate::{Error, Result};

/// The entries to erase.
#[derive(Default)]
pub(super) struct Selection {
    pub ids: HashSet<FileId>,
    /// Every path that one of them has had outside the others.
    pub paths: BTreeSet<VaultPath>,
    /// The entries that stay, and have had one of those paths too.
    pub namesakes: BTreeSet<FileId>,
    /// The entries that stay, and were once directly in a directory that is erased.
    pub moved_out: BTreeSet<FileId>,
}

/// Where one id of an entry ended up.
#[derive(Clone, Copy)]
pub(super) struct Ending {
    pub id: FileId,
    pub moment: Moment,
}

pub(super) struct Selector<'a> {
    pub records: &'a Records,
    /// The branch whose history decides, for the entries that it has ever had.
    branch: BranchId,
    aliases: HashMap<FileId, Vec<FileId>>,
}

impl<'a> Selector<'a> {
    pub(super) fn new(session: &Session, records: &'a Records, branch: BranchId) -> Result<Self> {
        let mut aliases = HashMap::<FileId, Vec<FileId>>::default();
        for row in session.rows(&ALIASES, &()) {
            let ((id, alias), ()) = row?;
            aliases.entry(id).or_default().push(alias);
        }
        Ok(Self { records, branch, aliases })
    }

    /// Selects what ended up at `path`, with all that ended up inside. If nothing did, it selects
    /// the one entry that has had that path, unless an earlier purge has `spared` it. Otherwise
    /// running one purge twice would erase a second file.
    pub(super) fn select(&self, path: &VaultPath, spared: &BTreeSet<FileId>) -> Result<Selection> {
        let mut history = PathHistory::new(self.records);
        let (spellings, holders) = self.holders(path, &mut history);
        let ends_there =
            |id: &FileId| self.ending_paths(*id).any(|ending| spellings.contains(&ending));
        let mut tops: Vec<_> = holders.iter().copied().filter(ends_there).collect();
        if tops.is_empty() {
            let first = *holders.first().ok_or_else(|| Error::NotFound(path.clone()))?;
            if !holders.is_subset(&self.class(first)) || spared.contains(&first) {
                return Err(self.moved_on(path, &holders));
            }
            tops.push(first);
        }
        let mut ids: HashSet<_> = tops.into_iter().flat_map(|id| self.class(id)).collect();
        self.add_contents(&mut ids, &spellings);

        let has_parent = |id: FileId, erased: bool| {
            self.records.all_of(id).any(|record| ids.contains(&record.parent) == erased)
        };
        let outermost = ids.iter().filter(|id| has_parent(**id, false));
        let paths: BTreeSet<_> = outermost.flat_map(|id| history.of(*id)).collect();
        let names: HashSet<_> = paths.iter().filter_map(VaultPath::name).collect();
        let others = || self.records.ids().filter(|id| !ids.contains(id));
        let namesakes = others().filter(|id| {
            self.records.all_of(*id).any(|record| names.contains(record.name.as_bytes()))
                && !history.of(*id).is_disjoint(&paths)
        });
        let namesakes = namesakes.collect();
        let moved_out = others().filter(|id| has_parent(*id, true)).collect();
        drop(names);
        Ok(Selection { ids, paths, namesakes, moved_out })
    }

    /// Where an entry ended up. If this branch has ever had it, that is here. Otherwise it is on
    /// each branch that has it now, or else wherever it was seen last.
    pub(super) fn endings(&self, id: FileId) -> Vec<Ending> {
        let (records, class) = (self.records, self.class(id));
        let on = |id, branch| {
            records.last_seen(id, Moment::head(branch)).map(|moment| Ending { id, moment })
        };
        let mut endings: Vec<_> = class.iter().filter_map(|id| on(*id, self.branch)).collect();
        if endings.is_empty() {
            for &id in &class {
                let branches = records.spans(id).iter().map(|span| span.start.branch);
                endings
                    .extend(BTreeSet::from_iter(branches).into_iter().filter_map(|it| on(id, it)));
            }
        }
        // The head of a removed branch counts as no later than its last commit.
        let seq = |Ending { moment, .. }: &Ending| match records.branches.get(&moment.branch) {
            Some(branch) if branch.deleted => moment.seq.min(branch.head.seq),
            _ => moment.seq,
        };
        let latest = endings.iter().map(seq).max();
        endings.retain(|ending| Some(seq(ending)) == latest);
        endings
    }

    fn ending_paths(&self, id: FileId) -> impl Iterator<Item = VaultPath> {
        self.endings(id).into_iter().filter_map(|it| self.records.path_at(it.id, it.moment))
    }

    /// An id, and those that merges found to be the same entry.
    fn class(&self, id: FileId) -> BTreeSet<FileId> {
        let (mut class, mut unvisited) = (BTreeSet::new(), vec![id]);
        while let Some(id) = unvisited.pop() {
            if class.insert(id) {
                unvisited.extend(self.aliases.get(&id).into_iter().flatten());
            }
        }
        class
    }

    /// How the vault spells `path`, and the entries that have ever had it. Another Unicode normal
    /// form counts only if no entry has had this very one.
    fn holders(
        &self,
        path: &VaultPath,
        history: &mut PathHistory<'_>,
    ) -> (BTreeSet<VaultPath>, BTreeSet<FileId>) {
        let (name, whole) = (composed(path.name().unwrap_or_default()), composed(path.as_bytes()));
        let mut found = BTreeMap::<VaultPath, BTreeSet<FileId>>::new();
        for id in self.records.ids() {
            if self.records.all_of(id).any(|record| composed(record.name.as_bytes()) == name) {
                for had in history.of(id).into_iter().filter(|it| composed(it.as_bytes()) == whole)
                {
                    found.entry(had).or_default().insert(id);
                }
            }
        }
        if found.contains_key(path) {
            found.retain(|spelling, _| spelling == path);
        }
        (found.keys().cloned().collect(), found.into_values().flatten().collect())
    }

    /// Adds what ended up in one of the selected directories, or under one of these paths.
    fn add_contents(&self, ids: &mut HashSet<FileId>, dirs: &BTreeSet<VaultPath>) {
        let is_dir = |id: &FileId| self.records.all_of(*id).any(|record| record.is_dir());
        // A directory that joins brings what was removed from it before it moved in.
        let mut has_new_directory = ids.iter().any(is_dir);
        while std::mem::take(&mut has_new_directory) {
            for id in self.records.ids() {
                let is_inside = |Ending { id, moment }| {
                    self.records.ancestry(id, moment).any(|(above, _)| ids.contains(&above))
                        || (self.records.path_at(id, moment))
                            .is_some_and(|path| dirs.iter().any(|dir| path.is_within(dir)))
                };
                if !ids.contains(&id) && self.endings(id).into_iter().any(is_inside) {
                    has_new_directory |= is_dir(&id);
                    ids.extend(self.class(id));
                }
            }
        }
    }

    fn moved_on(&self, path: &VaultPath, holders: &BTreeSet<FileId>) -> Error {
        const SHOWN: usize = 5;
        let now = BTreeSet::from_iter(holders.iter().flat_map(|id| self.ending_paths(*id)));
        let shown = Vec::from_iter(now.iter().take(SHOWN).map(VaultPath::to_string)).join(", ");
        let more = if now.len() > SHOWN { " and others" } else { "" };
        Error::InvalidInput(format!(
            "{path}: what had this path was moved to {shown}{more}: purge it under its last path"
        ))
    }
}

/// `bytes` in Unicode's composed normal form, if they are text.
pub(super) fn composed(bytes: &[u8]) -> std::borrow::Cow<'_, [u8]> {
    match str::from_utf8(bytes) {
        Ok(text) if !text.is_ascii() => String::from_iter(text.nfc()).into_bytes().into(),
        _ => bytes.into(),
    }
}
