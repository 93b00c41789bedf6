//! Paragraphs and tables out of the XML of an office document.

use std::collections::HashSet;

use quick_xml::Reader;
use quick_xml::escape::resolve_xml_entity;
use quick_xml::events::{BytesStart, Event};

use super::package::attribute;
use super::{Outcome, sheets};
use crate::text::superscript;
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
    /// Text in one format, which may be that of the style that it names.
    Span,
    /// The definition of a style.
    Style,
    /// It may make the span or the style that it lies in a superscript.
    Format,
    Skipped,
}

/// The text so far of the current line of the body, or of an aside.
#[derive(Default)]
struct Flow {
    line: String,
    /// How many runs and paragraphs are open, and how many cells.
    runs: usize,
    cells: usize,
    is_raised: bool,
    /// What was typed into the open cell of an OpenDocument table, and where the cell starts in `line`.
    typed: Option<(Typed, usize)>,
}

enum Typed {
    Number(f64),
    /// In ISO form.
    Date(String),
}

struct Walk<'o> {
    out: &'o mut TextBuilder,
    flow: Flow,
    /// The flows that the open asides interrupt.
    outer: Vec<Flow>,
    /// Finished asides that wait for the end of the body's line.
    asides: String,
    pages: u32,
    /// The name of the style that is being defined.
    style: Option<String>,
    raised_styles: HashSet<String>,
}

/// Adds the text of `xml`. `role` gets the local name of each element.
pub(super) fn read(xml: &str, role: impl Fn(&str) -> Role, out: &mut TextBuilder) -> Outcome {
    let mut walk = Walk {
        out,
        flow: Flow::default(),
        outer: Vec::new(),
        asides: String::new(),
        pages: 0,
        style: None,
        raised_styles: HashSet::new(),
    };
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
        let Flow { line, runs, is_raised, .. } = &mut self.flow;
        match (*runs, *is_raised) {
            (0, _) => {}
            (_, true) => line.push_str(&superscript::after(line.chars().next_back(), text)),
            (_, false) => line.push_str(text),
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
            Role::Cell => {
                let number =
                    attribute(tag, "value").and_then(|it| it.parse().ok()).map(Typed::Number);
                let typed = number.or_else(|| attribute(tag, "date-value").map(Typed::Date));
                self.flow.typed = typed.map(|typed| (typed, self.flow.line.len()));
                self.flow.cells += 1;
            }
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
            Role::Span => {
                let style = attribute(tag, "style-name");
                self.flow.is_raised = style.is_some_and(|name| self.raised_styles.contains(&name));
            }
            Role::Style => self.style = attribute(tag, "name"),
            Role::Format if raises(tag) => match &self.style {
                Some(name) => drop(self.raised_styles.insert(name.clone())),
                None => self.flow.is_raised = true,
            },
            Role::Other | Role::Row | Role::Format | Role::Skipped => {}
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
                self.add_typed();
                self.flow.line.push('\t');
            }
            Role::Row => self.end_line(),
            Role::Span => self.flow.is_raised = false,
            Role::Style => self.style = None,
            Role::Aside => {
                self.end_line();
                self.flow = self.outer.pop().unwrap_or_default();
            }
            _ => {}
        }
    }

    /// Adds what was typed into the cell that ends here, if it shows something else.
    fn add_typed(&mut self) {
        let Flow { line, typed, .. } = &mut self.flow;
        match typed.take().filter(|(_, start)| line.is_char_boundary(*start)) {
            Some((Typed::Number(value), start)) => sheets::add_exact(value, start, line),
            Some((Typed::Date(date), start)) if !line[start..].contains(&date) => {
                *line += &format!(" ({date})");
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

/// Whether a format is a superscript's, as Word, PowerPoint or OpenDocument says so.
fn raises(format: &BytesStart<'_>) -> bool {
    let position = ["val", "baseline", "text-position"].iter().find_map(|it| attribute(format, it));
    position.is_some_and(|it| it.starts_with("super") || it.starts_with(|c| matches!(c, '1'..='9')))
}

/// The role of an element in a list of properties, in any of the formats.
pub(super) fn property(name: &str) -> Role {
    match name {
        "title" | "subject" | "creator" | "initial-creator" | "contributor" | "publisher"
        | "description" | "keyword" | "keywords" | "category" | "lastModifiedBy" => Role::Paragraph,
        _ => Role::Other,
    }
}
