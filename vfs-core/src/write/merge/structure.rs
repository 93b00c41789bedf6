//! Making sure that the merged entries still form a tree.
//!
//! Entries are merged one by one, so the result may have an entry whose parent is gone, two entries
//! at one path, or a cycle. Each such fault is a conflict. It is settled by putting an entry where
//! the favoured side has it, or by removing the entry if that side lacks it. That can uncover more
//! faults, but the loop ends: once every entry is put back, the tree is the favoured side's own.

use std::collections::{BTreeSet, HashMap, HashSet};

use super::identity::Identities;
use super::{ConflictKind, Conflicts, Outcomes, Side, State};
use crate::base::model::{FileId, Name};
use crate::storage::rows::schema::{FILES, PATHS};
use crate::storage::timeline::Point;
use crate::{Error, Result};

type Place = (FileId, Name);

enum Fault {
    Orphan { child: FileId, parent: FileId },
    Collision([FileId; 2]),
    Cycle(Vec<FileId>),
}

/// Adds the structural faults to `conflicts` and, if a side is favoured, fixes them in `outcomes`.
pub(super) fn settle(
    identities: &mut Identities<'_>,
    outcomes: &mut Outcomes,
    favour: Option<Side>,
    conflicts: &mut Conflicts,
) -> Result<()> {
    let ours = identities.ours;
    let mut put_back = HashSet::new();
    loop {
        let merged = Merged { ours, outcomes };
        let faults = merged.faults()?;
        let mut favoured = |key| -> Result<Option<State>> {
            let trio = identities.trio(key)?;
            Ok(if favour == Some(Side::Theirs) { trio.theirs } else { trio.ours })
        };
        let mut culprits = BTreeSet::new();
        for fault in &faults {
            // Report only the first round's faults. Later ones are side effects of settling those.
            if put_back.is_empty() {
                conflicts.extend(merged.conflict(fault)?);
            }
            match fault {
                Fault::Orphan { parent, .. } if favoured(*parent)?.is_some() => {
                    culprits.insert(*parent);
                }
                Fault::Orphan { child, .. } => culprits.extend([child]),
                Fault::Collision(keys) => culprits.extend(keys),
                Fault::Cycle(keys) => culprits.extend(keys),
            }
        }
        if faults.is_empty() || favour.is_none() {
            return Ok(());
        } else if culprits.iter().all(|key| put_back.contains(key)) {
            return Err(Error::damaged("a branch of the merge is not a tree"));
        }
        for key in culprits {
            put_back.insert(key);
            let merged = match outcomes.remove(&key) {
                Some(outcome) => outcome,
                None => State::read(ours, key)?,
            };
            let outcome = favoured(key)?.map(|favoured| {
                let place = favoured.record.place();
                let mut state = merged.unwrap_or(favoured);
                (state.record.parent, state.record.name) = place;
                state
            });
            outcomes.insert(key, outcome);
        }
    }
}

/// Our tree with the outcomes laid over it.
struct Merged<'a> {
    ours: &'a Point,
    outcomes: &'a Outcomes,
}

impl Merged<'_> {
    fn place(&self, key: FileId) -> Result<Option<Place>> {
        Ok(match self.outcomes.get(&key) {
            Some(outcome) => outcome.as_ref().map(|state| state.record.place()),
            None => self.ours.get(&FILES, &key)?.map(|record| record.place()),
        })
    }

    fn faults(&self) -> Result<Vec<Fault>> {
        let (mut faults, mut taken) = (Vec::new(), HashMap::new());
        let mut visited = HashSet::from([FileId::ROOT]);
        for (&key, outcome) in self.outcomes.iter().filter(|(key, _)| **key != FileId::ROOT) {
            let Some(State { record, .. }) = outcome else {
                for row in self.ours.rows(&PATHS, &key) {
                    let child = Some(row?.1).filter(|child| !self.outcomes.contains_key(child));
                    faults.extend(child.map(|child| Fault::Orphan { child, parent: key }));
                }
                continue;
            };
            let place = record.place();
            if self.place(record.parent)?.is_none() {
                faults.push(Fault::Orphan { child: key, parent: record.parent });
            }
            let settled = self.ours.get(&PATHS, &place)?;
            let settled = settled.filter(|other| !self.outcomes.contains_key(other));
            let rival = settled.or(taken.insert(place, key));
            faults.extend(rival.map(|rival| Fault::Collision([rival, key])));
            if record.is_dir() {
                faults.extend(self.cycle_above(key, &mut visited)?.map(Fault::Cycle));
            }
        }
        Ok(faults)
    }

    fn cycle_above(
        &self,
        key: FileId,
        visited: &mut HashSet<FileId>,
    ) -> Result<Option<Vec<FileId>>> {
        let (mut trail, mut at) = (Vec::new(), key);
        while visited.insert(at) {
            trail.push(at);
            let Some((parent, _)) = self.place(at)? else { return Ok(None) };
            at = parent;
        }
        Ok(trail.iter().position(|&step| step == at).map(|start| trail.split_off(start)))
    }

    fn conflict(&self, fault: &Fault) -> Result<Vec<(FileId, ConflictKind)>> {
        let our_place = |key| Ok::<_, Error>(self.ours.get(&FILES, &key)?.map(|ours| ours.place()));
        Ok(match fault {
            Fault::Orphan { child, parent } => match our_place(*parent)? {
                Some(_) => vec![(*child, ConflictKind::RemovedByThem)],
                None => vec![(*child, ConflictKind::RemovedByUs)],
            },
            // Report the conflict on whichever of the two entries is at that path on our side.
            Fault::Collision([a, b]) => {
                let key = if our_place(*b)? == self.place(*b)? { b } else { a };
                vec![(*key, ConflictKind::SamePath)]
            }
            Fault::Cycle(keys) => {
                let moved = keys.iter().filter(|key| self.outcomes.contains_key(key));
                moved.map(|key| (*key, ConflictKind::Cycle)).collect()
            }
        })
    }
}
