//! Exact comparison of decimal numbers. As floats, the ids 2^53 and 2^53 + 1 would be equal.

use std::cmp::Ordering;

/// The number `sign × 0.digits × 10^exponent`, normalized so that equal values have equal fields.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Decimal {
    sign: i8,
    exponent: i128,
    /// Without leading or trailing zeros.
    digits: String,
}

impl Decimal {
    /// Reads `12`, `-0.50`, `+.5` or `1e-3`. The exponent must fit in 128 bits.
    pub(super) fn parse(text: &str) -> Option<Self> {
        let sign = if text.starts_with('-') { -1 } else { 1 };
        let unsigned = text.strip_prefix(['-', '+']).unwrap_or(text);
        let (mantissa, exponent) = unsigned.split_once(['e', 'E']).unwrap_or((unsigned, "0"));
        let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
        let written = [whole, fraction].concat();
        if written.is_empty() || !written.bytes().all(|byte| byte.is_ascii_digit()) {
            return None;
        }
        let exponent: i128 = exponent.parse().ok()?;
        let significant = written.trim_start_matches('0');
        if significant.is_empty() {
            return Some(Self { sign: 0, exponent: 0, digits: String::new() });
        }
        let exponent = exponent.checked_add(significant.len() as i128 - fraction.len() as i128)?;
        Some(Self { sign, exponent, digits: significant.trim_end_matches('0').to_owned() })
    }
}

impl Ord for Decimal {
    fn cmp(&self, other: &Self) -> Ordering {
        let magnitude = (self.exponent, &self.digits).cmp(&(other.exponent, &other.digits));
        self.sign.cmp(&other.sign).then(if self.sign < 0 { magnitude.reverse() } else { magnitude })
    }
}

impl PartialOrd for Decimal {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

#[cfg(test)]
mod tests {
    use super::Decimal;

    #[test]
    fn orders_by_value() {
        let ascending = "-1e400 -10 -9.5 -0.01 0 1e-400 .5 9 10 9007199254740992 9007199254740993";
        let numbers: Vec<_> = ascending.split(' ').map(|n| Decimal::parse(n).unwrap()).collect();
        assert!(numbers.is_sorted_by(|a, b| a < b));
    }

    #[test]
    fn spellings_of_one_value_are_equal() {
        for (a, b) in [("100", "1E+2"), ("0.10", "1e-1"), ("-0", "0.0e7"), ("007", "+7.")] {
            assert_eq!(Decimal::parse(a).unwrap(), Decimal::parse(b).unwrap());
        }
    }

    #[test]
    fn other_text_is_no_number() {
        for text in ["", "-", ".", "e5", "1e", "1.2.3", "nan", "inf", "0x10", " 1", "--1"] {
            assert_eq!(Decimal::parse(text), None, "{text}");
        }
    }
}
