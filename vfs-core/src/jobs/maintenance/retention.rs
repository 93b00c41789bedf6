//! Which versions a prune has to keep.

use std::collections::{BTreeSet, HashMap};
use std::fmt;
use std::time::Duration;

use super::version_row::VersionRow;
use crate::base::model::{BranchId, Seq, Time, Version};
use crate::read::history::merge_bases_of_all;
use crate::storage::rows::Session;
use crate::storage::rows::schema::{BRANCHES, SNAPSHOTS, VERSIONS};
use crate::storage::timeline::{Lineage, Point, last_commit_surely_by};
use crate::{Error, Result};

/// One prune's rules, which are fixed when it starts.
pub(super) struct Rules {
    keep: Option<u64>,
    age: Option<Duration>,
    pub cutoff: Option<Time>,
    /// The last commit that is older than the age.
    last_old: Option<Seq>,
    /// The heads for which `merge_bases` was computed. That reads much of the history, so it is
    /// done again only when a head has moved.
    heads: Vec<Seq>,
    merge_bases: Vec<(BranchId, Seq)>,
}

impl Rules {
    pub(super) fn new(session: &Session, keep: Option<u64>, age: Option<Duration>) -> Result<Self> {
        let problem = match (keep, age) {
            (None, None) => {
                Some("no rule says what to prune, and the vault has no retention setting")
            }
            (Some(0), _) => Some("a prune has to keep at least 1 version"),
            _ => None,
        };
        problem.map_or(Ok(()), |problem| Err(Error::InvalidInput(problem.into())))?;
        let cutoff = age.map(|age| Time::now().minus(age));
        let last_old = match cutoff {
            Some(cutoff) if age != Some(Duration::ZERO) => last_commit_surely_by(session, cutoff)?,
            _ => Some(session.state()?.last_commit.seq),
        };
        Ok(Self { keep, age, cutoff, last_old, heads: Vec::new(), merge_bases: Vec::new() })
    }
}

/// The text after `prune` in the commit's summary. A retry is recognised by this text.
impl fmt::Display for Rules {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.keep.map_or(Ok(()), |keep| write!(f, " to {keep} version(s)"))?;
        self.age.map_or(Ok(()), |age| write!(f, " before {}s ago", age.as_secs()))
    }
}

/// The rules, applied to the branches and snapshots of one session.
pub(super) struct Retention<'a> {
    rules: &'a Rules,
    /// For each branch, the seqs at which its whole tree must stay readable.
    protected: HashMap<BranchId, BTreeSet<Seq>>,
    live_heads: Vec<Point>,
    /// The commit that removed each removed branch.
    ended: HashMap<BranchId, Seq>,
}

impl<'a> Retention<'a> {
    pub(super) fn new(session: &Session, rules: &'a mut Rules) -> Result<Self> {
        let (mut points, mut ended) = (Vec::new(), HashMap::new());
        for row in session.rows(&BRANCHES, &()) {
            match row? {
                (id, branch) if branch.deleted => _ = ended.insert(id, branch.head.seq),
                (id, branch) => points.push((id, branch.head.seq)),
            }
        }
        let head = |&(branch, seq): &(BranchId, Seq)| {
            Ok(Point::new(session.clone(), Lineage::at(session, branch, seq)?))
        };
        let live_heads = points.iter().map(head).collect::<Result<_>>()?;
        let heads: Vec<_> = points.iter().map(|(_, seq)| *seq).collect();
        if heads != rules.heads {
            (rules.merge_bases, rules.heads) = (merge_bases_of_all(session, &heads)?, heads);
        }
        points.extend(&rules.merge_bases);
        for row in session.rows(&SNAPSHOTS, &()) {
            points.push(row.map(|(_, snapshot)| (snapshot.branch, snapshot.seq))?);
        }
        let mut protected: HashMap<_, BTreeSet<_>> = HashMap::new();
        for (branch, seq) in points {
            for layer in Lineage::at(session, branch, seq)?.layers() {
                protected.entry(layer.branch).or_default().insert(layer.seq);
            }
        }
        Ok(Self { rules, protected, live_heads, ended })
    }

    /// Whether commit `seq` is old enough that what it superseded may be dropped.
    pub(super) fn is_old(&self, seq: Seq) -> bool {
        Some(seq) <= self.rules.last_old
    }

    /// Whether the `keep` rule allows emptying the trash. A removal counts as an entry's newest
    /// version, so a `keep` above 1 keeps the content before it.
    pub(super) fn may_empty_trash(&self) -> bool {
        self.rules.keep.is_none_or(|keep| keep == 1)
    }

    pub(super) fn keeps(&self, row: &VersionRow, successor: Option<&VersionRow>) -> Result<bool> {
        let (branch, id, version) = row.key;
        let first_protected =
            self.protected.get(&branch).and_then(|seqs| seqs.range(row.since..).next());
        if first_protected.is_some_and(|&seq| successor.is_none_or(|next| seq < next.since)) {
            return Ok(true);
        }
        let superseded = successor.map(|next| next.since).or(self.ended.get(&branch).copied());
        if !superseded.map_or(self.rules.age.is_none(), |seq| self.is_old(seq)) {
            return Ok(true);
        }
        // With `keep` at 1 only current versions stay, and `protected` has covered those.
        let Some(keep) = self.rules.keep.filter(|&keep| keep > 1) else { return Ok(false) };
        for head in self.live_heads.iter().filter(|head| head.lineage.covers(branch, row.since)) {
            let displacing = (id, Version(version.0.saturating_add(keep)));
            if head.get(&VERSIONS, &displacing)?.is_none() {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
