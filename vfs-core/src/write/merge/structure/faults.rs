//! Finding where the merged entries do not form a tree.

use std::collections::{HashMap, HashSet};

use crate::base::model::{ConflictKind, FileId, Name};
use crate::storage::rows::schema::{FILES, PATHS};
use crate::storage::timeline::Point;
use crate::write::merge::{Outcomes, State};
use crate::{Error, Result};

type Place = (FileId, Name);

pub(super) enum Fault {
    Orphan { child: FileId, parent: FileId },
    Collision([FileId; 2]),
    Cycle(Vec<FileId>),
}

impl Fault {
    pub(super) fn keys(&self) -> Vec<FileId> {
        match self {
            Self::Orphan { child, parent } => vec![*child, *parent],
            Self::Collision(keys) => keys.to_vec(),
            Self::Cycle(keys) => keys.clone(),
        }
    }
}

/// Our tree with the outcomes laid over it.
pub(super) struct Merged<'a> {
    pub ours: &'a Point,
    pub outcomes: &'a Outcomes,
}

impl Merged<'_> {
    pub(super) fn place(&self, key: FileId) -> Result<Option<Place>> {
        Ok(match self.outcomes.get(&key) {
            Some(outcome) => outcome.as_ref().map(|state| state.record.place()),
            None => self.ours.get(&FILES, &key)?.map(|record| record.place()),
        })
    }

    /// The directories among the outcomes, by their places.
    pub(super) fn new_places(&self) -> HashMap<Place, FileId> {
        let states = self.outcomes.iter().filter_map(|(key, state)| Some((*key, state.as_ref()?)));
        let dirs = states.filter(|(key, state)| state.record.is_dir() && *key != FileId::ROOT);
        dirs.map(|(key, state)| (state.record.place(), key)).collect()
    }

    /// The directory at `place`. `new` is what [`new_places`](Self::new_places) gave.
    pub(super) fn directory_at(
        &self,
        place: Place,
        new: &HashMap<Place, FileId>,
    ) -> Result<Option<FileId>> {
        match self.ours.get(&PATHS, &place)?.filter(|id| !self.outcomes.contains_key(id)) {
            Some(id) => Ok(self.ours.record(id)?.is_dir().then_some(id)),
            None => Ok(new.get(&place).copied()),
        }
    }

    pub(super) fn faults(&self) -> Result<Vec<Fault>> {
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

    /// The conflicts that a fault is reported as: the key of each, the key of their side of it, and
    /// its kind.
    pub(super) fn conflicts(&self, fault: &Fault) -> Result<Vec<(FileId, FileId, ConflictKind)>> {
        let our_place = |key| Ok::<_, Error>(self.ours.get(&FILES, &key)?.map(|ours| ours.place()));
        Ok(match *fault {
            Fault::Orphan { child, parent } => match our_place(parent)? {
                Some(_) => vec![(child, child, ConflictKind::RemovedByThem)],
                None => vec![(child, child, ConflictKind::RemovedByUs)],
            },
            // Report the conflict on whichever of the two entries is at that path on our side.
            Fault::Collision([a, b]) => {
                let is_b = our_place(b)? == self.place(b)? || our_place(a)?.is_none();
                let (key, rival) = if is_b { (b, a) } else { (a, b) };
                vec![(key, rival, ConflictKind::SamePath)]
            }
            Fault::Cycle(ref keys) => {
                let moved = keys.iter().filter(|key| self.outcomes.contains_key(key));
                moved.map(|key| (*key, *key, ConflictKind::Cycle)).collect()
            }
        })
    }
}
