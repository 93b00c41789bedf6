use std::time::Duration;

use jiff::Timestamp;
use jiff::tz::TimeZone;

use super::{Period, SyntaxError, parse_age, parse_moment};

/// A Wednesday, three days after central Europe's clocks went forward.
fn now() -> Timestamp {
    "2026-04-01T10:00:00Z".parse().unwrap()
}

fn period(text: &str) -> Result<Period, SyntaxError> {
    Period::parse(text, now(), &TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3").unwrap())
}

#[track_caller]
fn assert_period(text: &str, first: &str, length: Duration) {
    let period = period(text).unwrap();
    assert_eq!(period.first, first.parse().unwrap(), "{text}");
    assert_eq!(period.last, period.first + length - Duration::from_nanos(1), "{text}");
}

#[test]
fn a_time_lasts_for_its_second() {
    for text in [
        "2026-01-05T14:00:00Z",
        "2026-01-05t19:30:00+05:30",
        "2026-01-05T15:00:00+01:00[Europe/Paris]",
        "20260105T140000Z",
        "Mon, 5 Jan 2026 09:00:00 -0500 (EST)",
        "Mon, 05 Jan 2026 06:00:00 PST",
        "Mon Jan 5 16:00:00 2026 +0200",
        "Mon Jan  5 15:00:00 CET 2026",
        "Mon Jan 05 2026 15:00:00 GMT+0100 (Central European Standard Time)",
        "2026-01-05 15:00:00 +0100 CET",
        "2026-01-05 15:00",
        "2026/1/5 14:00 UTC",
        "January 5th, 2026 3pm",
        "3:00\u{202f}P.M. on the 5th of Jan. 2026",
        "@1767621600",
    ] {
        assert_period(text, "2026-01-05T14:00:00Z", Duration::from_secs(1));
    }
    for (text, first) in [
        ("14:30", "2026-04-01T12:30:00Z"),
        ("12am", "2026-03-31T22:00:00Z"),
        ("yesterday at noon", "2026-03-31T10:00:00Z"),
        ("2025-10-26 02:30 CEST", "2025-10-26T00:30:00Z"),
    ] {
        assert_period(text, first, Duration::from_secs(1));
    }
    assert_period("2026-01-05T14:00:00.25Z", "2026-01-05T14:00:00.25Z", Duration::from_millis(10));
}

#[test]
fn a_date_lasts_for_its_local_day() {
    for text in [
        "2025-12-25",
        "2025/12/25",
        "20251225",
        "25/12/2025",
        "12/25/2025",
        "25.12.2025",
        "25-Dec-2025",
        "dec 25",
    ] {
        assert_period(text, "2025-12-24T23:00:00Z", Duration::from_hours(24));
    }
    for (text, first, hours) in [
        ("1.1.2026", "2025-12-31T23:00:00Z", 24),
        ("Yesterday", "2026-03-30T22:00:00Z", 24),
        ("wednesday", "2026-03-31T22:00:00Z", 24),
        ("last wednesday", "2026-03-24T23:00:00Z", 24),
        ("last sunday", "2026-03-28T23:00:00Z", 23),
        ("29 feb", "2024-02-28T23:00:00Z", 24),
        ("2026-01-05 UTC", "2026-01-05T00:00:00Z", 24),
        ("2026-02", "2026-01-31T23:00:00Z", 28 * 24),
        ("February 2026", "2026-01-31T23:00:00Z", 28 * 24),
        ("2025", "2024-12-31T23:00:00Z", 365 * 24),
    ] {
        assert_period(text, first, Duration::from_hours(hours));
    }
}

#[test]
fn relative_times_are_instants() {
    for (text, instant) in [
        ("now", "2026-04-01T10:00:00Z"),
        ("2 hours ago", "2026-04-01T08:00:00Z"),
        ("2.hours.ago", "2026-04-01T08:00:00Z"),
        ("An hour ago", "2026-04-01T09:00:00Z"),
        ("1.5h ago", "2026-04-01T08:30:00Z"),
        ("two days and 5 minutes ago", "2026-03-30T09:55:00Z"),
        ("last week", "2026-03-25T11:00:00Z"),
        ("1 month ago", "2026-03-01T11:00:00Z"),
    ] {
        assert_period(text, instant, Duration::from_nanos(1));
    }
}

#[test]
fn a_moment_is_the_end_of_the_period() {
    let moment = parse_moment("2026-01-05 UTC", now()).unwrap();
    assert_eq!(moment.to_string(), "2026-01-05T23:59:59.999999999Z");
    assert!(parse_moment("2026", now()).is_err());
}

#[test]
fn ambiguity_is_spelled_out() {
    for (text, readings) in [
        ("01/02/2026", "`2026-01-02` for 2 January 2026 or `2026-02-01` for 1 February 2026"),
        ("5.1.2026", "`2026-01-05` for 5 January 2026 or `2026-05-01` for 1 May 2026"),
        ("5 Jan 26", "`2005-01-26` for 26 January 2005 or `2026-01-05` for 5 January 2026"),
        ("12/25/99", "`1999-12-25` for 25 December 1999"),
        ("2026-03-29 02:30", "`2026-03-29T02:30:00+01` or `2026-03-29T02:30:00+02`"),
        ("2025-10-26 02:30", "`2025-10-26T02:30:00+02` or `2025-10-26T02:30:00+01`"),
    ] {
        let message = period(text).unwrap_err().0;
        assert!(message.ends_with(readings), "{message}");
        assert!(readings.split('`').skip(1).step_by(2).all(|reading| period(reading).is_ok()));
    }
}

#[test]
fn nonsense_is_refused() {
    let texts = "|soon|ago|5|last|utc|jan|2026-02-30|2026-13-01|25:00|13pm|14:305|14:30 15:30|14:30 XYZ|\
        Tue 5 Jan 2026|2026-01 14:30|yesterday 2026-01-05|@|@1e9|@99999999999999|99999 years ago|\
        -1 day ago|2026-01-05 +25:00|五月|2011-12-30 Pacific/Apia";
    for text in texts.split('|') {
        assert!(period(text).is_err(), "{text}");
    }
}

#[test]
fn ages_need_units() {
    for (text, minutes) in
        [("30d", 43_200), ("2 weeks", 20_160), ("1h30m", 90), ("1.5 H", 90), ("0s", 0)]
    {
        assert_eq!(parse_age(text), Ok(Duration::from_mins(minutes)), "{text}");
    }
    assert_eq!(parse_age("6 months"), parse_age("180d"));
    assert_eq!(parse_age("1y"), parse_age("365 days"));
    for text in ["", "30", "d", "1h30", "-1d", "6M", "1,5h", ".5h", "1 parsec", "99999999999y"] {
        assert!(parse_age(text).is_err(), "{text}");
    }
}
