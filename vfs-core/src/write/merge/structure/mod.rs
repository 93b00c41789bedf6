//! Making sure that the merged entries still form a tree.
//!
//! Entries are merged one by one, so the result may have an entry whose parent is gone, two entries
//! at one path, or a cycle. Some of these faults lose nothing if they are mended by path, as git
//! would. Each other fault is a conflict. It is settled by putting an entry where the chosen side has
//! it, or by removing the entry if that side lacks it. That can uncover more faults, but the loop
//! ends: once every entry is put back, the tree is that side's own.

mod faults;
mod fold;

use std::collections::{BTreeMap, HashSet};

use faults::{Fault, Merged};

use super::choices::{Decision, contradiction_at};
use super::conflicts::Finding;
use super::identity::Tree;
use super::ignored::BuildOutput;
use super::{Choice, Merger, Side, State};
use crate::base::model::{ConflictKind, FileId};
use crate::{Error, Result};

/// Why an entry is put back where one side has it.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Verdict {
    is_for_theirs: bool,
    /// Whether the caller gave a resolution for it.
    is_explicit: bool,
}

impl Verdict {
    /// A conflict that is not settled goes to our side, so that a plan has a tree to show.
    const PROVISIONAL: Self = Self { is_for_theirs: false, is_explicit: false };

    fn side(self) -> Side {
        if self.is_for_theirs { Side::Theirs } else { Side::Ours }
    }
}

type Verdicts = BTreeMap<FileId, Verdict>;

impl<'a> Merger<'a> {
    /// Records the structural conflicts, and leaves the outcomes as a tree.
    pub(super) fn settle_structure(&mut self) -> Result<()> {
        let (mut verdicts, mut tried) = (Verdicts::new(), HashSet::new());
        loop {
            let faults = self.merged().faults()?;
            if faults.is_empty() {
                return self.check_resolutions_hold();
            } else if self.mend_by_path(&faults, &verdicts)? {
                continue;
            }
            // While a conflict is open, later faults are side effects of a choice that nobody made.
            let is_provisional = !verdicts.is_empty() && self.conflicts.any_unsettled();
            let (mut culprits, mut contents) = (Verdicts::new(), Vec::new());
            for fault in &faults {
                let inherited = fault.keys().into_iter().find_map(|key| verdicts.get(&key));
                let is_orphan = matches!(fault, Fault::Orphan { .. });
                let verdict = match inherited.filter(|it| is_orphan || !it.is_explicit) {
                    _ if is_provisional => Verdict::PROVISIONAL,
                    Some(verdict) => *verdict,
                    None => self.judge(fault, &mut contents)?,
                };
                for key in self.culprits(fault, verdict.side())? {
                    let earlier = culprits.insert(key, verdict).or(verdicts.get(&key).copied());
                    if earlier
                        .is_some_and(|it| it.is_explicit && verdict.is_explicit && it != verdict)
                    {
                        return Err(self.contradiction(key)?);
                    }
                }
            }
            let count = tried.len();
            tried.extend(culprits.iter().map(|(key, verdict)| (*key, *verdict, is_provisional)));
            if tried.len() == count {
                return Err(match verdicts.iter().find(|(_, verdict)| verdict.is_explicit) {
                    Some((key, _)) => self.contradiction(*key)?,
                    None => Error::damaged("a branch of the merge is not a tree"),
                });
            }
            culprits.iter().try_for_each(|(key, verdict)| self.put_back(*key, verdict.side()))?;
            verdicts.append(&mut culprits);
            for (key, bytes) in contents {
                let Some(state) = self.outcome(key)? else { return Err(self.contradiction(key)?) };
                let state = self.with_content(key, state, bytes)?;
                self.outcomes.insert(key, Some(state));
            }
        }
    }

