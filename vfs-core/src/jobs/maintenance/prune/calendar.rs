//! Choosing the last state of each day, week, month and year.
//!
//! A state's date can be read in two ways, and what either reading chooses is kept:
//!
//! 1. As `--at DATE` reads it now: with wrong clocks corrected, in the present time zone.
//! 2. As it was recorded: by its own clock, in the time zone in which a prune first kept it.
//!
//! They agree unless a clock was wrong or the time zone has changed. The first alone would then
//! drop the only state of a month that has moved by an hour, or all that a slow clock puts in the
//! future.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use jiff::Timestamp;
use jiff::tz::{Offset, TimeZone};

use super::KeepReason;
use crate::Result;
use crate::base::model::{BranchId, Seq, Time};
use crate::open::{Period, RetentionRules};
use crate::read::view::{Holes, States};
use crate::storage::rows::schema::BRANCHES;
use crate::storage::rows::{BranchRecord, Session, Writer};
use crate::storage::timeline::{CommitTimes, Lineage, PruneNote};

/// Added to an offset's seconds, so that it can be stored as an unsigned number.
const OFFSET_BIAS: i64 = 100_000;

/// The states that the calendar rules keep, on all branches.
#[derive(Default)]
pub(super) struct Selection {
    pub states: BTreeMap<Seq, BTreeSet<KeepReason>>,
    /// The same states, each with the branch that it was made on.
    pub points: BTreeSet<(BranchId, Seq)>,
    offsets: BTreeMap<Seq, Offset>,
}

impl Selection {
    /// Each branch has its own periods. Its states are its own commits, and those that it inherits
    /// from removed branches, which have no rules of their own any more.
    pub(super) fn make(session: &Session, rules: &RetentionRules, holes: &Holes) -> Result<Self> {
        let (mut dates, mut selection) = (Dates::new(session)?, Self::default());
        let branches: BTreeMap<_, BranchRecord> =
            session.rows(&BRANCHES, &()).collect::<Result<_>>()?;
        for (&id, branch) in branches.iter().filter(|(_, it)| !it.deleted && !it.tracking) {
            let lineage = Lineage::at(session, id, branch.head.seq)?;
            let is_own =
                |branch| branch == id || branches.get(&branch).is_some_and(|it| it.deleted);
            let layers = lineage.layers().iter().copied();
            let layers = Vec::from_iter(layers.take_while(|layer| is_own(layer.branch)));
            let states = States::new(session, &layers, holes);

            let mut chosen = Vec::new();
            for rule in rules.calendar() {
                chosen.extend(dates.choose_as_read_now(&states, rule)?);
            }
            if chosen.is_empty() {
                continue;
            }
            let candidates = dates.candidates(&states, chosen.iter().map(|(seq, _)| *seq))?;
            for rule in rules.calendar() {
                chosen.extend(dates.choose_as_recorded(&candidates, rule)?);
            }
            for (seq, reason) in chosen {
                selection.states.entry(seq).or_default().insert(reason);
                let layer = layers.iter().rfind(|layer| seq <= layer.seq);
                selection.points.extend(layer.map(|layer| (layer.branch, seq)));
                selection.offsets.insert(seq, dates.recorded_offset(seq)?);
            }
        }
        Ok(selection)
    }

    pub(super) fn write_offsets(&self, writer: &mut Writer) -> Result<()> {
        let biased = |offset: &Offset| (i64::from(offset.seconds()) + OFFSET_BIAS) as u64;
        let pairs = self.offsets.iter().map(|(seq, offset)| (seq.0, biased(offset)));
        PruneNote::Offsets.set(writer, pairs.collect())
    }
}

/// A period's year, month or week, and day. Later periods compare as greater.
type PeriodKey = (i16, i8, i8);

struct Dates {
    times: CommitTimes,
    zone: TimeZone,
    now: Time,
    /// The states that the last prune by calendar kept, with the offsets that dated them.
    earlier: BTreeMap<Seq, Offset>,
}

impl Dates {
    fn new(session: &Session) -> Result<Self> {
        let parse = |(seq, biased): (u64, u64)| {
            let seconds = i32::try_from(i64::try_from(biased).ok()? - OFFSET_BIAS).ok()?;
            Some((Seq(seq), Offset::from_seconds(seconds).ok()?))
        };
        let earlier = PruneNote::Offsets.get(session)?.into_iter().filter_map(parse).collect();
        let (times, zone) = (CommitTimes::new(session)?, TimeZone::system());
        Ok(Self { times, zone, now: Time::now(), earlier })
    }

