//! HTML and XML without their tags.

use encoding_rs::Encoding;
use html5gum::emitters::callback::{CallbackEmitter, CallbackEvent};
use html5gum::{Span, Tokenizer};
use memchr::{memchr_iter, memchr2, memmem};

use super::{Replacement, entities, replace, superscript};
use crate::lines::count_endings;

/// How far into a file its kind and its encoding are looked for.
const HEAD_LEN: usize = 2048;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Dialect {
    Html,
    Xml,
}

impl Dialect {
    /// The dialect of a text that starts with a tag.
    pub(super) fn of(text: &str) -> Option<Self> {
        let head = text[..text.floor_char_boundary(HEAD_LEN)].trim_start();
        let first = head.strip_prefix('<')?;
        let is_declared = first.starts_with("?xml") || first.starts_with('!');
        let has_tags = first.starts_with(|c: char| c.is_ascii_alphabetic())
            && (text.contains("</") || head.contains("/>") || head.contains("<br>"));
        if !is_declared && !has_tags {
            return None;
        }
        const HTML: [&str; 12] = [
            "<html",
            "<!doctype html",
            "<!doctype netscape",
            "<body",
            "<div",
            "<p>",
            "<p ",
            "<h1",
            "<br",
            "<a href",
            "<td",
            "<li>",
        ];
        let head = head.to_ascii_lowercase();
        let signs = if first.starts_with("?xml") { &HTML[..2] } else { &HTML[..] };
        Some(if signs.iter().any(|sign| head.contains(sign)) { Self::Html } else { Self::Xml })
    }
}

/// Decodes markup that is not UTF-8 in the encoding that it names, which is surer than a guess.
pub(super) fn decode_as_declared(bytes: &[u8]) -> Option<String> {
    let head = bytes[..bytes.len().min(HEAD_LEN)].trim_ascii_start();
    if !head.starts_with(b"<") || !crate::is_text(bytes) {
        return None;
    }
    let head = head.to_ascii_lowercase();
    let named = |key: &str| {
        let rest = &head[memmem::find(&head, key.as_bytes())? + key.len()..];
        let mut labels = rest.split(|byte| b"\"'; >/".contains(byte));
        Encoding::for_label_no_replacement(labels.find(|label| !label.is_empty())?)
    };
    let encoding = named("charset=").or_else(|| named("encoding="))?;
    let is_utf8 = str::from_utf8(bytes).err().is_none_or(|error| error.error_len().is_none());
    (encoding.is_ascii_compatible() && encoding != encoding_rs::UTF_8 && !is_utf8)
        .then(|| encoding.decode_without_bom_handling(bytes).0.into_owned())
}

/// Whether a tag can stand inside a word. `name` is in lower case.
pub(super) fn is_inline(name: &[u8]) -> bool {
    const INLINE: &str = "a abbr acronym b bdi bdo big cite code del dfn em emphasis font hi i ins \
        kbd mark nobr rb ruby s samp small span strike strong sub sup tspan tt u var wbr text:span text:a \
        w:r w:t w:rpr w:b w:i w:u w:sz w:szcs w:lang w:rfonts w:color w:prooferr";
    INLINE.split(' ').any(|inline| inline.as_bytes() == name)
}

fn is_annotation(tag: &[u8]) -> bool {
    matches!(tag, b"rt" | b"rp")
}

/// The text of `markup`, with each word on the line that it has there.
pub(super) fn strip(markup: &str, dialect: Dialect) -> String {
    Stripper { dialect, keeps_lines: true, ..Stripper::new() }.run(markup)
}

/// The text of `html`, with each paragraph starting a line.
#[cfg(feature = "documents")]
pub(super) fn strip_into_lines(html: &str) -> String {
    Stripper::new().run(html)
}

/// What the entity or numeric reference `reference`, with its `&` and `;`, stands for.
pub(super) fn resolve_reference(reference: &str) -> Option<String> {
    let mut resolved = String::new();
    for_each_event(reference, |event, _| {
        if let CallbackEvent::String { value } = event {
            resolved.push_str(&String::from_utf8_lossy(value));
        }
    });
    // HTML also reads `&notify;` as `¬ify;`.
    (resolved.chars().count() <= 2 && !resolved.ends_with(';')).then_some(resolved)
}

