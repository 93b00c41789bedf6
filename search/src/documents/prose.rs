//! Paragraphs and tables out of the XML of an office document.

use quick_xml::Reader;
use quick_xml::escape::resolve_xml_entity;
use quick_xml::events::{BytesStart, Event};

use super::Outcome;
use super::package::attribute;
use crate::{Gap, TextBuilder};

/// What an element means for the text.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    Other,
    /// The characters in it are text. A word may go on in the next.
    Run,
    /// It starts and ends a line, but the characters directly in it are not text.
    Block,
    /// It is a line, and the characters in it are text.
    Paragraph,
    Cell,
    Row,
    /// A note, comment or text box. It is anchored inside a sentence, and is put after the paragraph.
    Aside,
    /// It stands for this text.
    Character(&'static str),
    /// The value of this attribute is a caption.
    Caption(&'static str),
    Page,
    /// It starts a part, which this attribute names.
    Part(&'static str),
    Skipped,
}

/// The text so far of the current line of the body, or of an aside.
#[derive(Default)]
struct Flow {
    line: String,
    /// How many runs and paragraphs are open, and how many cells.
    runs: usize,
    cells: usize,
}

struct Walk<'o> {
    out: &'o mut TextBuilder,
    flow: Flow,
    /// The flows that the open asides interrupt.
    outer: Vec<Flow>,
    /// Finished asides that wait for the end of the body's line.
    asides: String,
    pages: u32,
}

/// Adds the text of `xml`. `role` gets the local name of each element.
pub(super) fn read(xml: &str, role: impl Fn(&str) -> Role, out: &mut TextBuilder) -> Outcome {
    let mut walk =
        Walk { out, flow: Flow::default(), outer: Vec::new(), asides: String::new(), pages: 0 };
    let (mut reader, mut open) = (Reader::from_str(xml), Vec::new());
    reader.config_mut().expand_empty_elements = true;
    reader.config_mut().allow_dangling_amp = true;
    let ended = loop {
        match reader.read_event() {
            Ok(Event::Start(tag)) => match role(tag.local_name().into_inner()) {
                Role::Skipped => drop(reader.read_to_end(tag.name())),
                role => {
                    walk.start(role, &tag);
                    open.push(role);
                }
            },
            Ok(Event::End(_)) => open.pop().into_iter().for_each(|role| walk.end(role)),
            Ok(Event::Text(text)) => walk.text(&text),
            Ok(Event::CData(text)) => walk.text(&text),
            Ok(Event::GeneralRef(name)) => match name.resolve_char_ref() {
                Ok(Some(c)) => walk.text(c.encode_utf8(&mut [0; 4])),
                _ => walk.text(resolve_xml_entity(&name).unwrap_or(" ")),
            },
            Ok(Event::Eof) if open.is_empty() => break Ok(()),
            Ok(Event::Eof) => break Err(Gap::broken("its XML is cut short")),
            Ok(_) => {}
            Err(error) => break Err(Gap::broken(error)),
        }
        if walk.out.is_full() {
            break Ok(());
        }
    };
    open.into_iter().rev().for_each(|role| walk.end(role));
    walk.end_line();
    ended
}

impl Walk<'_> {
    fn text(&mut self, text: &str) {
        if self.flow.runs > 0 {
            self.flow.line.push_str(text);
        }
    }

    fn start(&mut self, role: Role, tag: &BytesStart<'_>) {
        match role {
            Role::Run => self.flow.runs += 1,
            Role::Paragraph => {
                self.end_paragraph();
                self.flow.runs += 1;
            }
            Role::Block => self.end_paragraph(),
            Role::Cell => self.flow.cells += 1,
            Role::Aside => self.outer.push(std::mem::take(&mut self.flow)),
            Role::Character(text) => self.flow.line.push_str(text),
            Role::Caption(name) => self.asides.extend(attribute(tag, name).map(|text| text + "\n")),
            Role::Page => {
                self.end_line();
                self.pages += 1;
                self.out.start_page(self.pages);
            }
            Role::Part(name) => {
                self.end_line();
                let name = attribute(tag, name).unwrap_or_default();
                self.out.start_part(&name);
                self.out.push_line(&name);
            }
            Role::Other | Role::Row | Role::Skipped => {}
        }
    }

    fn end(&mut self, role: Role) {
        match role {
            Role::Run => self.flow.runs -= 1,
            Role::Paragraph => {
                self.flow.runs -= 1;
                self.end_paragraph();
            }
            Role::Block => self.end_paragraph(),
            Role::Cell => {
                self.flow.cells -= 1;
                self.flow.line.truncate(self.flow.line.trim_end_matches(' ').len());
                self.flow.line.push('\t');
            }
            Role::Row => self.end_line(),
            Role::Aside => {
                self.end_line();
                self.flow = self.outer.pop().unwrap_or_default();
            }
            _ => {}
        }
    }

    /// A table's row stays one line.
    fn end_paragraph(&mut self) {
        if self.flow.cells == 0 {
            self.end_line();
        } else if !self.flow.line.is_empty() && !self.flow.line.ends_with(char::is_whitespace) {
            self.flow.line.push(' ');
        }
    }

    fn end_line(&mut self) {
        let line = std::mem::take(&mut self.flow.line);
        if self.outer.is_empty() {
            self.out.push_line(&line);
            self.out.push_line(&std::mem::take(&mut self.asides));
        } else if !line.trim().is_empty() {
            self.asides.extend([&line, "\n"]);
        }
    }
}

/// The role of an element in a list of properties, in any of the formats.
pub(super) fn property(name: &str) -> Role {
    match name {
        "title" | "subject" | "creator" | "initial-creator" | "contributor" | "publisher"
        | "description" | "keyword" | "keywords" | "category" | "lastModifiedBy" => Role::Paragraph,
        _ => Role::Other,
    }
}
