//! The `Range` header, as in section 14 of RFC 9110.

use std::ops::Range;

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Wanted {
    /// Also for a header that is invalid or asks for several parts, which a server may ignore.
    Whole,
    Part(Range<u64>),
    Unsatisfiable,
}

pub(super) fn wanted(header: &str, size: u64) -> Wanted {
    let Some((_, list)) =
        header.split_once('=').filter(|(unit, _)| unit.eq_ignore_ascii_case("bytes"))
    else {
        return Wanted::Whole;
    };
    let specs = list.split(',').map(str::trim).filter(|spec| !spec.is_empty());
    let ranges: Option<Vec<_>> = specs.map(|spec| parse(spec, size)).collect();
    let Some(ranges) = ranges.filter(|ranges| !ranges.is_empty()) else { return Wanted::Whole };
    let mut satisfiable = ranges.into_iter().filter(|range| *range != Wanted::Unsatisfiable);
    match (satisfiable.next(), satisfiable.next()) {
        (only, None) => only.unwrap_or(Wanted::Unsatisfiable),
        _ => Wanted::Whole,
    }
}

/// Returns `None` for bad syntax.
fn parse(spec: &str, size: u64) -> Option<Wanted> {
    let number = |text: &str| {
        let is_number = !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
        is_number.then(|| text.parse().unwrap_or(u64::MAX))
    };
    let (first, last) = match spec.split_once('-')? {
        ("", len) if size == 0 && number(len)? > 0 => return Some(Wanted::Whole),
        ("", len) => (size.saturating_sub(number(len)?), u64::MAX),
        (first, "") => (number(first)?, u64::MAX),
        (first, last) => (number(first)?, number(last)?),
    };
    let part = first..last.saturating_add(1).min(size);
    (first <= last).then_some(if first < size { Wanted::Part(part) } else { Wanted::Unsatisfiable })
}

#[cfg(test)]
mod tests {
    use super::Wanted::*;
    use super::*;

    #[test]
    fn each_form_of_range() {
        for (header, expected) in [
            ("bytes=0-0", Part(0..1)),
            ("bytes=2-99", Part(2..10)),
            ("BYTES=7-", Part(7..10)),
            ("bytes=-3", Part(7..10)),
            ("bytes=-30", Part(0..10)),
            ("bytes=0-99999999999999999999999", Part(0..10)),
            ("bytes=50-60, 1-2", Part(1..3)),
            ("bytes=10-", Unsatisfiable),
            ("bytes=-0", Unsatisfiable),
            ("bytes=0-1,4-5", Whole),
            ("bytes=5-2", Whole),
            ("bytes=+1-2", Whole),
            ("bytes=", Whole),
            ("lines=1-2", Whole),
        ] {
            assert_eq!(wanted(header, 10), expected, "{header}");
        }
        assert_eq!([wanted("bytes=-1", 0), wanted("bytes=0-", 0)], [Whole, Unsatisfiable]);
    }

    #[test]
    fn a_part_is_never_empty_or_outside_the_file() {
        let (mut random, mut parts) = (fastrand::Rng::with_seed(1), 0);
        for _ in 0..20_000 {
            let text = (0..random.usize(..8))
                .filter_map(|_| random.choice("0129-, é".chars().collect::<Vec<_>>()));
            let (header, size) = (format!("bytes={}", String::from_iter(text)), random.u64(..20));
            if let Part(range) = wanted(&header, size) {
                assert!(range.start < range.end && range.end <= size, "{header}");
                parts += 1;
            }
        }
        assert!(parts > 100);
    }
}
