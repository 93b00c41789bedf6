//! The text of a file, as search sees it.
//!
//! A text has up to three *readings*, and a word is found if any of them has it: the text as it is
//! written, the text as it is shown, and the text with its escapes resolved. Line N is the same
//! line in each.

mod builder;
mod entities;
mod escapes;
mod gap;
mod markup;
mod mime;
mod stored;
pub(crate) mod superscript;
mod timestamps;
mod typeset;
mod typesetters;

use std::borrow::Cow;
use std::fmt;
use std::sync::OnceLock;

pub use builder::TextBuilder;
pub use gap::{Gap, Reason};
use markup::Dialect;
pub(crate) use typeset::ungroup_digits;

use crate::decode;
use crate::lines::count_endings;

/// The most bytes of text that are taken from one file.
pub const MAX_TEXT_LEN: usize = 32 << 20;

/// The text of a file, and what could not be read of it.
#[derive(Clone, Default)]
pub struct Text {
    source: String,
    origin: Origin,
    /// In order. Empty unless a reader gave the text.
    sections: Vec<Section>,
    gap: Option<Gap>,
    /// Each of these is `None` where it would equal `source`.
    shown: OnceLock<Option<String>>,
    unescaped: OnceLock<Option<String>>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
enum Origin {
    /// The file's own bytes, decoded.
    #[default]
    Plain,
    /// The same, with tags in it.
    Markup(Dialect),
    /// The file has no text of its own, and no reader took it.
    Binary,
    /// A reader gave the text.
    Extracted,
}

/// Whole lines of an extracted text that have one place in the document.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
struct Section {
    /// Where it starts in the text, in bytes.
    start: usize,
    page: Option<u32>,
    part: Option<String>,
}

/// A line of a [`Text`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Line<'t> {
    /// Its number in the whole text, from 1.
    pub number: u64,
    /// The line, without its ending.
    pub text: &'t str,
    /// See [`Snippet::page`](crate::Snippet::page).
    pub page: Option<u32>,
    /// See [`Snippet::part`](crate::Snippet::part).
    pub part: Option<&'t str>,
}

impl Text {
    /// The text as a person reads it: HTML and XML without their tags, and a document without the
    /// hyphens at the ends of its lines. A form feed starts each page after the first.
    pub fn as_str(&self) -> &str {
        self.shown().unwrap_or(&self.source)
    }

    /// Why some or all of the file could not be read, if so.
    pub fn gap(&self) -> Option<&Gap> {
        self.gap.as_ref()
    }

