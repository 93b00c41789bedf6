//! A set of seqs or versions, stored as ranges.

use std::collections::BTreeMap;
use std::ops::Range;

/// Maps the start of each range to its end. No two ranges overlap or touch.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct RangeSet<T>(BTreeMap<T, T>);

impl<T> Default for RangeSet<T> {
    fn default() -> Self {
        Self(BTreeMap::new())
    }
}

impl<T: Ord + Copy> RangeSet<T> {
    pub(crate) fn insert(&mut self, Range { mut start, mut end }: Range<T>) {
        if start >= end {
            return;
        }
        while let Some((&from, &to)) = self.0.range(..=end).next_back().filter(|it| *it.1 >= start)
        {
            self.0.remove(&from);
            (start, end) = (start.min(from), end.max(to));
        }
        self.0.insert(start, end);
    }

    /// The range that `value` is in.
    pub(crate) fn range_at(&self, value: T) -> Option<Range<T>> {
        let (&start, &end) = self.0.range(..=value).next_back()?;
        (value < end).then_some(start..end)
    }

    pub(crate) fn contains(&self, value: T) -> bool {
        self.range_at(value).is_some()
    }

    pub(crate) fn ranges(&self) -> impl DoubleEndedIterator<Item = Range<T>> {
        self.0.iter().map(|(&start, &end)| start..end)
    }
}

impl<T: Ord + Copy> Extend<Range<T>> for RangeSet<T> {
    fn extend<I: IntoIterator<Item = Range<T>>>(&mut self, ranges: I) {
        ranges.into_iter().for_each(|range| self.insert(range));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_holds_what_was_inserted_in_the_fewest_ranges() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..200 {
            let ranges = Vec::from_iter((0..6).map(|_| rng.u8(..30)..rng.u8(..30)));
            let mut set = RangeSet::default();
            set.extend(ranges.iter().cloned());
            for value in 0..30 {
                assert_eq!(set.contains(value), ranges.iter().any(|it| it.contains(&value)));
            }
            assert!(set.ranges().all(|range| !set.contains(range.end)));
        }
    }
}
