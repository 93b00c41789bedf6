//! Keeping a raised mark, such as a footnote's, apart from the word or number before it.

const DIGITS: [char; 10] = ['⁰', '¹', '²', '³', '⁴', '⁵', '⁶', '⁷', '⁸', '⁹'];

/// How to write `raised` after the character `before`. The tokenizer then finds both, and also the
/// two as one word, as in `m²`.
pub(crate) fn after(before: Option<char>, raised: &str) -> String {
    let Some(before) = before.filter(|c| c.is_alphanumeric()) else { return raised.to_owned() };
    let rest = raised.trim_start_matches(|c: char| c.is_ascii_digit());
    let digits =
        raised[..raised.len() - rest.len()].bytes().map(|it| DIGITS[usize::from(it - b'0')]);
    let seam =
        (before.is_alphabetic() && raised.starts_with(char::is_alphabetic)).then_some('\u{200B}');
    digits.chain(seam).chain(rest.chars()).collect()
}

#[cfg(feature = "documents")]
pub(crate) fn is_digit(c: char) -> bool {
    DIGITS.contains(&c)
}
