//! Dates, times and ages as people type them. Ambiguous text is refused, and the error shows each
//! reading.
//!
//! jiff does the calendar arithmetic. The parsing is our own, because the crates that read such
//! text silently pick one reading.

mod absolute;
mod age;
mod calendar;
mod clock;
#[cfg(test)]
mod tests;
mod zone;

use jiff::tz::TimeZone;
use jiff::{SignedDuration, Timestamp};

use super::{SyntaxError, cite};
pub(crate) use age::{may_mean_months, parse_age};

/// Longer than any date. It bounds the work, and the numbers that an age can add up to.
const MAX_LEN: usize = 200;

/// The last instant that `text` names. For a date that is the end of the day, and for a time it is
/// the end of that second.
///
/// The system's time zone applies unless the text gives one.
pub(crate) fn parse_moment(text: &str, now: Timestamp) -> Result<Timestamp, SyntaxError> {
    // A short number in this place is more likely a mistyped seq than a year.
    if text.trim().parse::<u16>().is_ok() {
        return Err(Problem::Unreadable.about(text));
    }
    Ok(Period::parse(text, now, &TimeZone::system())?.last)
}

/// The instants that a text names, both ends included.
#[derive(Clone, Copy, Debug)]
pub(super) struct Period {
    pub(super) first: Timestamp,
    pub(super) last: Timestamp,
}

impl Period {
    pub(super) fn parse(text: &str, now: Timestamp, local: &TimeZone) -> Result<Self, SyntaxError> {
        Self::read(text, now, local).map_err(|problem| problem.about(text))
    }

    fn read(text: &str, now: Timestamp, local: &TimeZone) -> Result<Self, Problem> {
        if text.len() > MAX_LEN {
            return Err(Problem::Unreadable);
        }
        let spaced = text.split_whitespace().collect::<Vec<_>>().join(" ");
        let text = spaced.to_ascii_lowercase();
        let instant = if !text.is_ascii() {
            return Err(Problem::Unreadable);
        } else if let Some(seconds) = text.strip_prefix('@') {
            return Self::unix(seconds);
        } else if text == "now" {
            now
        } else if text.ends_with("ago") && !text.contains('/') {
            age::before(&spaced[..spaced.len() - "ago".len()], now, local)?
        } else if let Some(unit @ ("hour" | "week" | "month" | "year")) = text.strip_prefix("last ")
        {
            age::before(&format!("1 {unit}"), now, local)?
        } else {
            return absolute::parse(&text, now, local);
        };
        Ok(Self { first: instant, last: instant })
    }

    fn unix(text: &str) -> Result<Self, Problem> {
        let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
        let (nanos, length) = clock::fraction(fraction)?;
        let nanos = if whole.starts_with('-') { -nanos } else { nanos };
        Self::starting(Timestamp::new(number(whole)?, nanos)?, length)
    }

    fn starting(first: Timestamp, length: SignedDuration) -> Result<Self, Problem> {
        Ok(Self { first, last: first.checked_add(length - SignedDuration::from_nanos(1))? })
    }
}

/// Why a text names no time.
enum Problem {
    Unreadable,
    OutOfRange,
    /// The rest of an error message that starts with the quoted text, such as "is ambiguous: ...".
    Explained(String),
}

impl Problem {
    fn about(self, text: &str) -> SyntaxError {
        let problem = match &self {
            Self::Unreadable => {
                "is not a date or time: write it like `2026-01-05`, `2026-01-05 14:30`, `yesterday` or `2 hours ago`"
            }
            Self::OutOfRange => "is not a date or time that exists: a number in it is out of range",
            Self::Explained(problem) => problem,
        };
        SyntaxError(format!("{} {problem}", cite(text)))
    }
}

impl From<jiff::Error> for Problem {
    fn from(_: jiff::Error) -> Self {
        Self::OutOfRange
    }
}

fn number<T: std::str::FromStr>(digits: &str) -> Result<T, Problem> {
    digits.parse().map_err(|_| Problem::Unreadable)
}
