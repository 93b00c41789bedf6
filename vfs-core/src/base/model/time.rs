//! Instants, as file systems keep them.

use std::fmt;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

const NANOS_PER_SECOND: u32 = 1_000_000_000;

/// An instant: signed seconds from 1970 in UTC, plus nanoseconds. It prints as RFC 3339.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Time {
    seconds: Seconds,
    nanos: u32,
}

/// Padding would add a third to a `Time`, and an import holds several for each file.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(from = "i64", into = "i64")]
#[repr(Rust, packed(4))]
struct Seconds(i64);

impl From<i64> for Seconds {
    fn from(seconds: i64) -> Self {
        Self(seconds)
    }
}

impl From<Seconds> for i64 {
    fn from(seconds: Seconds) -> Self {
        seconds.0
    }
}

impl fmt::Debug for Seconds {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(&{ self.0 }, f)
    }
}

impl Time {
    /// The instant `nanos` after `seconds`. Whole seconds in `nanos` carry over.
    pub const fn new(seconds: i64, nanos: u32) -> Self {
        let seconds = seconds.saturating_add((nanos / NANOS_PER_SECOND) as i64);
        Self { seconds: Seconds(seconds), nanos: nanos % NANOS_PER_SECOND }
    }

    /// The system clock's time.
    pub fn now() -> Self {
        SystemTime::now().into()
    }

    /// Whole seconds from 1970, rounded down.
    pub const fn seconds(self) -> i64 {
        self.seconds.0
    }

    /// Nanoseconds after [`seconds`](Self::seconds).
    pub const fn nanos(self) -> u32 {
        self.nanos
    }

    pub(crate) fn minus(self, age: Duration) -> Self {
        Self::from_nanos(self.as_nanos() - age.as_nanos() as i128)
    }

    #[cfg(any(feature = "sync", feature = "workspaces"))]
    pub(crate) fn plus(self, time: Duration) -> Self {
        Self::from_nanos(self.as_nanos() + time.as_nanos() as i128)
    }

    pub(crate) fn of_timestamp(timestamp: Timestamp) -> Self {
        Self::from_nanos(timestamp.as_nanosecond())
    }

    fn as_nanos(self) -> i128 {
        i128::from(self.seconds()) * i128::from(NANOS_PER_SECOND) + i128::from(self.nanos)
    }

    fn from_nanos(nanos: i128) -> Self {
        let second = i128::from(NANOS_PER_SECOND);
        let seconds = nanos.div_euclid(second).clamp(i64::MIN.into(), i64::MAX.into());
        Self { seconds: Seconds(seconds as i64), nanos: nanos.rem_euclid(second) as u32 }
    }
}

impl From<SystemTime> for Time {
    fn from(time: SystemTime) -> Self {
        Self::from_nanos(match time.duration_since(UNIX_EPOCH) {
            Ok(after) => after.as_nanos() as i128,
            Err(before) => -(before.duration().as_nanos() as i128),
        })
    }
}

impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match Timestamp::new(self.seconds(), (self.nanos % NANOS_PER_SECOND) as i32) {
            Ok(timestamp) => timestamp.fmt(f),
            // Outside the years -9999 to 9999.
            Err(_) => write!(f, "@{}.{:09}", self.seconds(), self.nanos),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_before_1970_rounds_its_seconds_down() {
        let time = Time::from(UNIX_EPOCH - Duration::from_millis(1500));
        assert_eq!((time.seconds(), time.nanos()), (-2, 500_000_000));
        assert_eq!(time.to_string(), "1969-12-31T23:59:58.5Z");
    }

    #[test]
    fn the_extremes_print_and_saturate() {
        assert_eq!(Time::new(i64::MAX, 5).to_string(), "@9223372036854775807.000000005");
        assert_eq!(Time::new(i64::MIN, 0).minus(Duration::MAX).seconds(), i64::MIN);
    }
}
