//! A state that a prune dropped, and the kept states around it.

use std::fmt;

use jiff::Timestamp;
use jiff::tz::TimeZone;

use super::{Seq, Time};

/// A commit and its time. It prints with the time in the local zone, in a form that reads back as
/// a [`When`](crate::When).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct DatedCommit {
    /// The commit.
    pub seq: Seq,
    /// The time by which a date finds it.
    pub time: Time,
}

/// What [`Error::StateDropped`](crate::Error::StateDropped) says.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct DroppedState {
    /// The commit that made the state that was asked for.
    pub state: DatedCommit,
    /// The nearest earlier state that is whole.
    pub before: Option<DatedCommit>,
    /// The nearest later state that is whole.
    pub after: Option<DatedCommit>,
}

impl fmt::Display for DatedCommit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match Timestamp::from_second(self.time.seconds()) {
            Ok(time) => time.display_with_offset(TimeZone::system().to_offset(time)).fmt(f)?,
            Err(_) => self.time.fmt(f)?,
        }
        write!(f, " (commit {})", self.seq)
    }
}

impl fmt::Display for DroppedState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the state of {} was pruned", self.state)?;
        match (self.before, self.after) {
            (Some(before), Some(after)) => {
                write!(f, ": the nearest kept states are {before} and {after}")
            }
            (Some(before), None) => write!(f, ": the nearest kept state is {before}"),
            (None, Some(after)) => write!(f, ": the oldest kept state is {after}"),
            (None, None) => Ok(()),
        }
    }
}
