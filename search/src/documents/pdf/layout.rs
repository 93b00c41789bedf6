//! Joining placed glyphs into words and lines.
//!
//! Glyphs are taken in the order in which they are drawn. That is the order of reading in nearly all
//! documents, and keeps the columns of a page apart. All distances here are in ems.

use hayro_font::kurbo::{Point, Vec2};
use unicode_normalization::UnicodeNormalization;

use crate::text::superscript;

/// A wider gap than this is a space. Kerning stays below it, and the spaces of a tight line above.
const SPACE: f64 = 0.11;
/// The widest gap that can lie between the letters of a spread word.
const MAX_SPREAD: f64 = 0.4;
/// A glyph further than this off the baseline starts a line. A superscript is nearer.
const OFF_LINE: f64 = 0.6;
/// So does a glyph that is this far back.
const BACK: f64 = 2.5;
/// A raised glyph that is smaller than this is a superscript.
const SUPERSCRIPT: f64 = 0.85;
/// Kana that are smaller than this, just off the line, say how its ideographs are read.
const RUBY: f64 = 0.62;

/// Where a glyph lies on the page.
#[derive(Debug, Clone, Copy)]
pub(super) struct Placement {
    pub(super) start: Point,
    pub(super) end: Point,
    /// The direction of writing, as a unit vector.
    pub(super) direction: Vec2,
    /// The size of its font on the page.
    pub(super) em: f64,
}

struct Letter {
    c: char,
    /// The distance from the end of the letter before.
    gap: f64,
}

#[derive(Default)]
pub(super) struct Layout {
    text: String,
    line: Vec<Letter>,
    /// The readings that are drawn between the line's letters. They become a line after it.
    ruby: String,
    last: Option<Placement>,
    /// Whether the line's right-to-left letters are drawn from the right, and need no reversing.
    is_in_reading_order: bool,
}

impl Layout {
    pub(super) fn add(&mut self, text: &str, place: Placement) {
        match self.letter_below(text, place) {
            Some(before) => self.add_glyph(&superscript::after(Some(before), text), place),
            None => self.add_glyph(text, place),
        }
    }

    /// If the glyph is a superscript that touches the last letter, that letter.
    fn letter_below(&self, text: &str, place: Placement) -> Option<char> {
        let (last, before) = (self.last?, self.line.last()?.c);
        let step = (place.start - last.end) / last.em;
        let (rise, gap) = (last.direction.cross(step), step.dot(last.direction));
        let starts = place.em < SUPERSCRIPT * last.em && (0.2..OFF_LINE).contains(&rise);
        let goes_on = superscript::is_digit(before) && rise.abs() < 0.05 && place.em == last.em;
        let is_kana = text.starts_with(|c| matches!(c, '\u{3041}'..='\u{30FF}'));
        ((starts || goes_on) && gap.abs() < SPACE && !is_kana).then_some(before)
    }

    fn add_glyph(&mut self, text: &str, place: Placement) {
        let mut chars = text.chars();
        let Some(first) = chars.next() else { return };
        let mut gap = 0.0;
        if let Some(last) = self.last {
            let (step, em) = (place.start - last.end, place.em.max(last.em));
            let off_line = step.cross(last.direction).abs() / em;
            gap = step.dot(last.direction) / em;
            if gap < 0.0 && off_line < 1.0 && self.overprint(first, last, place) {
                return self.line.extend(chars.map(|c| Letter { c, gap: 0.0 }));
            }
            let is_kana = matches!(first, '\u{3041}'..='\u{30FF}');
            if is_kana
                && place.em < RUBY * last.em
                && (0.5..1.5).contains(&off_line)
                && gap.abs() < 8.0
            {
                return self.ruby.push_str(text);
            }
            if off_line > OFF_LINE || gap < -BACK || place.direction.dot(last.direction) < 0.9 {
                self.end_line();
            } else if is_right_to_left(first) && place.start != place.end && gap < -0.6 {
                // It is drawn in the order of reading, to the left of the last.
                gap = (last.start - place.end).dot(last.direction) / em;
                self.is_in_reading_order = true;
            }
        }
        self.line.push(Letter { c: first, gap });
        let rest = self.line.len();
        self.line.extend(chars.map(|c| Letter { c, gap: 0.0 }));
        if is_right_to_left(first) && !self.is_in_reading_order {
            // The letters of a ligature come in the order of reading, and the line will be reversed.
            self.line[rest - 1..].reverse();
            self.line[rest - 1..].iter_mut().for_each(|letter| letter.gap = 0.0);
            self.line[rest - 1].gap = gap;
        }
        self.last = Some(place);
    }

