//! Dates and times that are written with no separators, as calendars, cameras and backups do.

use memchr::memmem;

use super::{Replacement, replace};

/// Spells `20250617T083000`, `20250617_0830`, `20250617083000` and `20250617` with their separators.
pub(super) fn separate(text: &str) -> Option<String> {
    ["19", "20"].into_iter().fold(None, |done: Option<String>, century| {
        let text = done.as_deref().unwrap_or(text);
        replace(text, memmem::find_iter(text.as_bytes(), century), |at| timestamp(text, at))
            .or(done)
    })
}

fn timestamp(text: &str, at: usize) -> Option<Replacement> {
    let before = &text.as_bytes()[..at];
    if matches!(before, [.., b'0'..=b'9'] | [.., b'0'..=b'9', b'.']) {
        return None;
    }
    let (date, joined) = digits(&text[at..]).split_at_checked(8)?;
    let (year, month, day) = (&date[..4], &date[4..6], &date[6..]);
    if !("01"..="12").contains(&month) || !("01"..="31").contains(&day) {
        return None;
    }
    let (spelled, rest) = (format!("{year}-{month}-{day}"), &text[at + 8..]);
    let clock = rest.strip_prefix(['T', '_', '-']).unwrap_or(rest);
    match time(digits(clock)) {
        Some(time) => {
            let end = text.len() - clock.len() + digits(clock).len();
            Replacement::new(at..end, format!("{spelled}T{time}"))
        }
        // `INV20240117` is a reference number.
        None if !joined.is_empty() || before.last().is_some_and(u8::is_ascii_alphabetic) => None,
        None => Replacement::new(at..at + 8, spelled),
    }
}

/// `0830`, `083000` or `083000123` with its separators.
fn time(digits: &str) -> Option<String> {
    let (hour, minute) = (digits.get(..2)?, digits.get(2..4)?);
    let seconds = match digits.len() {
        4 => String::new(),
        6 => format!(":{}", &digits[4..]),
        9 => format!(":{}.{}", &digits[4..6], &digits[6..]),
        _ => return None,
    };
    (hour < "24" && minute < "60").then(|| format!("{hour}:{minute}{seconds}"))
}

/// The digits that `text` starts with, or more of them than a timestamp has.
fn digits(text: &str) -> &str {
    &text[..text.bytes().take(18).take_while(u8::is_ascii_digit).count()]
}
