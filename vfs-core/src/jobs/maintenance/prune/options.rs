//! What a prune is asked, and what it answers.

use std::fmt;
use std::time::Duration;

use crate::base::model::{Seq, Time};
use crate::open::{Period, RetentionRules};
use crate::write::transaction::Receipt;

/// What to prune. With several rules, a version is dropped only if none of them keeps it. With no
/// rule, the vault's `retention` settings apply.
#[derive(Debug, Default, Clone)]
pub struct PruneOptions {
    pub(super) rules: RetentionRules,
    pub(super) dry_run: bool,
}

impl PruneOptions {
    /// The vault's own rules.
    pub fn new() -> Self {
        Self::default()
    }

    /// Keeps each file's newest versions. A deletion counts as one, so 1 also empties the trash.
    #[must_use]
    pub fn keep(mut self, versions: u64) -> Self {
        self.rules.keep = Some(versions);
        self
    }

    /// Keeps each version that was current at any time within this age, so that every read of that
    /// recent past still works.
    #[must_use]
    pub fn older_than(mut self, age: Duration) -> Self {
        self.rules.older_than = Some(age);
        self
    }

    /// Keeps each branch's whole tree as it was at the end of each of the last `count` such periods
    /// in which it changed, in local time. If there are fewer, its oldest state stays too. A count
    /// of 0 turns the rule off, and [`u64::MAX`] keeps every period.
    ///
    /// After a prune with such a rule, opening a state that has lost content fails with
    /// [`Error::StateDropped`](crate::Error::StateDropped).
    #[must_use]
    pub fn keep_periods(mut self, period: Period, count: u64) -> Self {
        self.rules.periods[period as usize] = Some(count);
        self
    }

    /// Only reports what would be dropped, without blocking writers.
    #[must_use]
    pub fn dry_run(mut self, dry_run: bool) -> Self {
        self.dry_run = dry_run;
        self
    }
}

/// What a prune dropped. The space comes back with the next `gc`.
#[derive(Debug, Default, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct PruneReport {
    /// The commit, if anything was dropped.
    pub receipt: Receipt,
    /// The number of versions.
    pub versions: u64,
    /// The total size of those versions, before deduplication and compression.
    pub bytes: u64,
    /// The entries taken out of the trash.
    pub trashed: u64,
    /// The time that `older_than` resolved to. Every version that was current since then was kept.
    pub cutoff: Option<Time>,
    /// The states that calendar rules, branches and snapshots keep whole, the oldest first. It is
    /// empty if there was no calendar rule.
    pub kept: Vec<KeptState>,
}

/// A tree that a prune keeps whole.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct KeptState {
    /// The commit that made it.
    pub seq: Seq,
    /// That commit's time.
    pub time: Time,
    /// The branch that the commit was made on.
    pub branch: String,
    /// Every reason to keep it.
    pub reasons: Vec<KeepReason>,
}

/// Why a prune keeps a state. It prints as in `monthly`, `oldest yearly` or `snapshot taxes`.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum KeepReason {
    /// It is the last state of such a period.
    Last(Period),
    /// It is the oldest state, and there are fewer such periods than the rule asks for.
    Oldest(Period),
    /// It is dated after the present, so some clock is or was wrong. It counts for no rule.
    Future,
    /// This branch is at it.
    Head(String),
    /// This snapshot names it.
    Snapshot(String),
    /// This branch forked from it.
    Fork(String),
    /// Two branches last met at it.
    MergeBase,
}

impl KeepReason {
    /// Its name in JSON: `last`, `oldest`, `future`, `head`, `snapshot`, `fork` or `merge-base`.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Last(_) => "last",
            Self::Oldest(_) => "oldest",
            Self::Future => "future",
            Self::Head(_) => "head",
            Self::Snapshot(_) => "snapshot",
            Self::Fork(_) => "fork",
            Self::MergeBase => "merge-base",
        }
    }

    /// The name of the period, the branch or the snapshot that it is about.
    pub fn subject(&self) -> Option<&str> {
        match self {
            Self::Last(period) | Self::Oldest(period) => Some(period.name()),
            Self::Head(name) | Self::Snapshot(name) | Self::Fork(name) => Some(name),
            Self::Future | Self::MergeBase => None,
        }
    }
}

impl fmt::Display for KeepReason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Last(period) => f.write_str(period.name()),
            Self::Oldest(period) => write!(f, "oldest {}", period.name()),
            Self::Future => f.write_str("future"),
            Self::Head(branch) => write!(f, "head of {branch}"),
            Self::Snapshot(name) => write!(f, "snapshot {name}"),
            Self::Fork(branch) => write!(f, "fork of {branch}"),
            Self::MergeBase => f.write_str("merge base"),
        }
    }
}