    /// Reads only a few commits for each period, however many states it has.
    fn choose_as_read_now(
        &mut self,
        states: &States<'_>,
        (period, count): (Period, u64),
    ) -> Result<Vec<(Seq, KeepReason)>> {
        let (mut chosen, mut next) = (Vec::new(), states.last_by(Seq::LATEST)?);
        while let Some(seq) = next {
            chosen.push((seq, KeepReason::Last(period)));
            if chosen.len() as u64 == count {
                return Ok(chosen);
            }
            let key = self.period_now(period, seq)?;
            next = states.last_by(seq.previous())?;
            if let Some(previous) = next
                && self.period_now(period, previous)? >= key
            {
                next = states.last_by(self.last_before(period, key, previous)?)?;
            }
        }
        let is_new = |oldest: &Seq| chosen.last().is_some_and(|(last, _)| last != oldest);
        let oldest = states.first_from(Seq::ORIGIN)?.filter(is_new);
        chosen.extend(oldest.map(|seq| (seq, KeepReason::Oldest(period))));
        Ok(chosen)
    }

    /// The last commit that is in a period before `key`, or else the origin. `inside` is not.
    fn last_before(&mut self, period: Period, key: PeriodKey, mut inside: Seq) -> Result<Seq> {
        let (mut before, mut stride) = (Seq::ORIGIN, 1u64);
        // Strides double until one overshoots, and then the rest is halved.
        while inside.0 - before.0 > 1 {
            let probe = Seq(inside.0 - stride.min((inside.0 - before.0) / 2));
            match self.period_now(period, probe)? < key {
                true => before = probe,
                false => (inside, stride) = (probe, stride.saturating_mul(2)),
            }
        }
        Ok(before)
    }

    /// The states that the second reading may choose, the latest first. While the clocks have been
    /// right, it can differ from the first only on states that were kept before.
    fn candidates(
        &self,
        states: &States<'_>,
        chosen: impl Iterator<Item = Seq>,
    ) -> Result<Vec<Seq>> {
        let mut candidates = BTreeSet::from_iter(chosen);
        if self.times.are_corrected() {
            let mut bound = Seq::LATEST;
            while let Some(seq) = states.last_by(bound)? {
                candidates.insert(seq);
                bound = seq.previous();
            }
        }
        for &seq in self.earlier.keys() {
            if !candidates.contains(&seq) && states.last_by(seq)? == Some(seq) {
                candidates.insert(seq);
            }
        }
        Ok(candidates.into_iter().rev().collect())
    }

    fn choose_as_recorded(
        &mut self,
        candidates: &[Seq],
        (period, mut left): (Period, u64),
    ) -> Result<Vec<(Seq, KeepReason)>> {
        let (mut chosen, mut seen) = (Vec::new(), HashSet::new());
        for &seq in candidates {
            let time = self.times.stated(seq)?;
            let is_last = seen.insert(period_of(period, time, self.recorded_offset(seq)?));
            if is_last && self.times.have_fallen && time > self.now {
                chosen.push((seq, KeepReason::Future));
            } else if is_last && left > 0 {
                chosen.push((seq, KeepReason::Last(period)));
                left -= 1;
            } else if left > 0 && candidates.last() == Some(&seq) {
                chosen.push((seq, KeepReason::Oldest(period)));
            }
        }
        Ok(chosen)
    }

    fn period_now(&mut self, period: Period, seq: Seq) -> Result<PeriodKey> {
        let time = self.times.likeliest(seq)?;
        Ok(period_of(period, time, self.zone.to_offset(timestamp(time))))
    }

    fn recorded_offset(&mut self, seq: Seq) -> Result<Offset> {
        match self.earlier.get(&seq) {
            Some(offset) => Ok(*offset),
            None => Ok(self.zone.to_offset(timestamp(self.times.stated(seq)?))),
        }
    }
}

fn period_of(period: Period, time: Time, offset: Offset) -> PeriodKey {
    let date = offset.to_datetime(timestamp(time)).date();
    match period {
        Period::Day => (date.year(), date.month(), date.day()),
        Period::Week => (date.iso_week_date().year(), date.iso_week_date().week(), 0),
        Period::Month => (date.year(), date.month(), 0),
        Period::Year => (date.year(), 0, 0),
    }
}

fn timestamp(time: Time) -> Timestamp {
    let nearest = if time.seconds() < 0 { Timestamp::MIN } else { Timestamp::MAX };
    Timestamp::from_second(time.seconds()).unwrap_or(nearest)
}
