//! The states of a branch. Each commit that changes an entry, its tags or its metadata makes a
//! *state*. Any other commit, such as a prune's or a snapshot's, shows the state before it.

use vfs_backends::{Direction, Scan};

use super::{Holes, View};
use crate::Result;
use crate::base::model::{BranchId, Seq};
use crate::storage::rows::schema::CHANGES;
use crate::storage::rows::{Key, Session};
use crate::storage::timeline::Layer;

/// Finds the states of some layers that have no holes, without reading those that have.
pub(crate) struct States<'a> {
    session: &'a Session,
    layers: &'a [Layer],
    holes: &'a Holes,
}

impl<'a> States<'a> {
    pub(crate) fn new(session: &'a Session, layers: &'a [Layer], holes: &'a Holes) -> Self {
        Self { session, layers, holes }
    }

    /// The latest whole state whose seq is at most `bound`.
    pub(crate) fn last_by(&self, bound: Seq) -> Result<Option<Seq>> {
        for &Layer { branch, seq, .. } in self.layers {
            let mut last = bound.min(seq);
            loop {
                last = self.holes.range_at(branch, last).map_or(last, |hole| hole.start.previous());
                match self.change(branch, (Seq::ORIGIN, last), Direction::Backward)? {
                    Some(seq) if self.holes.range_at(branch, seq).is_some() => {
                        last = seq.previous()
                    }
                    Some(seq) => return Ok(Some(seq)),
                    None => break,
                }
            }
        }
        Ok(None)
    }

    /// The earliest whole state whose seq is at least `bound`.
    pub(crate) fn first_from(&self, bound: Seq) -> Result<Option<Seq>> {
        for &Layer { branch, seq: last, .. } in self.layers.iter().rev() {
            let mut first = bound;
            while let Some(seq) = self.change(branch, (first, last), Direction::Forward)? {
                match self.holes.range_at(branch, seq) {
                    Some(hole) => first = hole.end,
                    None => return Ok(Some(seq)),
                }
            }
        }
        Ok(None)
    }

    /// The first commit of `branch` in a range, in this direction, that changed an entry.
    fn change(
        &self,
        branch: BranchId,
        (first, last): (Seq, Seq),
        direction: Direction,
    ) -> Result<Option<Seq>> {
        let [start, end] = [first.max(Seq::ORIGIN.next()), last.next()];
        let mut scan = Scan::range((branch, start).to_bytes(), Some((branch, end).to_bytes()));
        scan.direction = direction;
        for row in self.session.range(&CHANGES, scan.max_rows(2)) {
            let ((_, seq, _), runs) = row?;
            if !runs.is_empty() {
                return Ok(Some(seq));
            }
        }
        Ok(None)
    }
}

impl View {
    /// The commit that made the state which this view shows.
    pub(crate) fn state_seq(&self) -> Result<Seq> {
        let none = Holes::default();
        let states = States::new(self.session(), self.point.lineage.layers(), &none);
        Ok(states.last_by(Seq::LATEST)?.unwrap_or(Seq::ORIGIN))
    }
}