fn for_each_event(markup: &str, mut handle: impl FnMut(CallbackEvent<'_>, Span<usize>)) {
    let emitter = CallbackEmitter::new(|event: CallbackEvent<'_>, span: Span<usize>| {
        handle(event, span);
        None::<()>
    });
    Tokenizer::new_with_emitter(markup, emitter).for_each(drop);
}

/// Removes scripts and styles, and the marks round CDATA. The tokenizer's own way with scripts would
/// take the rest of an XHTML file for one, after `<script/>`.
fn without_code(markup: &str) -> Option<String> {
    let bytes = markup.as_bytes();
    let is_at = |at: usize, text: &str| {
        bytes.get(at..at + text.len()).is_some_and(|it| it.eq_ignore_ascii_case(text.as_bytes()))
    };
    let mut has_unclosed = false;
    replace(markup, memchr::memchr2_iter(b'<', b']', bytes), |at| {
        if let Some(mark) = ["<![CDATA[", "]]>"].into_iter().find(|mark| is_at(at, mark)) {
            return Replacement::new(at..at + mark.len(), "");
        }
        let name = ["script", "style"].into_iter().find(|name| is_at(at + 1, name))?;
        let after = at + 1 + name.len();
        if has_unclosed || bytes[at] != b'<' || !b"> \t\r\n".contains(bytes.get(after)?) {
            return None;
        }
        let start = after + memchr2(b'>', b'<', &bytes[after..])? + 1;
        if bytes[start - 2] == b'/' {
            return None;
        }
        let mut tags = memchr_iter(b'<', &bytes[start..]).map(|offset| start + offset);
        let end = tags.find(|&tag| is_at(tag + 1, "/") && is_at(tag + 2, name));
        has_unclosed = end.is_none();
        let endings = count_endings(&markup[start..end?]) as usize;
        Replacement::new(start..end?, "\n".repeat(endings)).filter(|_| end > Some(start))
    })
}

struct Stripper {
    dialect: Dialect,
    keeps_lines: bool,
    out: String,
    /// How many line endings `out` has.
    lines: u64,
    /// The open tag's name, and the name of its attribute that is being read.
    tag: Vec<u8>,
    attribute: Vec<u8>,
    /// Whether the open tag is a `meta` whose content describes the page.
    is_description: bool,
    content: String,
    /// Whether no text has come since the last end tag.
    is_after_end_tag: bool,
    /// Whether the next text starts a superscript.
    is_raised: bool,
    /// Whether the text is a ruby annotation, which says how the ideographs before it are read.
    is_ruby: bool,
    /// The annotations that wait for the end of the paragraph, so that they split no word.
    ruby: String,
}

impl Stripper {
    fn new() -> Self {
        Self {
            dialect: Dialect::Html,
            keeps_lines: false,
            out: String::new(),
            lines: 0,
            tag: Vec::new(),
            attribute: Vec::new(),
            is_description: false,
            content: String::new(),
            is_after_end_tag: false,
            is_raised: false,
            is_ruby: false,
            ruby: String::new(),
        }
    }

