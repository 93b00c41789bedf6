//! Lengths of time: `30d`, `1h30m`, `2 weeks and a day`.

use std::time::Duration;

use jiff::tz::TimeZone;
use jiff::{Span, Timestamp};

use super::{MAX_LEN, Problem, SyntaxError, cite, number};

const DAY: u64 = 86_400;
const MONTH: u64 = 30 * DAY;
const YEAR: u64 = 365 * DAY;

/// Reads an age. Having no date to count from, it takes a month as 30 days and a year as 365.
pub(crate) fn parse_age(text: &str) -> Result<Duration, SyntaxError> {
    let total = amounts(text).and_then(|amounts| amounts.iter().map(Amount::duration).sum());
    total.map_err(|problem| match problem {
        Problem::Explained(_) => problem.about(text),
        Problem::OutOfRange => SyntaxError(format!("{} is too long an age", cite(text))),
        Problem::Unreadable => SyntaxError(format!(
            "{} is not an age: give a number and a unit, like `30d`, `2 weeks` or `1h30m`",
            cite(text)
        )),
    })
}

/// Whether `text` has the unit `m`, and no hours or seconds beside it to show that it means minutes.
pub(crate) fn may_mean_months(text: &str) -> bool {
    let amounts = amounts(text).unwrap_or_default();
    amounts.iter().any(|amount| amount.is_lone_m)
        && !amounts.iter().any(|amount| amount.unit < DAY && !amount.is_lone_m)
}

/// The instant that long before `now`. Whole days and longer units follow the calendar.
pub(super) fn before(text: &str, now: Timestamp, local: &TimeZone) -> Result<Timestamp, Problem> {
    let mut time = now.to_zoned_datetime(local.clone());
    for amount in amounts(text)? {
        let (span, count) = (Span::new(), i64::from(amount.whole));
        time = match (amount.billionths, amount.unit) {
            (0, YEAR) => time.checked_sub(span.try_years(count)?),
            (0, MONTH) => time.checked_sub(span.try_months(count)?),
            (0, DAY..) => time.checked_sub(span.try_days(count * (amount.unit / DAY) as i64)?),
            _ => time.checked_sub(amount.duration()?),
        }?;
    }
    Ok(time.timestamp())
}

struct Amount {
    whole: u32,
    billionths: u32,
    /// In seconds.
    unit: u64,
    is_lone_m: bool,
}

impl Amount {
    fn duration(&self) -> Result<Duration, Problem> {
        let count = Duration::new(self.whole.into(), self.billionths);
        count.checked_mul(self.unit as u32).ok_or(Problem::OutOfRange)
    }
}

fn amounts(text: &str) -> Result<Vec<Amount>, Problem> {
    if text.len() > MAX_LEN {
        return Err(Problem::Unreadable);
    }
    let is_separator = |c: char| c.is_whitespace() || matches!(c, '.' | ',' | '_');
    let mut amounts = Vec::new();
    let mut rest = text.trim();
    loop {
        let (whole, billionths) = count(&mut rest)?;
        take(&mut rest, is_separator);
        let name = take(&mut rest, |c| c.is_ascii_alphabetic());
        amounts.push(Amount { whole, billionths, unit: unit(name)?, is_lone_m: name == "m" });
        take(&mut rest, is_separator);
        if rest.is_empty() {
            return Ok(amounts);
        }
        rest = rest.strip_prefix("and ").unwrap_or(rest);
    }
}

fn take<'a>(rest: &mut &'a str, wanted: impl Fn(char) -> bool) -> &'a str {
    let (taken, after) = rest.split_at(rest.find(|c| !wanted(c)).unwrap_or(rest.len()));
    *rest = after;
    taken
}

fn count(rest: &mut &str) -> Result<(u32, u32), Problem> {
    const WORDS: [&str; 12] = [
        "one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten", "eleven",
        "twelve",
    ];
    let digits = take(rest, |c| c.is_ascii_digit() || c == '.');
    if digits.starts_with(|c: char| c.is_ascii_digit()) {
        let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
        let whole = whole.parse().map_err(|_| Problem::OutOfRange)?;
        return Ok((whole, number(&format!("{fraction:0<9.9}"))?));
    }
    match take(rest, |c| c.is_ascii_alphabetic()).to_ascii_lowercase().as_str() {
        _ if !digits.is_empty() => Err(Problem::Unreadable),
        "a" | "an" => Ok((1, 0)),
        word => (1..)
            .zip(WORDS)
            .find_map(|(n, name)| (name == word).then_some((n, 0)))
            .ok_or(Problem::Unreadable),
    }
}

fn unit(name: &str) -> Result<u64, Problem> {
    // Other tools read `M` as months. Taking it for minutes could cause a prune that cannot be
    // undone.
    if name == "M" {
        return Err(Problem::Explained("could be minutes or months: write `min` or `mo`".into()));
    }
    Ok(match name.to_ascii_lowercase().as_str() {
        "s" | "sec" | "secs" | "second" | "seconds" => 1,
        "m" | "min" | "mins" | "minute" | "minutes" => 60,
        "h" | "hr" | "hrs" | "hour" | "hours" => 3600,
        "d" | "day" | "days" => DAY,
        "w" | "wk" | "wks" | "week" | "weeks" => 7 * DAY,
        "mo" | "mos" | "month" | "months" => MONTH,
        "y" | "yr" | "yrs" | "year" | "years" => YEAR,
        _ => return Err(Problem::Unreadable),
    })
}