    fn merged(&self) -> Merged<'_> {
        Merged { ours: &self.trees.ours.point, outcomes: &self.outcomes }
    }

    fn outcome(&self, key: FileId) -> Result<Option<State>> {
        let known = self.outcomes.get(&key).cloned();
        known.map_or_else(|| State::read(&self.trees.ours.point, key), Ok)
    }

    /// Mends the faults that need no choice. Returns whether there were any.
    fn mend_by_path(&mut self, faults: &[Fault], verdicts: &Verdicts) -> Result<bool> {
        // Folding makes the list of faults out of date.
        if self.fold_all(faults)? {
            return Ok(true);
        }
        let (mut places, mut has_mended) = (None, false);
        for fault in faults {
            let Fault::Orphan { child, parent } = *fault else { continue };
            // What a directory holds shares its fate in a conflict.
            if verdicts.contains_key(&parent) {
                continue;
            }
            let places = places.get_or_insert_with(|| self.merged().new_places());
            // Another directory may have taken the path of the one that is gone.
            let (mut names, mut seen, mut dir) = (Vec::new(), HashSet::new(), Some(parent));
            while let Some(key) = dir
                && self.merged().place(key)?.is_none()
            {
                let trio = self.identities.trio(key)?;
                let place = trio.theirs.or(trio.ours).filter(|_| seen.insert(key));
                dir = place.as_ref().map(|state| state.record.parent);
                names.extend(place.map(|state| state.record.name));
            }
            while let Some((above, name)) = dir.zip(names.pop()) {
                dir = self.merged().directory_at((above, name), places)?;
            }
            if let Some((dir, mut state)) = dir.zip(self.outcome(child)?) {
                state.record.parent = dir;
                self.outcomes.insert(child, Some(state));
                has_mended = true;
            } else if self.skips_ignored && self.holds_our_output(child, parent)? {
                self.put_back(parent, Side::Ours)?;
                has_mended = true;
            }
        }
        Ok(has_mended)
    }

    /// Whether their side has removed `dir`, and ours has build output in it. `dir` then stays, as in git.
    fn holds_our_output(&mut self, child: FileId, dir: FileId) -> Result<bool> {
        if self.identities.ids_of(dir)?[Tree::Theirs].is_some() || self.outcome(dir)?.is_some() {
            return Ok(false);
        }
        let Some(node) = self.identities.node(Tree::Ours, child)? else { return Ok(false) };
        let is_dir = node.record.is_dir();
        let is_output = self.kept_for_output.contains(&child)
            || BuildOutput::new(&self.trees.ours, &self.trees.theirs)
                .includes((&node.path, is_dir), None)?;
        Ok(is_output && node.record.parent == dir && self.kept_for_output.insert(dir))
    }

    /// Records a fault as a conflict, and decides it. If the resolution gives a file's bytes, they
    /// are added to `contents`.
    fn judge(&mut self, fault: &Fault, contents: &mut Vec<(FileId, &'a [u8])>) -> Result<Verdict> {
        let (mut named, mut decision) = (Vec::new(), None::<(FileId, FileId, Decision<'a>)>);
        for (key, rival, kind) in self.merged().conflicts(fault)? {
            let found = self.decide(key, rival)?.map(|found| (key, rival, found));
            let is_favoured =
                |it: &(_, _, Decision<'_>)| matches!(it.2.choice, Choice::Favoured(_));
            decision = decision.filter(|it| !is_favoured(it)).or(found).or(decision);
            named.push((key, rival, kind));
        }
        let has_parent = named.iter().any(|(.., kind)| *kind == ConflictKind::RemovedByThem);
        for (key, rival, kind) in named {
            self.conflicts.add(key, kind, Finding::new(rival, decision.map(|it| it.2)));
        }
        let Some((key, rival, Decision { choice, mut side, content })) = decision else {
            return Ok(Verdict::PROVISIONAL);
        };
        if let Some(bytes) = content {
            // The side that keeps a file at this path wins.
            let is_dir = self.outcome(key)?.is_some_and(|state| state.record.is_dir());
            let is_ours = if key == rival { has_parent } else { !is_dir };
            side = if is_ours { Side::Ours } else { Side::Theirs };
            if matches!(fault, Fault::Cycle(_)) {
                return Err(Error::IsADirectory(self.identities.path(key)?));
            }
            contents.push((if is_dir { rival } else { key }, bytes));
        }
        let is_explicit = !matches!(choice, Choice::Favoured(_));
        Ok(Verdict { is_for_theirs: side == Side::Theirs, is_explicit })
    }

    /// The entries to put back, to mend a fault for `side`.
    fn culprits(&mut self, fault: &Fault, side: Side) -> Result<Vec<FileId>> {
        let Fault::Orphan { child, parent } = *fault else { return Ok(fault.keys()) };
        let trio = self.identities.trio(parent)?;
        Ok(vec![if side.pick(trio.ours, trio.theirs).is_some() { parent } else { child }])
    }

    fn put_back(&mut self, key: FileId, side: Side) -> Result<()> {
        let (trio, merged) = (self.identities.trio(key)?, self.outcome(key)?);
        let outcome = side.pick(trio.ours, trio.theirs).map(|chosen| {
            let place = chosen.record.place();
            let mut state = merged.unwrap_or(chosen);
            (state.record.parent, state.record.name) = place;
            state
        });
        self.outcomes.insert(key, outcome);
        Ok(())
    }

    /// Fails if settling one conflict has removed what the resolution of another one keeps.
    fn check_resolutions_hold(&mut self) -> Result<()> {
        if self.conflicts.any_unsettled() {
            return Ok(());
        }
        for (key, rival, choice) in self.conflicts.settled() {
            let is_kept = match choice {
                Choice::Favoured(_) => false,
                Choice::Content => true,
                Choice::Took(side) => {
                    let (tree, key) = side.pick((Tree::Ours, key), (Tree::Theirs, rival));
                    self.identities.ids_of(key)?[tree].is_some()
                }
            };
            if is_kept && self.outcome(key)?.is_none() && self.outcome(rival)?.is_none() {
                return Err(self.contradiction(key)?);
            }
        }
        Ok(())
    }

    fn contradiction(&mut self, key: FileId) -> Result<Error> {
        Ok(contradiction_at(&self.identities.path(key)?))
    }
}
