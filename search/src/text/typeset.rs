//! Undoing what a typesetter does to words and numbers.

use memchr::{memchr2_iter, memchr3_iter, memmem};

use super::{Replacement, replace};

/// Moves the second half of each hyphenated word up to the first, and drops soft hyphens.
pub(super) fn join_hyphenated(text: &str) -> Option<String> {
    let breaks = memchr::memchr_iter(b'\n', text.as_bytes());
    let joined = replace(text, breaks, |at| {
        let before = text[..at].strip_suffix(['-', '\u{2010}', '\u{AD}'])?;
        let next = text[at + 1..].trim_start_matches(' ');
        let half = &next[..next.find(char::is_whitespace).unwrap_or(next.len())];
        let is_upper = before.ends_with(char::is_uppercase) && !half.contains(char::is_lowercase);
        // In `pre-\nand post-war`, the hyphen stands for a half that is left out.
        let is_word = before.ends_with(char::is_alphabetic)
            && half.starts_with(if is_upper { char::is_uppercase } else { char::is_lowercase })
            && !matches!(half, "and" | "or" | "und" | "oder" | "bzw.");
        let rest = next[half.len()..].trim_start_matches(' ');
        Replacement::new(before.len()..text.len() - rest.len(), format!("{half}\n"))
            .filter(|_| is_word)
    });
    let text = joined.as_deref().unwrap_or(text);
    let soft_hyphens = memmem::find_iter(text.as_bytes(), "\u{AD}");
    replace(text, soft_hyphens, |at| Replacement::new(at..at + 2, "")).or(joined)
}

/// Completes a word that is hyphenated at the end of a page, where a footer, footnotes and a header
/// can stand between its halves. The second half is taken to start the next page's first line in
/// lower case.
pub(super) fn join_across_pages(text: &str) -> Option<String> {
    /// How many lines are looked at on each side of the break.
    const REACH: usize = 12;

    let mut pages = text.split('\u{C}').peekable();
    replace(text, memchr::memchr_iter(0xC, text.as_bytes()), |at| {
        // A replacement ends before its form feed, so each form feed comes here.
        let (page, next) = (pages.next()?, pages.peek()?);
        let mut lines = next.lines().take(REACH).map(str::trim_start);
        let half = lines.find(|line| line.starts_with(char::is_lowercase))?;
        let half = half.split(|c: char| !c.is_alphabetic()).next()?;
        page.rmatch_indices('\n').take(REACH).find_map(|(end, _)| {
            let line = page[..end].trim_end_matches([' ', '\r']);
            let before = line.strip_suffix(['-', '\u{2010}', '\u{AD}'])?;
            let is_open = before.ends_with(char::is_alphabetic)
                && !page[end + 1..].trim_start_matches(' ').starts_with(char::is_lowercase);
            let start = at - page.len();
            is_open.then(|| {
                Replacement::new(start + before.len()..start + line.len(), half.to_owned())
            })?
        })
    })
}

/// Closes up a word of four or more letters that is set `S P A C E D`, as headings and form fields are.
pub(super) fn close_up(text: &str) -> Option<String> {
    let is_cased = |c: char| c.is_uppercase() || c.is_lowercase();
    replace(text, memchr::memchr_iter(b' ', text.as_bytes()), |at| {
        let before = text[..at].strip_suffix(is_cased)?;
        if before.ends_with(char::is_alphanumeric) {
            return None;
        }
        let (mut rest, mut letters) = (&text[at..], 1);
        while let Some(after) = rest.strip_prefix(' ').and_then(|it| it.strip_prefix(is_cased))
            && !after.starts_with(char::is_alphanumeric)
        {
            (rest, letters) = (after, letters + 1);
        }
        let word = before.len()..text.len() - rest.len();
        (letters >= 4).then(|| Replacement::new(word.clone(), text[word].replace(' ', "")))?
    })
}

/// Drops the separators of thousands, so that `1234.50` finds `1,234.50` and `1234,50` finds
/// `1 234,50`. Unless `is_prose`, it does so only in a number that has two decimals, since in source
/// code `1,234` is two numbers.
pub(crate) fn ungroup_digits(text: &str, is_prose: bool) -> Option<String> {
    const MARKS: [char; 7] = [',', '.', '\'', '’', ' ', '\u{A0}', '\u{202F}'];

    let bytes = text.as_bytes();
    let digits_from =
        |at: usize| bytes[at..].iter().take(4).take_while(|it| it.is_ascii_digit()).count();
    let digits_before =
        |at: usize| bytes[..at].iter().rev().take(4).take_while(|it| it.is_ascii_digit()).count();
    let amounts = replace(text, memchr2_iter(b',', b'.', bytes), |at| {
        if !bytes.get(at + 1)?.is_ascii_digit() || digits_from(at + 1) != 2 {
            return None;
        }
        let (mut start, mut groups) = (at, 0);
        while groups < 6
            && digits_before(start) == 3
            && let Some(before) = text[..start - 3].strip_suffix(MARKS)
            && bytes[before.len()] != bytes[at]
            && (1..=3).contains(&digits_before(before.len()))
        {
            (start, groups) = (before.len(), groups + 1);
        }
        (groups > 0).then(|| Replacement::new(start..at, text[start..at].replace(MARKS, "")))?
    });
    if !is_prose {
        return amounts;
    }
    let text = amounts.as_deref().unwrap_or(text);
    let whole_numbers = replace(text, memchr3_iter(b',', b'.', b'\'', text.as_bytes()), |at| {
        let digits = |bytes: &mut dyn Iterator<Item = u8>| {
            bytes.take(4).take_while(u8::is_ascii_digit).count()
        };
        let is_separator = (1..=3).contains(&digits(&mut text[..at].bytes().rev()))
            && digits(&mut text[at + 1..].bytes()) == 3;
        Replacement::new(at..at + 1, "").filter(|_| is_separator)
    });
    whole_numbers.or(amounts)
}
