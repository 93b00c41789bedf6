//! The day, month or year that a text names.

use jiff::civil::Date;
use jiff::{Span, ToSpan};

use super::{Problem, number};

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const WEEKDAYS: [&str; 7] =
    ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];

/// The parts of a date, gathered in any order.
#[derive(Clone, Default, PartialEq)]
pub(super) struct Parts<'a> {
    numbers: Vec<&'a str>,
    month: Option<i8>,
    weekday: Option<i8>,
    days_from_today: Option<i8>,
    last: bool,
}

impl<'a> Parts<'a> {
    /// Takes a word such as `jan`, `5th` or `2026-01-05`, and says whether it is part of a date.
    pub(super) fn take(&mut self, word: &'a str) -> bool {
        let mut grown = self.clone();
        let mut pieces = word.trim_end_matches('.').split(['-', '/', '.']);
        let taken = pieces.all(|piece| grown.take_piece(piece));
        if taken {
            *self = grown;
        }
        taken
    }

    fn take_piece(&mut self, piece: &'a str) -> bool {
        let among = |names: &[&str]| {
            (1..)
                .zip(names)
                .find_map(|(n, name)| (piece.len() >= 3 && name.starts_with(piece)).then_some(n))
        };
        let digits = ["st", "nd", "rd", "th"]
            .iter()
            .find_map(|end| piece.strip_suffix(end))
            .unwrap_or(piece);
        if !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit()) {
            self.numbers.push(digits);
            return true;
        }
        let (slot, value) = match (piece, among(&MONTHS), among(&WEEKDAYS)) {
            ("last", ..) => return !std::mem::replace(&mut self.last, true),
            ("yesterday", ..) => (&mut self.days_from_today, -1),
            ("today", ..) => (&mut self.days_from_today, 0),
            ("tomorrow", ..) => (&mut self.days_from_today, 1),
            (_, Some(month), _) => (&mut self.month, month),
            (_, _, Some(weekday)) => (&mut self.weekday, weekday),
            _ => return false,
        };
        slot.replace(value).is_none()
    }

    pub(super) fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    /// The first day of the period that the parts name, and the period's length: a day, a month or
    /// a year. With no parts, the period is today.
    pub(super) fn resolve(&self, today: Date) -> Result<(Date, Span), Problem> {
        let written = self.month.is_some() || !self.numbers.is_empty();
        let (first, length) = match (written, self.days_from_today, self.weekday, self.last) {
            (true, None, _, false) => self.written(today)?,
            (false, Some(days), _, false) => (today.checked_add(days.days())?, 1.day()),
            (false, None, None, false) => (today, 1.day()),
            (false, None, Some(weekday), last) => {
                let back = (today.weekday().to_monday_one_offset() - weekday).rem_euclid(7);
                (today.checked_sub(if back == 0 && last { 7 } else { back }.days())?, 1.day())
            }
            _ => return Err(Problem::Unreadable),
        };
        if self.weekday.is_some_and(|weekday| weekday != first.weekday().to_monday_one_offset()) {
            let actual = first.strftime("%A");
            return Err(Problem::Explained(format!(
                "has the wrong weekday: {first} is a {actual}"
            )));
        }
        Ok((first, length))
    }

    fn written(&self, today: Date) -> Result<(Date, Span), Problem> {
        let is_year = |digits: &str| digits.len() == 4;
        let is_short = |digits: &str| digits.len() <= 2;
        let month_of = |year, month| Ok((Date::new(number(year)?, month, 1)?, 1.month()));
        // As in POSIX, the two-digit years 69 to 99 are 1969 to 1999.
        let date = |year: &str, month: Option<i8>, day: &str| {
            let (short, year) = (is_short(year), year.parse::<i16>().ok()?);
            let century = if !short {
                0
            } else if year < 69 {
                2000
            } else {
                1900
            };
            Date::new(century + year, month?, day.parse().ok()?).ok()
        };
        let numeric = |year, month: &str, day| date(year, month.parse().ok(), day);
        let readings = match (self.month, &self.numbers[..]) {
            (None, &[year]) if is_year(year) => {
                return Ok((Date::new(number(year)?, 1, 1)?, 1.year()));
            }
            (None, &[year, month] | &[month, year]) if is_year(year) && is_short(month) => {
                return month_of(year, number(month)?);
            }
            (Some(month), &[year]) if is_year(year) => return month_of(year, month),
            (None, &[all]) if all.len() == 8 => vec![numeric(&all[..4], &all[4..6], &all[6..])],
            (None, &[year, month, day]) if is_year(year) => vec![numeric(year, month, day)],
            (None, &[a, b, year]) if is_year(year) => {
                vec![numeric(year, b, a), numeric(year, a, b)]
            }
            (month @ Some(_), &[year, day] | &[day, year]) if is_year(year) => {
                vec![date(year, month, day)]
            }
            (Some(month), &[day]) => {
                // Leap days can be eight years apart.
                let day = number(day)?;
                let mut dates =
                    (0..=8).filter_map(|back| Date::new(today.year() - back, month, day).ok());
                vec![dates.find(|date| *date <= today)]
            }
            (None, &[a, b, c]) if [a, b, c].into_iter().all(is_short) => {
                return Err(short_year(vec![numeric(c, b, a), numeric(c, a, b), numeric(a, b, c)]));
            }
            (month @ Some(_), &[a, b]) if is_short(a) && is_short(b) => {
                return Err(short_year(vec![date(b, month, a), date(a, month, b)]));
            }
            _ => return Err(Problem::Unreadable),
        };
        match distinct(readings)[..] {
            [] => Err(Problem::OutOfRange),
            [date] => Ok((date, 1.day())),
            ref dates => Err(Problem::Explained(format!("is ambiguous: write {}", choices(dates)))),
        }
    }
}

fn short_year(readings: Vec<Option<Date>>) -> Problem {
    match &distinct(readings)[..] {
        [] => Problem::OutOfRange,
        dates => Problem::Explained(format!(
            "is ambiguous with a two-digit year: write {}",
            choices(dates)
        )),
    }
}

fn distinct(readings: Vec<Option<Date>>) -> Vec<Date> {
    let mut dates: Vec<_> = readings.into_iter().flatten().collect();
    dates.sort();
    dates.dedup();
    dates
}

fn choices(dates: &[Date]) -> String {
    let choice = |date: &Date| format!("`{date}` for {}", date.strftime("%-d %B %Y"));
    dates.iter().map(choice).collect::<Vec<_>>().join(" or ")
}
