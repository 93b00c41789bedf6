//! Making two directories, or two equal files, at one path into one entry.

use std::collections::{BTreeMap, HashMap};

use super::faults::Fault;
use crate::Result;
use crate::base::model::{FileId, Name};
use crate::storage::rows::schema::PATHS;
use crate::write::merge::base::AtBase;
use crate::write::merge::{Merger, State};

/// The entries among the outcomes, by their directories and names.
type Arrivals = HashMap<FileId, BTreeMap<Name, FileId>>;

impl Merger<'_> {
    /// Folds each pair of entries at one path that loses nothing by it, and returns whether there was
    /// any. What the dropped directory holds is left without a parent, and moves to the other by its path.
    pub(super) fn fold_all(&mut self, faults: &[Fault]) -> Result<bool> {
        let (mut arrivals, mut has_folded) = (None, false);
        for fault in faults {
            let Fault::Collision(pair) = *fault else { continue };
            let Some([(kept, mut state), (new, dropped)]) = self.kept_and_dropped(pair)? else {
                continue;
            };
            if self.contents_fit(pair, arrivals.get_or_insert_with(|| self.arrivals()))? {
                state.annotations.add_missing(&dropped.annotations);
                if state.record.attributes.is_empty() && state.record.mode == dropped.record.mode {
                    state.record.attributes = dropped.record.attributes;
                }
                self.outcomes.extend([(kept, Some(state)), (new, None)]);
                has_folded = true;
            }
        }
        Ok(has_folded)
    }

    /// Two entries can be one if they are equal, and one of them is new. The older one is kept.
    fn kept_and_dropped(&mut self, [a, b]: [FileId; 2]) -> Result<Option<[(FileId, State); 2]>> {
        let states = self.outcome(a)?.zip(self.outcome(b)?);
        let substance = |State { record, .. }: &State| (record.body(), record.attributes.device());
        let Some((first, second)) = states.filter(|(a, b)| substance(a) == substance(b)) else {
            return Ok(None);
        };
        let mut rank = |key| -> Result<u8> {
            let trio = self.identities.trio(key)?;
            Ok(if matches!(trio.base, AtBase::Absent) { trio.ours.is_some().into() } else { 2 })
        };
        Ok(match (rank(a)?, rank(b)?) {
            (2, 2) => None,
            (older, newer) if older >= newer => Some([(a, first), (b, second)]),
            _ => Some([(b, second), (a, first)]),
        })
    }

    /// Whether all that two directories hold under the same names can be folded too. If not, the
    /// conflict is between the directories, since neither side has those entries in one directory.
    fn contents_fit(&mut self, pair: [FileId; 2], arrivals: &Arrivals) -> Result<bool> {
        let mut unvisited = vec![pair];
        while let Some([a, b]) = unvisited.pop() {
            let others = self.children(b, arrivals)?;
            for (name, child) in self.children(a, arrivals)? {
                let Some(pair) = others.get(&name).map(|other| [child, *other]) else { continue };
                if self.kept_and_dropped(pair)?.is_none() {
                    return Ok(false);
                }
                unvisited.push(pair);
            }
        }
        Ok(true)
    }

    fn arrivals(&self) -> Arrivals {
        let mut arrivals = Arrivals::new();
        for (key, state) in self.outcomes.iter().filter(|(key, _)| **key != FileId::ROOT) {
            if let Some(State { record, .. }) = state {
                arrivals.entry(record.parent).or_default().insert(record.name.clone(), *key);
            }
        }
        arrivals
    }

    fn children(&self, dir: FileId, arrivals: &Arrivals) -> Result<BTreeMap<Name, FileId>> {
        let mut children = arrivals.get(&dir).cloned().unwrap_or_default();
        for row in self.trees.ours.point.rows(&PATHS, &dir) {
            let ((_, name), child) = row?;
            children.extend((!self.outcomes.contains_key(&child)).then_some((name, child)));
        }
        Ok(children)
    }
}
