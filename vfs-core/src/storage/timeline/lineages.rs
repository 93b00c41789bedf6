//! Building the lineages of many commits in one view, and dropping the layers that cannot affect a
//! read.
//!
//! A chain of branches, each forked from the last, has a layer for every branch. Reading every
//! layer for every commit would be quadratic in the length of the chain.

use std::collections::BTreeSet;
use std::collections::hash_map::Entry;

use foldhash::HashMap;

use super::lineage::changed_ids;
use super::{Layer, Lineage};
use crate::Result;
use crate::base::model::{BranchId, FileId, Seq};
use crate::storage::rows::schema::{BRANCHES, COMMITS};
use crate::storage::rows::{BranchRecord, Session};

/// With no more layers than this, reading them all is cheaper than finding out which to skip.
const FEW_LAYERS: usize = 4;

/// Caches each branch's record, so the session's rows must not change while this is in use.
pub(crate) struct Lineages {
    session: Session,
    branches: HashMap<BranchId, BranchRecord>,
    /// The ids that any commit of a branch has changed.
    changed: HashMap<BranchId, BTreeSet<FileId>>,
}

impl Lineages {
    pub(crate) fn new(session: Session) -> Self {
        Self { session, branches: HashMap::default(), changed: HashMap::default() }
    }

    pub(crate) fn of_commit(&mut self, seq: Seq) -> Result<Lineage> {
        let branch = self.session.require(&COMMITS, &seq)?.branch;
        Lineage::through(branch, seq, |branch| {
            Ok(match self.branches.entry(branch) {
                Entry::Occupied(known) => known.get().into(),
                Entry::Vacant(new) => {
                    (&*new.insert(self.session.require(&BRANCHES, &branch)?)).into()
                }
            })
        })
    }

    /// `lineage` without the branches that never changed `id`. It gives the same answers for the
    /// rows that are keyed by `id`.
    pub(crate) fn narrowed_to(&mut self, lineage: &Lineage, id: FileId) -> Result<Lineage> {
        let Some((main, forks)) =
            lineage.layers().split_last().filter(|it| it.1.len() >= FEW_LAYERS)
        else {
            return Ok(lineage.clone());
        };
        let mut layers: Vec<Layer> = Vec::new();
        for layer in forks {
            let changed = match self.changed.entry(layer.branch) {
                Entry::Occupied(known) => known.into_mut(),
                Entry::Vacant(new) => {
                    let (all, mut ids) = ((Seq::ORIGIN, Seq::LATEST), BTreeSet::new());
                    changed_ids(&self.session, layer.branch, all, &mut ids)?;
                    new.insert(ids)
                }
            };
            layers.extend(changed.contains(&id).then_some(layer));
        }
        layers.push(*main);
        Ok(Lineage(layers.into()))
    }
}
