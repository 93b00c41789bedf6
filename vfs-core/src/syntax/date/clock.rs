//! The time of day in a text.

use std::sync::LazyLock;

use jiff::SignedDuration;
use jiff::civil::Time;
use regex::Regex;

use super::{Problem, number};

static CLOCK: LazyLock<Regex> = LazyLock::new(|| {
    let pattern = r"(?x-u)
        (?<lead> ^ | [\ ,] | \d[t_] )
        (?<hour> \d\d? )
        (?: :(?<minute> \d\d ) (?: :(?<second> \d\d ) (?: [.,](?<fraction> \d+ ) )? )? )?
        (?: \ ?(?<half> [ap] )\.?m\b\.? )?";
    Regex::new(pattern).expect("the pattern is constant")
});

/// ISO 8601's form without separators: `20260105t143000`.
static BASIC: LazyLock<Regex> = LazyLock::new(|| {
    Regex::new(r"(?-u)^(\d{8})t(\d\d)(\d\d)(\d\d)").expect("the pattern is constant")
});

pub(super) struct Clock {
    pub(super) time: Time,
    /// The precision of the time: a second, or less if a fraction was given.
    pub(super) length: SignedDuration,
}

/// Splits lower-case text into its time of day, if it has one, and the rest.
pub(super) fn extract(text: &str) -> Result<(Option<Clock>, String), Problem> {
    let text =
        BASIC.replace(text, "$1 $2:$3:$4").replace("midnight", "0:00").replace("noon", "12:00");
    let mut candidates = CLOCK.captures_iter(&text);
    let Some(found) = candidates.find(|c| c.name("minute").or(c.name("half")).is_some()) else {
        return Ok((None, text.clone()));
    };
    let part = |name| found.name(name).map(|part| part.as_str());
    let field = |name| part(name).map_or(Ok(0), number::<i8>);
    let hour = match (field("hour")?, part("half")) {
        (hour, None) => hour,
        (hour @ 1..=12, Some(half)) => hour % 12 + if half == "p" { 12 } else { 0 },
        _ => return Err(Problem::OutOfRange),
    };
    // Unix time has no leap seconds.
    let second = if field("second")? == 60 { 59 } else { field("second")? };
    let (nanos, length) = fraction(part("fraction").unwrap_or(""))?;
    let time = Time::new(hour, field("minute")?, second, nanos)?;

    let whole = found.get_match();
    let (before, after) = (&text[..whole.start()], &text[whole.end()..]);
    if after.starts_with(|c: char| c.is_ascii_digit()) {
        return Err(Problem::Unreadable);
    }
    let end_of_date = found["lead"].trim_end_matches(['t', '_']);
    Ok((Some(Clock { time, length }), format!("{before}{end_of_date} {after}")))
}

/// Reads the digits after a decimal point. Returns their value in nanoseconds, and the precision of
/// the last digit.
pub(super) fn fraction(digits: &str) -> Result<(i32, SignedDuration), Problem> {
    if !digits.bytes().all(|byte| byte.is_ascii_digit()) {
        return Err(Problem::Unreadable);
    }
    let length = SignedDuration::from_nanos(10i64.pow(9 - digits.len().min(9) as u32));
    Ok((number(&format!("{digits:0<9.9}"))?, length))
}
