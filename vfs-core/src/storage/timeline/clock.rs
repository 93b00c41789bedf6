//! Commit times, and finding a commit by date when clocks can be wrong.
//!
//! A commit records what its clock said. As long as those times never decrease, a date is found by
//! binary search. Once a time has decreased, some clock was wrong, and a lookup reads all the times
//! and corrects those that are out of order.

use std::collections::HashMap;
use std::time::Duration;

use vfs_backends::Scan;

use crate::Result;
use crate::base::model::{BranchId, Seq, Time};
use crate::storage::rows::schema::{CHANGES, COMMITS, FIRST_NOTE_PAGE};
use crate::storage::rows::{Session, Writer};

/// Correct clocks can still differ by this much, between machines or across an adjustment.
const SKEW: Duration = Duration::from_secs(5);

/// The row in `changes` that exists once a commit has an earlier time than the one before it.
const TIMES_HAVE_FALLEN: (BranchId, Seq, u32) = (BranchId::MAIN, Seq::ORIGIN, FIRST_NOTE_PAGE);

/// When a pulled commit was first made, and when its parent was.
#[derive(Clone, Copy)]
pub(crate) struct FirstMade {
    pub time: Time,
    pub parent_time: Option<Time>,
}

/// The time to record for the commit that `writer` is making.
pub(crate) fn time_of_next_commit(writer: &mut Writer, pulled: Option<FirstMade>) -> Result<Time> {
    let (now, last) = (Time::now(), writer.state.last_time);
    let is_well_before = |time: Time, other: Time| time < other.minus(SKEW);
    let time = match pulled {
        // If the other vault's clock was wrong, keep its time, so that a lookup corrects it here in
        // the same way as there.
        Some(FirstMade { time, parent_time })
            if is_well_before(now, time)
                || (parent_time == Some(last) && is_well_before(time, last)) =>
        {
            time
        }
        _ if is_well_before(now, last) => now,
        None => now.max(last),
        Some(made) => made.time.min(now).max(last),
    };
    if time < last {
        writer.put(&CHANGES, &TIMES_HAVE_FALLEN, &Vec::new())?;
    }
    Ok(time)
}

/// The last commit that had been made at `time`, or `None` if the vault did not exist yet.
pub(crate) fn last_commit_by(session: &Session, time: Time) -> Result<Option<Seq>> {
    search(session, time, likeliest_times)
}

/// The last commit that was certainly made by `time`, whichever clock was wrong. Use this for
/// operations that cannot be undone, such as a prune.
pub(crate) fn last_commit_surely_by(session: &Session, time: Time) -> Result<Option<Seq>> {
    search(session, time, latest_times)
}

fn search(
    session: &Session,
    time: Time,
    correct: fn(&[Time], ReaderClock) -> Vec<Time>,
) -> Result<Option<Seq>> {
    let (state, now) = (session.state()?, Time::now());
    let mut count = state.last_commit.seq.0.saturating_add(1);
    if state.last_time > now || session.get(&CHANGES, &TIMES_HAVE_FALLEN)?.is_some() {
        let (seqs, stated) = all_times(session)?;
        let corrected = correct(&stated, ReaderClock { now, horizon: now.max(time) });
        let made = corrected.partition_point(|made| *made <= time);
        return Ok(seqs[..made].last().copied());
    }
    let mut made = 0;
    while made < count {
        let middle = made + (count - made) / 2;
        if session.require(&COMMITS, &Seq(middle))?.time <= time {
            made = middle + 1;
        } else {
            count = middle;
        }
    }
    Ok(made.checked_sub(1).map(Seq))
}

fn all_times(session: &Session) -> Result<(Vec<Seq>, Vec<Time>)> {
    let commits = session.range(&COMMITS, Scan::all());
    commits.map(|row| row.map(|(seq, commit)| (seq, commit.time))).collect()
}

/// The times of commits. While they are in order, each is read only when it is asked for.
pub(crate) struct CommitTimes {
    session: Session,
    stated: HashMap<Seq, Time>,
    /// Empty unless some clock is or was wrong.
    corrected: HashMap<Seq, Time>,
    /// Whether some commit has an earlier time than the one before it.
    pub have_fallen: bool,
}

impl CommitTimes {
    pub(crate) fn new(session: &Session) -> Result<Self> {
        let (have_fallen, now) =
            (session.get(&CHANGES, &TIMES_HAVE_FALLEN)?.is_some(), Time::now());
        let (seqs, stated) = match have_fallen || session.state()?.last_time > now {
            true => all_times(session)?,
            false => Default::default(),
        };
        let corrected = likeliest_times(&stated, ReaderClock { now, horizon: now });
        let [stated, corrected] =
            [stated, corrected].map(|times| seqs.iter().copied().zip(times).collect());
        Ok(Self { session: session.clone(), stated, corrected, have_fallen })
    }

    pub(crate) fn are_corrected(&self) -> bool {
        !self.corrected.is_empty()
    }

