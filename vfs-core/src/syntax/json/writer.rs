//! Turns opened values back into text, stopping at the size limit.

use super::MAX_LEN;
use super::container::{Block, Item, Node};
use super::layout::{compact, line_start, reindent};

pub(super) struct Writer {
    text: String,
    /// Whether the document was on one line. If so, it is kept on one line.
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
        self.push(if container.is_object { "{" } else { "[" })?;
        let mut comma = "";
        for block in &container.blocks {
            match block {
                Block::Text(text) => {
                    self.push(std::mem::replace(&mut comma, ","))?;
                    self.push(text)?;
                }
                Block::Open(items) => {
                    for item in items {
                        self.push(std::mem::replace(&mut comma, ","))?;
                        self.item(item)?;
                    }
                }
            }
        }
        if container.vacated.is_none() {
            self.push(container.closing)?;
        }
        self.push(if container.is_object { "}" } else { "]" })
    }

    fn item(&mut self, item: &Item<'_>) -> Result<(), String> {
        [item.lead, &item.key, item.colon].into_iter().try_for_each(|piece| self.push(piece))?;
        let start = self.text.len();
        self.node(&item.value)?;
        if item.needs_reindent {
            self.fit(start, item.lead)?;
        }
        self.push(item.trail)
    }

    /// Re-indents the value that was written from offset `start`, to suit its new position.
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
