//! One line of text: readable on a terminal, exact anywhere else.

use std::fmt::Display;
use std::ops::Range;

use anstyle::Style;
use indicatif::HumanBytes;
use jiff::Timestamp;
use jiff::tz::TimeZone;
use vfs_core::{Time, VaultPath, escape};

use super::style::{self, Look};

/// Whatever came from a user goes in as a [`name`](Self::name) or as [`content`](Self::content).
pub struct Line {
    bytes: Vec<u8>,
    look: Look,
}

impl Line {
    pub(super) fn new(look: Look) -> Self {
        Self { bytes: Vec::with_capacity(128), look }
    }

    /// The command's own words.
    pub fn plain(self, text: impl Display) -> Self {
        self.styled(style::PLAIN, text)
    }

    pub fn styled(self, style: Style, text: impl Display) -> Self {
        self.push(style, text.to_string().as_bytes())
    }

    pub fn path(self, path: &VaultPath) -> Self {
        self.name(style::PLAIN, path.as_bytes())
    }

    /// A name, value or message, which stays on this line.
    pub fn name(self, style: Style, name: impl AsRef<[u8]>) -> Self {
        self.delimited(style, name.as_ref(), b"\n")
    }

    /// A [`name`](Self::name) and the tab that ends it.
    pub fn column(self, style: Style, name: impl AsRef<[u8]>) -> Self {
        self.delimited(style, name.as_ref(), b"\n\t").plain('\t')
    }

    /// Text from a file, with its own tabs and line breaks.
    pub fn content(self, style: Style, text: impl AsRef<[u8]>) -> Self {
        match self.look.terminal {
            true => self.push(style, escape::visible(text.as_ref(), &['\t', '\n']).as_bytes()),
            false => self.push(style, text.as_ref()),
        }
    }

    /// [`content`](Self::content), with the matches marked.
    pub fn highlighted(mut self, text: &str, matches: &[Range<usize>]) -> Self {
        let mut shown = 0;
        for found in matches {
            if let (Some(gap), Some(hit)) = (text.get(shown..found.start), text.get(found.clone()))
            {
                self = self.content(style::PLAIN, gap).content(style::MATCH, hit);
                shown = found.end;
            }
        }
        self.content(style::PLAIN, &text[shown..])
    }

    /// A size in a sentence.
    pub fn size(self, bytes: u64) -> Self {
        match self.look.terminal {
            true => self.plain(HumanBytes(bytes)),
            false => self.plain(counted(bytes, "byte")),
        }
    }

    /// A size in a table, aligned to the right.
    pub fn size_column(self, bytes: u64) -> Self {
        let text =
            if self.look.terminal { HumanBytes(bytes).to_string() } else { bytes.to_string() };
        self.plain(format_args!("{text:>11}"))
    }

    /// Local time on a terminal, and RFC 3339 in UTC elsewhere, to the second.
    pub fn time(self, time: Time) -> Self {
        match Timestamp::from_second(time.seconds()) {
            Ok(moment) if self.look.terminal => self.styled(
                style::FAINT,
                moment.to_zoned_datetime(TimeZone::system()).strftime("%F %T"),
            ),
            _ => self.plain(Time::new(time.seconds(), 0)),
        }
    }

    /// The start of a `label: value` line.
    pub fn label(self, label: &str) -> Self {
        self.styled(style::FAINT, format_args!("{:<13}", format!("{label}:")))
    }

    /// Adds a part that only some lines have.
    pub fn maybe<T>(self, part: Option<T>, add: impl FnOnce(Self, T) -> Self) -> Self {
        match part {
            Some(part) => add(self, part),
            None => self,
        }
    }

    pub(super) fn end(mut self) -> Vec<u8> {
        self.bytes.push(b'\n');
        self.bytes
    }

    fn delimited(self, style: Style, name: &[u8], delimiters: &[u8]) -> Self {
        if self.look.terminal {
            self.push(style, escape::visible(name, &[]).as_bytes())
        } else {
            self.push(style, &escape::delimited(name, delimiters))
        }
    }

    fn push(mut self, style: Style, bytes: &[u8]) -> Self {
        if self.look.colour && !style.is_plain() {
            self.bytes.extend(format!("{style}").bytes());
            self.bytes.extend_from_slice(bytes);
            self.bytes.extend(format!("{style:#}").bytes());
        } else {
            self.bytes.extend_from_slice(bytes);
        }
        self
    }
}

/// `1 file`, `2 files`, `3 entries`.
pub fn counted(count: u64, noun: &str) -> String {
    match noun.strip_suffix('y') {
        _ if count == 1 => format!("1 {noun}"),
        Some(stem) => format!("{count} {stem}ies"),
        None => format!("{count} {noun}s"),
    }
}

/// The first few of `paths`, and how many more there are.
pub fn some_of(paths: &[VaultPath]) -> String {
    const SHOWN: usize = 20;
    let shown: Vec<_> = paths.iter().take(SHOWN).map(VaultPath::to_string).collect();
    match paths.len().saturating_sub(SHOWN) {
        0 => shown.join(", "),
        more => format!("{}, and {more} more", shown.join(", ")),
    }
}