    /// The lines of [`as_str`](Self::as_str), each with its place in the document.
    pub fn lines(&self) -> impl Iterator<Item = Line<'_>> {
        let mut first_line = 1;
        let starts = self.pieces().map(move |(section, text)| {
            first_line += count_endings(text);
            (first_line - count_endings(text), section)
        });
        let (mut starts, mut current) = (starts.peekable(), None);
        (1..).zip(crate::lines(self.as_str())).map(move |(number, text)| {
            while let Some((_, section)) = starts.next_if(|(first, _)| *first <= number) {
                current = Some(section);
            }
            let (page, part) = current.map_or((None, None), |it| (it.page, it.part.as_deref()));
            Line { number, text: text.trim_start_matches('\u{C}'), page, part }
        })
    }

    /// Whether [`as_str`](Self::as_str) is simply the file's bytes, decoded.
    pub fn is_plain(&self) -> bool {
        self.origin == Origin::Plain
    }

    /// Whether a reader gave this text.
    pub fn is_extracted(&self) -> bool {
        self.origin == Origin::Extracted
    }

    /// Whether there is no text, or only white space.
    pub fn is_blank(&self) -> bool {
        self.source.trim_start().is_empty()
    }

    /// The text of a file that no reader takes. `is_cut` says that `bytes` are only its start.
    pub(crate) fn of_bytes(bytes: Vec<u8>, is_cut: bool) -> Self {
        let declared = markup::decode_as_declared(&bytes);
        let source = match declared.map(Cow::Owned).or_else(|| decode(&bytes)) {
            None => {
                let gap = Some(Gap::of_binary(&bytes));
                return Self { origin: Origin::Binary, gap, ..Self::default() };
            }
            Some(Cow::Borrowed(text)) if text.len() == bytes.len() => {
                String::from_utf8(bytes).unwrap_or_default()
            }
            Some(text) => text.into_owned(),
        };
        let origin = Dialect::of(&source).map_or(Origin::Plain, Origin::Markup);
        Self { source, origin, gap: is_cut.then(Gap::too_much_text), ..Self::default() }
    }

    /// Records `gap` in place of any other.
    pub(crate) fn with_gap(self, gap: Option<Gap>) -> Self {
        Self { gap, ..self }
    }

    pub(crate) fn source(&self) -> &str {
        &self.source
    }

    /// The readings, each made when it is asked for. The best one for a snippet comes first.
    pub(crate) fn readings(&self) -> impl Iterator<Item = &str> {
        // The tags of XML are part of what it says.
        let is_xml = self.origin == Origin::Markup(Dialect::Xml);
        (0..3).filter_map(move |number| match (number, is_xml) {
            (0, false) | (1, true) => self.shown(),
            (0 | 1, _) => Some(&*self.source),
            _ => self.unescaped(),
        })
    }

    fn shown(&self) -> Option<&str> {
        let show = || match self.origin {
            Origin::Markup(dialect) => Some(markup::strip(&self.source, dialect)),
            Origin::Extracted => typeset::join_hyphenated(&self.source),
            Origin::Plain | Origin::Binary => None,
        };
        self.shown.get_or_init(show).as_deref()
    }

    fn unescaped(&self) -> Option<&str> {
        let unescape = || {
            let is_prose = matches!(self.origin, Origin::Extracted | Origin::Markup(Dialect::Html));
            let passes: [Pass<'_>; 5] = [
                &escapes::resolve,
                &typeset::join_across_pages,
                &|text| is_prose.then(|| typeset::close_up(text))?,
                &timestamps::separate,
                &|text| ungroup_digits(text, is_prose),
            ];
            let apply = |done: Option<String>, pass: Pass<'_>| {
                pass(done.as_deref().unwrap_or(&self.source)).or(done)
            };
            passes.into_iter().fold(None, apply)
        };
        self.unescaped.get_or_init(unescape).as_deref()
    }
}

impl From<&str> for Text {
    /// Takes `text` as plain text.
    fn from(text: &str) -> Self {
        Self { source: text.to_owned(), ..Self::default() }
    }
}

impl fmt::Debug for Text {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Text");
        fields.field("len", &self.source.len()).field("gap", &self.gap).finish_non_exhaustive()
    }
}

/// Rewrites a text, or returns `None` if it has nothing to change.
type Pass<'p> = &'p dyn Fn(&str) -> Option<String>;

/// What takes the place of some bytes of a text.
struct Replacement {
    range: std::ops::Range<usize>,
    with: Cow<'static, str>,
}

impl Replacement {
    fn new(range: std::ops::Range<usize>, with: impl Into<Cow<'static, str>>) -> Option<Self> {
        Some(Self { range, with: with.into() })
    }
}

/// Applies `rule` at each of the ascending `places` in `text`, and returns `None` if it never
/// applies. A line ending that a replacement removes is put back at the end of the joined line, so
/// later lines keep their numbers.
fn replace(
    text: &str,
    places: impl Iterator<Item = usize>,
    mut rule: impl FnMut(usize) -> Option<Replacement>,
) -> Option<String> {
    let (mut out, mut copied, mut owed) = (String::new(), 0, 0);
    let copy = |out: &mut String, kept: &str, owed: &mut u64| {
        let line_end = if *owed > 0 { crate::lines::line_len(kept) } else { kept.len() };
        out.push_str(&kept[..line_end]);
        if line_end < kept.len() {
            out.extend((0..std::mem::take(owed)).map(|_| '\n'));
            out.push_str(&kept[line_end..]);
        }
    };
    for at in places {
        let found = if at < copied { None } else { rule(at) };
        let Some(Replacement { range, with }) = found.filter(|it| it.range.start >= copied) else {
            continue;
        };
        copy(&mut out, &text[copied..range.start], &mut owed);
        owed += count_endings(&text[range.clone()]).saturating_sub(count_endings(&with));
        out.push_str(&with);
        copied = range.end;
    }
    (copied > 0).then(|| {
        copy(&mut out, &text[copied..], &mut owed);
        out
    })
}
