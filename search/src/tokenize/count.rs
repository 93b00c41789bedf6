//! How often each span of each word occurs in a text.
//!
//! Most words repeat. So the text is first cut into runs, which are counted as they are written,
//! and only the distinct runs are folded and split.

use std::ops::Range;

use foldhash::{HashMap, HashMapExt};

use super::{MAX_WORD, Words, for_each_number, past_line_end};

/// Distinct terms with their counts, in no set order.
#[derive(Debug, Default)]
pub(crate) struct Counts {
    letters: String,
    /// Each term's bytes in `letters`, and its count.
    terms: Vec<(Range<usize>, u32)>,
    /// About how many words the text has.
    pub(crate) length: usize,
}

impl Counts {
    pub(crate) fn of(text: &str) -> Self {
        // A short run is its own key, as a number, which is quicker to hash and compare than a string.
        let mut short = HashMap::<u128, u32>::with_capacity((text.len() / 32).min(1 << 12));
        let mut long = HashMap::<&str, u32>::new();
        for_each_run(text, |run| match text.as_bytes()[run.start..].first_chunk() {
            Some(bytes) if run.len() < 16 => {
                *short
                    .entry(u128::from_le_bytes(*bytes) & !(u128::MAX << (8 * run.len())))
                    .or_default() += 1;
            }
            _ => *long.entry(&text[run]).or_default() += 1,
        });
        let short =
            Vec::from_iter(short.into_iter().map(|(key, count)| (key.to_le_bytes(), count)));
        let spelled = short.iter().map(|(bytes, count)| {
            let len = 16 - u128::from_le_bytes(*bytes).leading_zeros() as usize / 8;
            (str::from_utf8(&bytes[..len]).unwrap_or_default(), *count)
        });
        let (mut counts, mut words) = (Self::default(), Words::new(""));
        counts.terms.reserve((short.len() + long.len()) * 3 / 2);
        for (run, count) in spelled.chain(long) {
            if is_one_part(run.as_bytes()) {
                let start = counts.letters.len();
                counts.push(run, count);
                counts.letters[start..].make_ascii_lowercase();
                counts.length += count as usize;
                continue;
            }
            words.restart(run, 0);
            while words.advance().is_some() {
                for span in &words.spans {
                    counts.push(&words.folded[span.folded.clone()], count);
                }
                counts.length += count as usize;
            }
        }
        for_each_number(text, |_, term| counts.push(term, 1));
        counts.merged(u32::saturating_add)
    }

    /// Counts tokens as they are, with no parts.
    pub(crate) fn of_tokens<'t>(tokens: impl Iterator<Item = &'t str>) -> Self {
        let mut counts = Self::default();
        tokens.for_each(|token| counts.push(token, 1));
        counts.length = counts.terms.len();
        counts.merged(u32::saturating_add)
    }

    /// Combines two readings of one text: each term keeps its greater count.
    pub(crate) fn union(mut self, other: Self) -> Self {
        other.iter().for_each(|(term, count)| self.push(term, count));
        self.merged(u32::max)
    }

    pub(crate) fn iter(&self) -> impl ExactSizeIterator<Item = (&str, u32)> {
        self.terms.iter().map(|(range, count)| (&self.letters[range.clone()], *count))
    }

    fn push(&mut self, term: &str, count: u32) {
        self.terms.push((self.letters.len()..self.letters.len() + term.len(), count));
        self.letters.push_str(term);
    }

    fn merged(mut self, combine: fn(u32, u32) -> u32) -> Self {
        let mut places = HashMap::with_capacity(self.terms.len());
        let mut terms = Vec::with_capacity(self.terms.len());
        for (range, count) in self.terms {
            let place = *places.entry(&self.letters[range.clone()]).or_insert(terms.len());
            match terms.get_mut(place) {
                Some((_, sum)) => *sum = combine(*sum, count),
                None => terms.push((range, count)),
            }
        }
        drop(places);
        self.terms = terms;
        self
    }
}

/// Whether `run` is one ASCII token that has no parts, as most are.
fn is_one_part(run: &[u8]) -> bool {
    let [first, rest @ ..] = run else { return false };
    run.len() <= MAX_WORD
        && (first.is_ascii_alphabetic() && rest.iter().all(u8::is_ascii_lowercase)
            || run.iter().all(u8::is_ascii_uppercase)
            || *first != b'0' && run.iter().all(u8::is_ascii_digit)
            || run.starts_with(b"0x") && run.iter().all(u8::is_ascii_alphanumeric))
}

/// Cuts `text` at ASCII separators, but never between tokens that [`Words`] may join.
fn for_each_run(text: &str, mut emit: impl FnMut(Range<usize>)) {
    let bytes = text.as_bytes();
    let (mut start, mut is_broken, mut in_run) = (0, false, false);
    for (number, block) in bytes.chunks(64).enumerate() {
        let mask = run_mask(block);
        let mut edges = mask ^ (mask << 1 | u64::from(in_run));
        while edges != 0 {
            let at = number * 64 + edges.trailing_zeros() as usize;
            edges &= edges - 1;
            in_run = !in_run;
            if in_run {
                start = if is_broken { start } else { at };
                continue;
            }
            is_broken = match bytes.get(at) {
                Some(b'\'' | b'-' | b'.') if may_join(bytes, at) => true,
                Some(b'-') => goes_on_below(&text[at + 1..]),
                _ => !bytes[at - 1].is_ascii() && goes_on_below(&text[at..]),
            };
            if !is_broken {
                emit(start..at);
            }
        }
    }
    if in_run {
        emit(start..text.len());
    }
}

/// Whether the mark at `at`, which follows a run, may be that of `O'Brien`, `e-mail` or `U.K.`.
fn may_join(bytes: &[u8], at: usize) -> bool {
    let Some(next) = bytes.get(at + 1) else { return false };
    let is_short = || {
        !bytes[..at].last_chunk::<3>().is_some_and(|it| it.iter().all(u8::is_ascii_alphanumeric))
    };
    match bytes[at] {
        b'.' => next.is_ascii_uppercase() && bytes[at - 1].is_ascii_uppercase() && is_short(),
        mark => (next.is_ascii_alphabetic() || !next.is_ascii()) && (mark == b'\'' || is_short()),
    }
}

fn goes_on_below(rest: &str) -> bool {
    past_line_end(rest).is_some_and(|rest| rest.starts_with(char::is_alphabetic))
}

/// A bit for each of up to 64 bytes, set for a letter, a digit or a byte outside ASCII. It takes no
/// branch for a byte, since a branch predictor cannot learn where words end.
fn run_mask(block: &[u8]) -> u64 {
    let mut flags = [0; 64];
    for (flag, &byte) in flags.iter_mut().zip(block) {
        let is_letter = (byte | 0x20).wrapping_sub(b'a') < 26;
        *flag = u8::from(is_letter | (byte.wrapping_sub(b'0') < 10) | (byte >= 0x80));
    }
    // The product gathers the low bit of each of eight bytes in its top byte.
    let gather =
        |eight: [u8; 8]| u64::from_le_bytes(eight).wrapping_mul(0x0102_0408_1020_4080) >> 56;
    flags.as_chunks().0.iter().rev().fold(0, |mask, &eight| mask << 8 | gather(eight))
}
