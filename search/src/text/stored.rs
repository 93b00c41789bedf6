//! An extracted text as one string, for the index and for a reader's process to send.
//!
//! The string is a list of fields, each ended by a NUL, which no text has. The first two are the
//! gap's reason and detail. Then each section has three: its page, its part and its text. So a
//! mailbox that has grown at its end gives a string that has grown at its end.

use super::{Gap, Origin, Reason, Section, Text};

impl Text {
    /// Returns `None` for a text that is quicker to get from the file again.
    pub(crate) fn to_stored(&self) -> Option<String> {
        if self.origin != Origin::Extracted {
            return None;
        }
        let mut stored = String::with_capacity(self.source.len() + 64);
        let mut add = |field: &str| stored.extend([field, "\0"]);
        add(self.gap.as_ref().map_or("", |gap| gap.reason.name()));
        add(self.gap.as_ref().map_or("", |gap| &gap.detail));
        for (section, text) in self.pieces() {
            add(&section.page.map(|page| page.to_string()).unwrap_or_default());
            add(section.part.as_deref().unwrap_or_default());
            add(text);
        }
        Some(stored)
    }

    pub(crate) fn from_stored(stored: &str) -> Option<Self> {
        let mut fields = stored.strip_suffix('\0')?.split('\0');
        let mut text = Self { origin: Origin::Extracted, ..Self::default() };
        text.gap = match (fields.next()?, fields.next()?) {
            ("", _) => None,
            (reason, detail) => Some(Gap::new(Reason::named(reason)?, detail)),
        };
        while let Some(page) = fields.next() {
            let part = Some(fields.next()?).filter(|part| !part.is_empty()).map(str::to_owned);
            text.sections.push(Section { start: text.source.len(), page: page.parse().ok(), part });
            text.source.push_str(fields.next()?);
        }
        Some(text)
    }

    /// Each section with its text.
    pub(super) fn pieces(&self) -> impl Iterator<Item = (&Section, &str)> {
        let ends = self.sections.iter().skip(1).map(|next| next.start).chain([self.source.len()]);
        self.sections
            .iter()
            .zip(ends)
            .map(|(section, end)| (section, &self.source[section.start..end]))
    }
}
