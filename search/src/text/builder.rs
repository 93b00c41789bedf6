//! Collecting the text that a reader finds.

use super::{Gap, MAX_TEXT_LEN, Origin, Section, Text};

/// Takes a document's text from a [`DocumentReader`](crate::DocumentReader). Text past the first
/// 32 MiB is dropped, and the file is then reported as past a limit.
#[derive(Debug)]
pub struct TextBuilder {
    text: Text,
    is_full: bool,
}

impl TextBuilder {
    pub(crate) fn new() -> Self {
        let sections = vec![Section::default()];
        Self {
            text: Text { origin: Origin::Extracted, sections, ..Text::default() },
            is_full: false,
        }
    }

    /// Adds text. Nothing is put between one call's text and the next's.
    pub fn push(&mut self, text: &str) {
        let source = &mut self.text.source;
        let room = if self.is_full { 0 } else { MAX_TEXT_LEN.saturating_sub(source.len()) };
        let kept = &text[..text.floor_char_boundary(room)];
        if memchr::memchr2(b'\r', 0, kept.as_bytes()).is_some() {
            source.push_str(&kept.replace("\r\n", "\n").replace('\r', "\n").replace('\0', " "));
        } else {
            source.push_str(kept);
        }
        if kept.len() < text.len() && !self.is_full {
            self.is_full = true;
            self.text.gap = Some(Gap::too_much_text());
        }
    }

    /// Adds `text` on a line or lines of its own, unless it is only white space.
    pub fn push_line(&mut self, text: &str) {
        if !text.trim_start().is_empty() {
            self.end_line();
            self.push(text.trim_end());
            self.end_line();
        }
    }

    /// Says that the text which follows is on page `number`, counted from 1.
    pub fn start_page(&mut self, number: u32) {
        self.start_section(Some(number), None);
        if number > 1 {
            self.push("\u{C}");
        }
    }

    /// Says that the text which follows is in the sheet, attachment or other part called `name`.
    pub fn start_part(&mut self, name: &str) {
        self.start_section(None, Some(name.replace(char::is_control, " ")));
    }

    /// Says that the text which follows, such as a title, is on no page and in no part.
    pub fn start_properties(&mut self) {
        self.start_section(None, None);
    }

    /// Records that something could not be read. Of several gaps, the most serious is kept.
    pub fn note(&mut self, gap: Gap) {
        if self.text.gap.as_ref().is_none_or(|kept| gap.reason < kept.reason) {
            self.text.gap = Some(gap);
        }
    }

    /// Whether any more text would be dropped, so that a reader can stop.
    pub fn is_full(&self) -> bool {
        self.is_full
    }

    #[cfg(feature = "documents")]
    pub(crate) fn is_blank(&self) -> bool {
        self.text.is_blank()
    }

    /// Whether the text so far is no more than a caption.
    #[cfg(feature = "documents")]
    pub(crate) fn is_short(&self) -> bool {
        self.text.source.len() < 100
    }

    /// Adds the text of another file, without its gap, as the part called `name` if there is one.
    pub(crate) fn append(&mut self, name: Option<&str>, inner: &Text) {
        let name = name.map(|name| name.replace(char::is_control, " "));
        match inner.origin {
            Origin::Binary => {}
            Origin::Plain => {
                self.start_section(None, name);
                self.push(&inner.source);
            }
            Origin::Markup(_) => {
                self.start_section(None, name);
                inner.as_str().lines().for_each(|line| self.push_line(line));
                self.push(&inner.source);
            }
            Origin::Extracted => {
                for (section, text) in inner.pieces() {
                    let names: Vec<_> =
                        name.iter().chain(&section.part).map(String::as_str).collect();
                    self.start_section(section.page, (!names.is_empty()).then(|| names.join("/")));
                    self.push(text);
                }
            }
        }
    }

    /// Adds the text of an HTML document or fragment.
    #[cfg(feature = "documents")]
    pub(crate) fn push_html(&mut self, html: &str) {
        let text = super::markup::strip_into_lines(html);
        text.lines().for_each(|line| self.push_line(line));
    }

    pub(crate) fn finish(mut self) -> Text {
        self.end_line();
        self.text
    }

    fn start_section(&mut self, page: Option<u32>, part: Option<String>) {
        if !self.is_full {
            if !self.text.source.is_empty() && !self.text.source.ends_with('\n') {
                self.text.source.push('\n');
            }
            let start = self.text.source.len();
            self.text.sections.pop_if(|last| last.start == start);
            self.text.sections.push(Section { start, page, part });
        }
    }

    fn end_line(&mut self) {
        let source = &self.text.source;
        // A form feed shares a line with the first words of its page.
        let is_page_start = source.ends_with('\u{C}')
            && self.text.sections.last().is_some_and(|last| last.start + 1 == source.len());
        if !source.is_empty() && !source.ends_with('\n') && !is_page_start {
            self.text.source.push('\n');
        }
    }
}
