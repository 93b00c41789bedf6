//! A date, a time of day and a zone, each optional and in any order.

use jiff::Timestamp;
use jiff::civil::{Date, Time};
use jiff::tz::{Offset, TimeZone};

use super::calendar::Parts;
use super::{Period, Problem, cite, clock, zone};

/// Reads lower-case ASCII text.
pub(super) fn parse(text: &str, now: Timestamp, local: &TimeZone) -> Result<Period, Problem> {
    // Mail and JavaScript add the zone's name in parentheses after its offset.
    let commented = text.strip_suffix(')').and_then(|text| text.split_once('('));
    let (text, comment) = commented.map_or((text, None), |(text, comment)| (text, Some(comment)));
    let (clock, rest) = clock::extract(text)?;

    let mut parts = Parts::default();
    let (mut offset, mut name) = (None, None);
    for word in rest.split([' ', ',', '[', ']']) {
        if matches!(word, "" | "at" | "on" | "of" | "the") || parts.take(word) {
            continue;
        }
        let repeated = match zone::offset(word) {
            // `utc +01:00` is one offset in two words.
            Some(given) => offset.replace(given).is_some_and(|earlier| earlier != Offset::UTC),
            None => name.replace(word).is_some(),
        };
        if repeated {
            return Err(Problem::Unreadable);
        }
    }
    if clock.is_none() && parts.is_empty() {
        return Err(Problem::Unreadable);
    }

    let unknown = |name: &str| match clock {
        Some(_) if name.starts_with(|c: char| c.is_ascii_alphabetic()) => {
            Problem::Explained(format!(
                "has {}, which is no known time zone: give an offset like `+01:00` or a name like `Europe/Paris`",
                cite(name)
            ))
        }
        _ => Problem::Unreadable,
    };
    let named =
        |name| zone::named(name, local, now).or_else(|| zone::offset(name).map(TimeZone::fixed));
    let zone = match (offset, name.or(comment)) {
        // Go prints `+0100 CET`, and RFC 9557 has `+01:00[Europe/Paris]`. The offset is enough, so
        // the name is ignored.
        (Some(offset), _) if name.is_none_or(is_zone_like) => TimeZone::fixed(offset),
        (Some(_), _) => return Err(Problem::Unreadable),
        (None, Some(name)) => named(name).ok_or_else(|| unknown(name))?,
        (None, None) => local.clone(),
    };

    let (day, length) = parts.resolve(zone.to_datetime(now).date())?;
    match clock {
        Some(_) if length.get_days() != 1 => Err(Problem::Unreadable),
        Some(clock) => {
            Period::starting(zone::instant(&zone, day.to_datetime(clock.time))?, clock.length)
        }
        None => {
            // Where a clock change takes midnight away, the day starts with its first real instant.
            let start = |day: Date| zone.to_timestamp(day.to_datetime(Time::midnight()));
            let (first, next) = (start(day)?, start(day.checked_add(length)?)?);
            if first == next {
                return Err(Problem::Explained("is a day that its time zone skipped".into()));
            }
            Period::starting(first, next.duration_since(first))
        }
    }
}

fn is_zone_like(word: &str) -> bool {
    word.contains('/') || (word.len() <= 5 && word.bytes().all(|byte| byte.is_ascii_alphabetic()))
}