    /// Takes `c` if it is drawn over the last glyph: again to look bold, or as a letter and its accent.
    fn overprint(&mut self, c: char, last: Placement, place: Placement) -> bool {
        let Some(letter) = self.line.last_mut() else { return false };
        let width = last.start.distance(last.end);
        let middle = |it: Placement| it.start.midpoint(it.end);
        let shift = (middle(place) - middle(last)).dot(last.direction).abs();
        if c == letter.c && place.start.distance(last.start) < 0.1 * place.em.min(2.0 * width) {
            return true;
        }
        if shift > 0.25 * place.em.max(last.em) {
            return false;
        }
        let dotted = |c| if c == 'ı' { 'i' } else { c };
        let accent = match (combining(letter.c), combining(c)) {
            (Some(accent), None) if c.is_alphabetic() => {
                // The accent was centred, so the letter starts further back or further on.
                letter.gap += (place.start - last.start).dot(last.direction) / place.em;
                (letter.c, self.last) = (dotted(c), Some(place));
                accent
            }
            (None, Some(accent)) if letter.c.is_alphabetic() => {
                letter.c = dotted(letter.c);
                accent
            }
            _ => return false,
        };
        self.line.push(Letter { c: accent, gap: 0.0 });
        true
    }

    pub(super) fn end_line(&mut self) {
        self.write_line();
        if !self.ruby.is_empty() {
            self.text.extend(self.ruby.drain(..).chain(['\n']));
        }
    }

    fn write_line(&mut self) {
        let (space, mut words) = (self.space(), String::new());
        for Letter { c, gap } in self.line.drain(..) {
            let is_tight = gap < 0.5 && is_ideographic(c) && words.ends_with(is_ideographic);
            let is_apart = gap > space && !is_tight || gap < -1.0;
            if (is_apart || c == ' ') && !words.is_empty() && !words.ends_with(' ') {
                words.push(' ');
            }
            if c != ' ' {
                words.push(c);
            }
        }
        self.last = None;
        let is_in_reading_order = std::mem::take(&mut self.is_in_reading_order);
        let words = match words.trim_end() {
            "" => return,
            words if words.is_ascii() => return self.text.extend([words, "\n"]),
            words if is_in_reading_order => words.to_owned(),
            words => in_reading_order(words),
        };
        self.text.extend(words.nfc().chain(['\n']));
    }

    /// The least gap that is a space in this line. It is wider where the letters are spread evenly,
    /// as in a heading.
    fn space(&self) -> f64 {
        let letters = self
            .line
            .windows(2)
            .filter(|pair| pair.iter().all(|it| it.c.is_alphabetic() && !is_ideographic(it.c)));
        let gaps = letters.map(|pair| pair[1].gap);
        if gaps.clone().filter(|gap| (0.05..MAX_SPREAD).contains(gap)).count() * 3
            < gaps.clone().count().max(3) * 2
        {
            return SPACE;
        }
        let mut gaps: Vec<_> = gaps.collect();
        gaps.sort_by(f64::total_cmp);
        gaps[gaps.len() / 2] + SPACE
    }

    pub(super) fn finish(mut self) -> String {
        self.end_line();
        self.text
    }
}

/// The combining form of an accent that is drawn as a glyph of its own.
fn combining(accent: char) -> Option<char> {
    Some(match accent {
        '`' => '\u{300}',
        '´' => '\u{301}',
        'ˆ' | '^' => '\u{302}',
        '˜' | '~' => '\u{303}',
        '¯' | 'ˉ' => '\u{304}',
        '˘' => '\u{306}',
        '˙' => '\u{307}',
        '¨' => '\u{308}',
        '˚' => '\u{30A}',
        '˝' => '\u{30B}',
        'ˇ' => '\u{30C}',
        '¸' => '\u{327}',
        '˛' => '\u{328}',
        '\u{300}'..='\u{36F}' => accent,
        _ => return None,
    })
}

fn is_ideographic(c: char) -> bool {
    matches!(c, '\u{2E80}'..='\u{9FFF}' | '\u{F900}'..='\u{FAFF}' | '\u{FF00}'..='\u{FFEF}')
}

fn is_right_to_left(c: char) -> bool {
    matches!(c, '\u{590}'..='\u{8FF}') && !c.is_numeric()
}

/// Hebrew and Arabic are drawn from left to right, like any text. This reverses them, and leaves the
/// numbers and Latin words among them as they are.
fn in_reading_order(line: &str) -> String {
    let mut chars: Vec<_> = line.chars().collect();
    let is_left_to_right = |c: &char| c.is_alphanumeric() && !is_right_to_left(*c);
    let backward = chars.iter().filter(|c| is_right_to_left(**c)).count();
    let is_mostly_backward = backward > chars.iter().filter(|c| is_left_to_right(c)).count();
    if is_mostly_backward {
        chars.reverse();
    }
    // Reverse each run of the line's rarer direction, from its first letter to its last.
    let is_rarer =
        |c: &char| if is_mostly_backward { is_left_to_right(c) } else { is_right_to_left(*c) };
    let is_usual =
        |c: &char| if is_mostly_backward { is_right_to_left(*c) } else { is_left_to_right(c) };
    for run in chars.split_mut(is_usual) {
        if let (Some(first), Some(last)) =
            (run.iter().position(is_rarer), run.iter().rposition(is_rarer))
        {
            run[first..=last].reverse();
        }
    }
    chars.into_iter().collect()
}
