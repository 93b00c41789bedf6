//! Naming a point in a vault's history.

use std::time::Duration;

use jiff::Timestamp;

use super::View;
use super::names::{branch_named, named};
use crate::base::model::{Namespace, Seq, Time};
use crate::storage::rows::Session;
use crate::storage::rows::schema::{COMMITS, SNAPSHOTS};
use crate::storage::timeline::{Lineage, last_commit_by};
use crate::syntax::date::{parse_age, parse_moment};
use crate::{Error, Result};

/// Reads a length of time as people type it: `30d`, `2 weeks`, `1h30m`. A month is 30 days, and a
/// year 365.
pub fn parse_duration(text: &str) -> Result<Duration> {
    Ok(parse_age(text)?)
}

/// Parses a number of bytes, such as `500M` or `1.5GB`. As in coreutils, `K` and `KiB` are 1024, and `KB` is 1000.
pub fn parse_size(text: &str) -> Result<u64> {
    crate::syntax::query::parse_size(text)
        .ok_or_else(|| Error::InvalidInput(format!("`{text}` is not a size, such as 500M or 2G")))
}

/// Whether an age has a lone `m` that the user may have meant as months, as in `12m` or `1y6m`.
/// [`parse_duration`] reads `m` as minutes, so ask the user before deleting anything by such an
/// age.
pub fn may_mean_months(text: &str) -> bool {
    crate::syntax::date::may_mean_months(text)
}

/// A point in a vault's history.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum When {
    /// The current branch, as it was just after the vault made this commit on any branch. A bare
    /// [`Seq`] converts to this. To see what a commit of another branch wrote, use `Commit`.
    AsOf(Seq),
    /// This commit, on whichever branch it was made.
    Commit(Seq),
    /// The current branch, as it was at this time.
    Time(Time),
    /// The point that a snapshot names.
    Snapshot(String),
    /// A branch's head.
    Branch(String),
}

impl From<Seq> for When {
    fn from(seq: Seq) -> Self {
        Self::AsOf(seq)
    }
}

impl From<Time> for When {
    fn from(time: Time) -> Self {
        Self::Time(time)
    }
}

impl View {
    /// The vault at another point. It fails with [`Error::StateDropped`] if a prune by calendar
    /// rules has dropped the state there.
    pub fn at(&self, when: impl Into<When>) -> Result<Self> {
        let session = self.session();
        let made = |seq: Seq| match seq <= session.state()?.last_commit.seq {
            true => Ok(seq),
            false => Err(Error::unknown(Namespace::Commit, seq)),
        };
        match when.into() {
            When::AsOf(seq) => self.as_of(made(seq)?)?.unless_dropped(),
            When::Commit(seq) => self.at_commit(made(seq)?)?.unless_dropped(),
            When::Time(time) => self.as_of(commit_at(session, time)?)?.unless_dropped(),
            When::Snapshot(name) => {
                let (_, snapshot) = named(session, &SNAPSHOTS, Namespace::Snapshot, &name)?;
                self.at_commit(snapshot.seq)
            }
            When::Branch(name) => {
                let lineage = Lineage::head(session, branch_named(session, &name)?)?;
                Ok(Self { is_head: true, ..self.moved_to(lineage) })
            }
        }
    }

    /// Parses a point as people type it: a seq, a snapshot, a branch, or a date such as
    /// `2026-03-01`, `yesterday 17:00` or `2 hours ago`. Seqs, snapshots and branches cannot be
    /// confused, because a name is never a number, and a snapshot and a branch never share one.
    ///
    /// A seq gives [`When::AsOf`], which stays on this view's branch. The command turns that into
    /// [`When::Commit`] unless it was given `--branch`.
    pub fn parse_when(&self, text: &str) -> Result<When> {
        if let Some(seq) = text.parse().ok().filter(|_| !text.starts_with('+')) {
            return Ok(When::AsOf(Seq(seq)));
        }
        let exists = |found: Result<()>| match found {
            Err(Error::Unknown { .. } | Error::InvalidName { .. }) => Ok(false),
            found => found.map(|()| true),
        };
        if exists(named(self.session(), &SNAPSHOTS, Namespace::Snapshot, text).map(drop))? {
            return Ok(When::Snapshot(text.into()));
        } else if exists(branch_named(self.session(), text).map(drop))? {
            return Ok(When::Branch(text.into()));
        }
        let moment = parse_moment(text, Timestamp::now()).map_err(|error| {
            Error::InvalidInput(format!("no seq, snapshot or branch has that name, and {error}"))
        })?;
        Ok(When::Time(Time::of_timestamp(moment)))
    }
}

fn commit_at(session: &Session, time: Time) -> Result<Seq> {
    if let Some(seq) = last_commit_by(session, time)? {
        return Ok(seq);
    }
    let created = session.require(&COMMITS, &Seq::ORIGIN)?.time;
    let message = format!("the vault did not exist at {time}: it was created at {created}");
    Err(Error::InvalidInput(message))
}