    /// What the commit's own clock said.
    pub(crate) fn stated(&mut self, seq: Seq) -> Result<Time> {
        if let Some(time) = self.stated.get(&seq) {
            return Ok(*time);
        }
        let time = self.session.require(&COMMITS, &seq)?.time;
        self.stated.insert(seq, time);
        Ok(time)
    }

    /// The time by which [`last_commit_by`] finds the commit. It never falls as the seq grows.
    pub(crate) fn likeliest(&mut self, seq: Seq) -> Result<Time> {
        self.corrected.get(&seq).copied().map_or_else(|| self.stated(seq), Ok)
    }
}

/// The clock of the process that is looking up a date.
#[derive(Clone, Copy)]
struct ReaderClock {
    now: Time,
    /// No commit can have been made later than this.
    horizon: Time,
}

/// Trusts the largest set of `stated` times that are in order. Any other commit counts as made just
/// before the next trusted one.
fn likeliest_times(stated: &[Time], clock: ReaderClock) -> Vec<Time> {
    fill_in(stated, &longest_run_in_order(stated, clock.horizon), clock)
}

/// Trusts every time that is neither in the future nor earlier than a trusted time before it. A
/// clock that is slow now cannot be told from a clock that was fast before, and must not make a
/// commit seem older than it is.
fn latest_times(stated: &[Time], clock: ReaderClock) -> Vec<Time> {
    let mut latest = None;
    let is_trusted = |&time: &Time| {
        let is_trusted = time <= clock.horizon && latest <= Some(time);
        latest = if is_trusted { Some(time) } else { latest };
        is_trusted
    };
    fill_in(stated, &stated.iter().map(is_trusted).collect::<Vec<_>>(), clock)
}

/// Replaces each untrusted time with the next trusted time. Those after the last trusted time are
/// dated from the reader's clock.
fn fill_in(stated: &[Time], trusted: &[bool], clock: ReaderClock) -> Vec<Time> {
    let last_trusted = stated.iter().zip(trusted).rfind(|(_, trusted)| **trusted);
    let mut next = match last_trusted {
        // The reader's own clock is behind, so it cannot date the commits that follow.
        Some((time, _)) if *time > clock.now => Time::new(i64::MAX, 0),
        // Use a time just before now, because a caller that asks for the present read the clock
        // before this function did.
        Some((time, _)) => clock.now.minus(SKEW).max(*time),
        None => clock.now.minus(SKEW),
    };
    let mut times = stated.to_vec();
    for (time, trusted) in times.iter_mut().zip(trusted).rev() {
        next = if *trusted { *time } else { next };
        *time = next;
    }
    times
}

/// Marks a longest non-decreasing subsequence of `times` that ends by `horizon`. A tie goes to the
/// subsequence with the later times.
fn longest_run_in_order(times: &[Time], horizon: Time) -> Vec<bool> {
    // For each length, where the subsequence of that length with the latest first time starts.
    let mut starts: Vec<usize> = Vec::new();
    let mut following = vec![None; times.len()];
    for (at, time) in times.iter().enumerate().rev().filter(|(_, time)| **time <= horizon) {
        let length = starts.partition_point(|&start| times[start] >= *time);
        following[at] = starts[..length].last().copied();
        match starts.get_mut(length) {
            Some(start) => *start = at,
            None => starts.push(at),
        }
    }
    let mut marks = vec![false; times.len()];
    std::iter::successors(starts.last().copied(), |&at| following[at])
        .for_each(|at| marks[at] = true);
    marks
}

#[cfg(test)]
mod tests {
    use super::*;

    const NOW: i64 = 100;

    fn corrected(correct: fn(&[Time], ReaderClock) -> Vec<Time>, stated: &[i64]) -> Vec<i64> {
        let stated: Vec<_> = stated.iter().map(|&seconds| Time::new(seconds, 0)).collect();
        let clock = ReaderClock { now: Time::new(NOW, 0), horizon: Time::new(NOW, 0) };
        correct(&stated, clock).into_iter().map(Time::seconds).collect()
    }

    #[test]
    fn one_wrong_time_moves_no_other() {
        for correct in [likeliest_times, latest_times] {
            for wrong in [-500, 15, 5000] {
                assert_eq!(corrected(correct, &[10, 20, wrong, 30, 40]), [10, 20, 30, 30, 40]);
            }
            assert_eq!(corrected(correct, &[10, 900, 900, 900, 30]), [10, 30, 30, 30, 30]);
            assert_eq!(corrected(correct, &[10, 20, 900]), [10, 20, NOW - 5]);
            assert_eq!(corrected(correct, &[10, 50, 20]), [10, 50, NOW - 5]);
            assert_eq!(corrected(correct, &[900, 20, 30]), [20, 20, 30]);
        }
    }

    #[test]
    fn the_majority_decides_a_date_but_never_ages_a_commit_for_retention() {
        let stated = [10, 50, 60, 11, 12, 13, 70];
        assert_eq!(corrected(likeliest_times, &stated), [10, 11, 11, 11, 12, 13, 70]);
        assert_eq!(corrected(latest_times, &stated), [10, 50, 60, 70, 70, 70, 70]);
    }
}