    fn run(mut self, markup: &str) -> String {
        let expanded = entities::expand(markup);
        let markup = expanded.as_deref().unwrap_or(markup);
        let cleaned = without_code(markup);
        let markup = cleaned.as_deref().unwrap_or(markup);
        let (mut counted, mut endings) = (0, 0);
        let mut endings_before = |at: usize| {
            let mut at = markup.floor_char_boundary(at);
            at -= usize::from(markup[..at].ends_with('\r') && markup[at..].starts_with('\n'));
            if at > counted {
                (endings, counted) = (endings + count_endings(&markup[counted..at]), at);
            }
            endings
        };
        for_each_event(markup, |event, span| match event {
            CallbackEvent::OpenStartTag { name } => {
                // In XML, `<a>1</a><b>2</b>` is more likely two fields than a link and bold text.
                if self.dialect == Dialect::Xml && name.len() == 1 && self.is_after_end_tag {
                    self.space(' ');
                }
                self.separate(name);
                self.is_ruby |= is_annotation(name);
                self.is_raised |= name == b"sup";
                (self.tag, self.is_description) = (name.to_vec(), false);
                self.content.clear();
            }
            CallbackEvent::EndTag { name } => {
                self.separate(name);
                (self.is_after_end_tag, self.is_raised) = (true, false);
            }
            CallbackEvent::AttributeName { name } => self.attribute = name.to_vec(),
            CallbackEvent::AttributeValue { value } => {
                self.value(&String::from_utf8_lossy(value), endings_before(span.start));
            }
            CallbackEvent::CloseStartTag { .. } if self.is_description => {
                let (content, line) =
                    (std::mem::take(&mut self.content), endings_before(span.start));
                self.write(&format!(" {content} "), line, line);
            }
            // `rp` holds the parentheses for a browser that knows no ruby.
            CallbackEvent::String { .. } if self.is_ruby && self.tag == b"rp" => {}
            CallbackEvent::String { value } if self.is_ruby => {
                self.ruby.push_str(&String::from_utf8_lossy(value));
            }
            CallbackEvent::String { value } => {
                self.is_after_end_tag = false;
                let (first, last) = (endings_before(span.start), endings_before(span.end));
                let mut text = String::from_utf8_lossy(value);
                if std::mem::take(&mut self.is_raised) {
                    text = superscript::after(self.out.chars().next_back(), &text).into();
                }
                self.write(&text, first, last);
            }
            _ => {}
        });
        self.write_ruby();
        self.out.truncate(self.out.trim_end().len());
        self.out.extend((!self.out.is_empty()).then_some('\n'));
        self.out
    }

    fn separate(&mut self, tag: &[u8]) {
        self.is_ruby &= is_inline(tag) && tag != b"ruby" && tag != b"rb";
        if !is_inline(tag) && !is_annotation(tag) {
            self.write_ruby();
            let is_cell = matches!(tag, b"td" | b"th");
            self.space(if self.keeps_lines || is_cell { ' ' } else { '\n' });
        }
    }

    fn write_ruby(&mut self) {
        if !self.ruby.is_empty() {
            let ruby = std::mem::take(&mut self.ruby);
            self.write(&format!(" {ruby}"), 0, 0);
        }
    }

    fn space(&mut self, space: char) {
        if space == '\n' {
            self.out.truncate(self.out.trim_end_matches(' ').len());
            self.out.push('\n');
            self.lines += 1;
        } else if !self.out.is_empty() && !self.out.ends_with([' ', '\n']) {
            self.out.push(' ');
        }
    }

    /// Writes an attribute's value if it is something that a person reads.
    fn value(&mut self, value: &str, line: u64) {
        let is_shown = match (self.dialect, &self.tag[..], &self.attribute[..]) {
            (Dialect::Html, b"meta", b"name" | b"property") => {
                const DESCRIPTIONS: [&str; 6] =
                    ["title", "author", "creator", "subject", "description", "keywords"];
                let name = value.to_ascii_lowercase();
                self.is_description = DESCRIPTIONS.iter().any(|ending| name.ends_with(ending));
                false
            }
            (Dialect::Html, b"meta", b"content") => {
                value.clone_into(&mut self.content);
                false
            }
            (_, tag, _) if is_inline(tag) => false,
            (Dialect::Html, _, name) => matches!(name, b"alt" | b"title" | b"placeholder"),
            (Dialect::Xml, _, name) => !name.starts_with(b"xml") && !name.starts_with(b"xsi:"),
        };
        if is_shown {
            self.write(&format!(" {value} "), line, line);
        }
    }

    /// Writes `text`, which lies between line endings number `first` and `last` of the markup.
    fn write(&mut self, text: &str, first: u64, last: u64) {
        while self.keeps_lines && self.lines < first {
            self.space('\n');
        }
        for c in text.chars() {
            match c {
                '\n' if !self.keeps_lines || self.lines < last => self.space('\n'),
                _ if c.is_ascii_whitespace() || c == '\u{A0}' => self.space(' '),
                _ => self.out.push(c),
            }
        }
    }
}
