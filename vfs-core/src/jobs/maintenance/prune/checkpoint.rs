//! What one prune leaves for the next, so that it need not read every version again.
//!
//! After a prune, each version that was superseded by `last_old` and is still stored is visible at
//! one of the `protected` points, or is among the newest `keep` from one of the `heads`. It can
//! only become droppable when one of those changes. A checkpoint says where to look, and never what
//! to drop: each row that is found is judged by the rules alone.

use std::collections::{BTreeMap, BTreeSet};

use vfs_backends::Scan;

use crate::Result;
use crate::base::model::{BranchId, Seq};
use crate::open::RetentionRules;
use crate::storage::rows::schema::COMMITS;
use crate::storage::rows::{Key, Session, Writer};
use crate::storage::timeline::{Pairs, PruneNote, RangeSet, repair_stamp};

pub(super) struct Checkpoint {
    repairs: (u64, u64),
    /// The last commit that was older than the age.
    pub last_old: Seq,
    /// The `keep` rule. Having none is the same as 1.
    pub keep: u64,
    pub is_by_calendar: bool,
    pub protected: BTreeSet<(BranchId, Seq)>,
    pub heads: BTreeMap<BranchId, Seq>,
    plain_commits: RangeSet<Seq>,
}

impl Checkpoint {
    pub(super) fn starting(
        session: &Session,
        rules: &RetentionRules,
        last_old: Seq,
        last: Option<&Self>,
    ) -> Result<Self> {
        Ok(Self {
            repairs: repair_stamp(&session.state()?),
            last_old,
            keep: rules.keep.unwrap_or(1),
            is_by_calendar: rules.is_by_calendar(),
            protected: BTreeSet::new(),
            heads: BTreeMap::new(),
            plain_commits: last.map(|last| last.plain_commits.clone()).unwrap_or_default(),
        })
    }

    /// The last prune's checkpoint, unless it is damaged or there has been a repair since.
    pub(super) fn read(session: &Session) -> Result<Option<Self>> {
        let points = |note: PruneNote| -> Result<_> {
            let pairs = note.get(session)?.into_iter();
            Ok(pairs.map(|(branch, seq)| (BranchId(branch as u32), Seq(seq))))
        };
        let read = || -> Result<_> {
            let header = PruneNote::Checkpoint.get(session)?;
            let [repairs, (last_old, keep), (is_by_calendar, _)] = header[..] else {
                return Ok(None);
            };
            Ok(Some(Self {
                repairs,
                last_old: Seq(last_old),
                keep,
                is_by_calendar: is_by_calendar != 0,
                protected: points(PruneNote::Protected)?.collect(),
                heads: points(PruneNote::Heads)?.collect(),
                plain_commits: PruneNote::PlainCommits.seqs(session, BranchId::MAIN)?,
            }))
        };
        let repairs = repair_stamp(&session.state()?);
        match read() {
            Err(error) if error.is_damage() => Ok(None),
            found => Ok(found?.filter(|found| found.repairs == repairs)),
        }
    }

    pub(super) fn write(&self, writer: &mut Writer) -> Result<()> {
        let pair = |(branch, seq): (BranchId, Seq)| (u64::from(branch.0), seq.0);
        let header: Pairs =
            vec![self.repairs, (self.last_old.0, self.keep), (self.is_by_calendar.into(), 0)];
        PruneNote::Checkpoint.set(writer, header)?;
        PruneNote::Protected.set(writer, self.protected.iter().copied().map(pair).collect())?;
        PruneNote::Heads.set(writer, self.heads.clone().into_iter().map(pair).collect())?;
        PruneNote::PlainCommits.set_seqs(writer, BranchId::MAIN, &self.plain_commits)
    }

    /// The commits that are not merges. It reads only those that no earlier prune has read.
    pub(super) fn plain_commits(&mut self, session: &Session) -> Result<&RangeSet<Seq>> {
        let unread = self.plain_commits.ranges().next_back().map_or(Seq::ORIGIN, |last| last.end);
        for row in session.range(&COMMITS, Scan::range(unread.to_bytes(), None)) {
            match row {
                Ok((seq, commit)) if commit.parents.len() <= 1 => {
                    self.plain_commits.insert(seq..seq.next());
                }
                Err(error) if !error.is_damage() => return Err(error),
                _ => {}
            }
        }
        Ok(&self.plain_commits)
    }
}
