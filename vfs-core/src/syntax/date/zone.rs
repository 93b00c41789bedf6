//! Time zones, and the local times that a change of the clocks makes ambiguous.

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::{AmbiguousOffset, Offset, TimeZone};

use super::Problem;

/// The names that RFC 2822 defines, with their hours from UTC.
const MAIL_ZONES: [(&str, i8); 8] = [
    ("edt", -4),
    ("est", -5),
    ("cdt", -5),
    ("cst", -6),
    ("mdt", -6),
    ("mst", -7),
    ("pdt", -7),
    ("pst", -8),
];

/// Reads `z`, `utc`, `+01:00`, `-0530` or `gmt+1`.
pub(super) fn offset(word: &str) -> Option<Offset> {
    let signed =
        ["utc", "gmt", "ut", "z"].iter().find_map(|name| word.strip_prefix(name)).unwrap_or(word);
    if signed.is_empty() {
        return Some(Offset::UTC);
    }
    let digits = signed.strip_prefix(['+', '-'])?;
    let (hours, minutes) = match digits.split_once(':') {
        Some(parts) => parts,
        None if digits.len() == 4 => digits.split_at_checked(2)?,
        None => (digits, "0"),
    };
    let below = |text: &str, limit| text.parse::<u8>().ok().filter(|&n| n < limit).map(i32::from);
    let seconds = below(hours, 24)? * 3600 + below(minutes, 60)? * 60;
    Offset::from_seconds(if signed.starts_with('-') { -seconds } else { seconds }).ok()
}

/// Reads a name such as `europe/paris`, or an abbreviation such as `cet`.
///
/// Abbreviations are not unique. One that the local zone has used in the year before `near` gets
/// that meaning first.
pub(super) fn named(word: &str, local: &TimeZone, near: Timestamp) -> Option<TimeZone> {
    if word.contains('/') {
        return TimeZone::get(word).ok();
    }
    let seasons =
        (0..5).filter_map(|n| Timestamp::from_second(near.as_second() - n * 7_000_000).ok());
    let mut infos = seasons.map(|time| local.to_offset_info(time));
    let own =
        infos.find(|info| info.abbreviation().eq_ignore_ascii_case(word)).map(|info| info.offset());
    let mail = || Offset::from_hours(MAIL_ZONES.iter().find(|(name, _)| *name == word)?.1).ok();
    own.or_else(mail).map(TimeZone::fixed)
}

/// The one instant at which the clocks of `zone` show `time`.
pub(super) fn instant(zone: &TimeZone, time: DateTime) -> Result<Timestamp, Problem> {
    let (problem, before, after) = match zone.to_ambiguous_timestamp(time).offset() {
        AmbiguousOffset::Unambiguous { offset } => return Ok(offset.to_timestamp(time)?),
        AmbiguousOffset::Gap { before, after } => {
            ("is skipped when the clocks go forward", before, after)
        }
        AmbiguousOffset::Fold { before, after } => {
            ("happens twice as the clocks go back", before, after)
        }
    };
    Err(Problem::Explained(format!("{problem}: write `{time}{before}` or `{time}{after}`")))
}
