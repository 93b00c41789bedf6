//! The filters that compare: metadata, sizes and times.

use std::cmp::Ordering;

use jiff::Timestamp;
use jiff::tz::TimeZone;

use super::super::cite;
use super::super::date::Period;
use super::super::decimal::Decimal;
use super::super::glob::{Glob, Symbol, composed, spell};
use super::SyntaxError;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Operator {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

impl Operator {
    /// Longest first, so that `<=` is not read as `<`.
    pub(super) const SPELLINGS: [(&str, Self); 7] = [
        ("==", Self::Equal),
        ("!=", Self::NotEqual),
        ("<=", Self::LessOrEqual),
        (">=", Self::GreaterOrEqual),
        ("=", Self::Equal),
        ("<", Self::Less),
        (">", Self::Greater),
    ];

    fn accepts(self, ordering: Ordering) -> bool {
        match self {
            Self::Equal => ordering.is_eq(),
            Self::NotEqual => ordering.is_ne(),
            Self::Less => ordering.is_lt(),
            Self::LessOrEqual => ordering.is_le(),
            Self::Greater => ordering.is_gt(),
            Self::GreaterOrEqual => ordering.is_ge(),
        }
    }
}

/// A condition on a metadata value: by number if both sides are numbers, otherwise by text.
#[derive(Clone, Debug)]
pub(crate) struct MetaTest {
    operator: Operator,
    operand: Operand,
}

#[derive(Clone, Debug)]
enum Operand {
    Pattern(Glob),
    Value { text: String, number: Option<Decimal> },
}

impl MetaTest {
    pub(super) fn new(operator: Operator, value: &[Symbol]) -> Result<Self, SyntaxError> {
        let stars = value.iter().filter(|symbol| symbol.is('*')).count();
        let operand = match operator {
            _ if stars == 0 => {
                let text = composed(&spell(value)).into_owned();
                Operand::Value { number: Decimal::parse(&text), text }
            }
            Operator::NotEqual if stars == value.len() => {
                let message =
                    "`!=*` matches nothing: write `NOT meta.key=*` for entries without the key";
                return Err(SyntaxError(message.into()));
            }
            Operator::Equal | Operator::NotEqual => Operand::Pattern(Glob::stars(value)?),
            _ => {
                let message = "`*` works only with `=` and `!=`: quote it to compare with a star";
                return Err(SyntaxError(message.into()));
            }
        };
        Ok(Self { operator, operand })
    }

    pub(crate) fn matches(&self, value: &str) -> bool {
        match &self.operand {
            Operand::Pattern(glob) => {
                glob.matches(value.as_bytes()) == (self.operator == Operator::Equal)
            }
            Operand::Value { text, number } => {
                let by_number =
                    number.as_ref().and_then(|number| Some(Decimal::parse(value)?.cmp(number)));
                self.operator
                    .accepts(by_number.unwrap_or_else(|| composed(value).as_ref().cmp(text)))
            }
        }
    }
}

/// A condition on a size in bytes.
#[derive(Clone, Debug)]
pub(crate) struct SizeTest {
    operator: Operator,
    /// The bound is `numerator / denominator`, since `1.1K` is no whole number of bytes.
    numerator: u128,
    denominator: u64,
}

impl SizeTest {
    pub(super) fn new(operator: Operator, text: &str) -> Result<Self, SyntaxError> {
        let (numerator, denominator) = bytes(text).ok_or_else(|| {
            SyntaxError(format!(
                "{} is not a size: write it like `500`, `10K` or `1.5G`",
                cite(text)
            ))
        })?;
        Ok(Self { operator, numerator, denominator })
    }

    pub(crate) fn matches(&self, size: u64) -> bool {
        self.operator
            .accepts((u128::from(size) * u128::from(self.denominator)).cmp(&self.numerator))
    }
}

/// A size such as `512M`, rounded down to whole bytes.
pub(crate) fn parse_size(text: &str) -> Option<u64> {
    bytes(text)
        .and_then(|(numerator, denominator)| (numerator / u128::from(denominator)).try_into().ok())
}

/// Units are those of coreutils: `K` and `KiB` are 1024, `KB` is 1000.
fn bytes(text: &str) -> Option<(u128, u64)> {
    let unit = text.trim_start_matches(|c: char| c.is_ascii_digit() || c == '.');
    let number = &text[..text.len() - unit.len()];
    let scale = match unit.trim().to_ascii_lowercase().as_bytes() {
        [] | [b'b'] => 1,
        [prefix, suffix @ ..] => {
            let base: u128 = match suffix {
                b"" | b"ib" => 1024,
                b"b" => 1000,
                _ => return None,
            };
            base.pow(1 + b"kmgtpe".iter().position(|known| known == prefix)? as u32)
        }
    };
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    let digits: u128 = [whole, fraction].concat().parse().ok()?;
    Some((digits.checked_mul(scale)?, 10u64.checked_pow(fraction.len() as u32)?))
}

/// A condition on a time. A date is a whole day: `>` means after it, `=` within it.
#[derive(Clone, Debug)]
pub(crate) struct TimeTest {
    operator: Operator,
    period: Period,
}

impl TimeTest {
    pub(super) fn new(operator: Operator, text: &str, now: Timestamp) -> Result<Self, SyntaxError> {
        Ok(Self { operator, period: Period::parse(text, now, &TimeZone::system())? })
    }

    /// Whether the time `nanos` after the Unix time `seconds` matches.
    pub(crate) fn matches(&self, seconds: i64, nanos: u32) -> bool {
        let time = i128::from(seconds) * 1_000_000_000 + i128::from(nanos);
        let nearest =
            time.max(self.period.first.as_nanosecond()).min(self.period.last.as_nanosecond());
        self.operator.accepts(time.cmp(&nearest))
    }
}
