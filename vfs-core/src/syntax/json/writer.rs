//! Turns opened values back into text, stopping at the size limit.

use super::MAX_LEN;
use super::container::{Block, Entry, Node};
use super::layout::{compact, line_start, reindent};

pub(super) struct Writer {
    text: String,
    /// Whether the document was on one line, as it then stays.
    one_line: bool,
}

impl Writer {
    pub(super) fn new(one_line: bool) -> Self {
        Self { text: String::new(), one_line }
    }

    pub(super) fn finish(self) -> String {
        self.text
    }

    pub(super) fn push(&mut self, piece: &str) -> Result<(), String> {
        if self.text.len() + piece.len() > MAX_LEN {
            return Err(format!(
                "the document would be larger than the limit of {} MiB",
                MAX_LEN >> 20
            ));
        }
        self.text.push_str(piece);
        Ok(())
    }

    pub(super) fn node(&mut self, node: &Node<'_>) -> Result<(), String> {
        let container = match node {
            Node::Text(text) => return self.push(text),
            Node::Open(container) => container,
        };
        self.push(if container.keyed { "{" } else { "[" })?;
        let mut comma = "";
        for block in &container.blocks {
            match block {
                Block::Text(text) => {
                    self.push(std::mem::replace(&mut comma, ","))?;
                    self.push(text)?;
                }
                Block::Open(entries) => {
                    for entry in entries {
                        self.push(std::mem::replace(&mut comma, ","))?;
                        self.entry(entry)?;
                    }
                }
            }
        }
        if container.vacated.is_none() {
            self.push(container.closing)?;
        }
        self.push(if container.keyed { "}" } else { "]" })
    }

    fn entry(&mut self, entry: &Entry<'_>) -> Result<(), String> {
        [entry.lead, &entry.key, entry.colon].into_iter().try_for_each(|piece| self.push(piece))?;
        let start = self.text.len();
        self.node(&entry.value)?;
        if entry.foreign {
            self.fit(start, entry.lead)?;
        }
        self.push(entry.trail)
    }

    /// Fits the lines of the value written from `start` to the place it now has.
    fn fit(&mut self, start: usize, lead: &str) -> Result<(), String> {
        if !self.text[start..].contains('\n') {
            return Ok(());
        }
        let value = self.text.split_off(start);
        match line_start(lead) {
            Some(indent) => reindent(&value, indent).try_for_each(|piece| self.push(piece)),
            None if self.one_line => self.push(&compact(&value)),
            None => self.push(&value),
        }
    }
}
