//! What each character contributes to a word.

use unicode_normalization::char::{decompose_compatible, is_combining_mark};

/// One part of a folded character.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Part {
    /// A letter or digit that joins its neighbours.
    Letter(char),
    /// An emoji, or a letter of a script whose words are not set apart by spaces.
    Unspaced(char),
    /// A combining mark that is part of the spelling, such as an Indic vowel sign.
    Mark(char),
    /// A character that is ignored: it neither adds to a word nor ends it.
    Skipped,
    Separator,
}

/// Calls `emit` for each part of `c`, in order.
pub(super) fn fold(c: char, mut emit: impl FnMut(Part)) {
    if matches!(c, '\u{4E00}'..='\u{9FFF}' | '\u{AC00}'..='\u{D7A3}') {
        return emit(Part::Unspaced(c));
    }
    if is_skipped(c) {
        return emit(Part::Skipped);
    }
    if is_emoji(c) {
        return emit(Part::Unspaced(c));
    }
    // Symbols are not decomposed, which would join the letters of `™` to the word before it. CJK
    // radicals are the exception, because text copied out of a PDF has them in place of ideographs.
    if !(c.is_alphanumeric() || is_combining_mark(c) || matches!(c, '\u{2E80}'..='\u{2FDF}')) {
        return emit(Part::Separator);
    }
    decompose_compatible(c, |c| {
        if is_skipped(c) {
            emit(Part::Skipped);
        } else if is_combining_mark(c) {
            emit(Part::Mark(c));
        } else if !c.is_alphanumeric() || c == MODIFIER_APOSTROPHE {
            emit(Part::Separator);
        } else if is_unspaced(c) {
            emit(Part::Unspaced(c));
        } else {
            // Folding through upper case makes ß equal to ss, ς to σ, and ı to i.
            let upper = c.to_lowercase().flat_map(char::to_uppercase);
            upper.flat_map(char::to_lowercase).for_each(|c| match plain_spelling(c) {
                Some(plain) => plain.chars().for_each(|c| emit(Part::Letter(c))),
                None => emit(Part::Letter(c)),
            });
        }
    });
}

/// Whether `c` is an emoji or a like symbol. Skin tones are not, so that `👍` finds `👍🏽`.
pub(super) fn is_emoji(c: char) -> bool {
    match c {
        '\u{1F3FB}'..='\u{1F3FF}' => false,
        '\u{231A}'..='\u{231B}'
        | '\u{23E9}'..='\u{23FA}'
        | '\u{2600}'..='\u{27BF}'
        | '\u{2B05}'..='\u{2B55}'
        | '\u{1F000}'..='\u{1FAFF}' => !c.is_alphanumeric(),
        _ => false,
    }
}

/// The ASCII spelling of a letter with a stroke, or of a ligature. Unicode decomposes neither.
fn plain_spelling(c: char) -> Option<&'static str> {
    Some(match c {
        'æ' => "ae",
        'đ' => "d",
        'ħ' => "h",
        'ł' => "l",
        'ø' => "o",
        'œ' => "oe",
        'ŧ' => "t",
        _ => return None,
    })
}

/// Unicode classes this as a letter, but people type it and search for it as `'`.
const MODIFIER_APOSTROPHE: char = '\u{2BC}';

fn is_skipped(c: char) -> bool {
    match c {
        // Soft hyphen, tatweel, zero-width joiner, word joiner.
        '\u{AD}' | '\u{640}' | '\u{200D}' | '\u{2060}' => true,
        // Accents of the Latin, Greek and Cyrillic alphabets, and marks on symbols.
        '\u{300}'..='\u{36F}'
        | '\u{483}'..='\u{489}'
        | '\u{1AB0}'..='\u{1AFF}'
        | '\u{1DC0}'..='\u{1DFF}'
        | '\u{20D0}'..='\u{20FF}'
        | '\u{FE20}'..='\u{FE2F}' => true,
        // Variation selectors.
        '\u{180B}'..='\u{180D}' | '\u{FE00}'..='\u{FE0F}' | '\u{E0100}'..='\u{E01EF}' => true,
        // Hebrew, Arabic and Syriac points, which most writers leave out.
        '\u{591}'..='\u{74A}' | '\u{898}'..='\u{8FF}' | '\u{FB1E}' => is_combining_mark(c),
        _ => false,
    }
}

/// Whether `c` belongs to a script in which each character is a token. Korean is one: it has
/// spaces, but a particle follows its noun without one.
pub(super) fn is_unspaced(c: char) -> bool {
    match c {
        // Thai, Lao, Burmese and Khmer, whose numbers stay whole.
        '\u{E00}'..='\u{EFF}' | '\u{1000}'..='\u{109F}' | '\u{1780}'..='\u{17FF}' => {
            !c.is_numeric()
        }
        // Hangul.
        '\u{1100}'..='\u{11FF}' | '\u{A960}'..='\u{A97F}' | '\u{AC00}'..='\u{D7FF}' => true,
        // Kana, bopomofo, ideographs and Yi.
        '\u{3000}'..='\u{A4CF}'
        | '\u{F900}'..='\u{FAFF}'
        | '\u{1AFF0}'..='\u{1B16F}'
        | '\u{20000}'..='\u{3FFFF}' => true,
        _ => false,
    }
}
