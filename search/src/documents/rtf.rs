//! Rich Text Format.

use std::collections::HashMap;

use encoding_rs::{Encoding, MACINTOSH, WINDOWS_1252};

use super::Outcome;
use crate::text::superscript;
use crate::{Gap, Reason, TextBuilder};

/// Where the text of a group goes.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Destination {
    Body,
    /// A note, header or property, which is put after the body so that it splits no sentence.
    Aside,
    FontTable,
    Nowhere,
}

/// What a group inherits from the one around it.
#[derive(Clone, Copy)]
struct Group {
    destination: Destination,
    font: Option<i32>,
    /// How many characters follow each `\u` for readers that lack Unicode.
    fallback_len: i32,
    is_raised: bool,
}

struct Parser<'a> {
    rest: &'a [u8],
    group: Group,
    outer: Vec<Group>,
    code_page: &'static Encoding,
    default_font: Option<i32>,
    fonts: HashMap<i32, &'static Encoding>,
    /// Bytes that wait to be decoded together, since a character may take two.
    encoded: Vec<u8>,
    /// The body and the asides, as UTF-16, which is what `\u` gives.
    body: Vec<u16>,
    asides: Vec<u16>,
    to_skip: i32,
    /// Whether `\*` has marked the next control word as one to ignore if it is unknown.
    is_optional: bool,
    has_pictures: bool,
}

pub(super) fn read(bytes: &[u8], out: &mut TextBuilder) -> Outcome {
    let mut parser = Parser {
        rest: super::without_mark(bytes),
        group: Group {
            destination: Destination::Body,
            font: None,
            fallback_len: 1,
            is_raised: false,
        },
        outer: Vec::new(),
        code_page: WINDOWS_1252,
        default_font: None,
        fonts: HashMap::new(),
        encoded: Vec::new(),
        body: Vec::new(),
        asides: Vec::new(),
        to_skip: 0,
        is_optional: false,
        has_pictures: false,
    };
    parser.run();
    out.push_line(&String::from_utf16_lossy(&parser.body));
    if out.is_blank() && parser.has_pictures {
        out.note(Gap::new(Reason::Scan, "it has pictures and no text"));
    }
    String::from_utf16_lossy(&parser.asides).lines().for_each(|line| out.push_line(line));
    if parser.outer.is_empty() { Ok(()) } else { Err(Gap::broken("it is cut short")) }
}

impl Parser<'_> {
    fn run(&mut self) {
        while let Some(&byte) = self.rest.split_off_first() {
            match byte {
                b'{' => {
                    self.decode();
                    self.outer.push(self.group);
                    self.to_skip = 0;
                }
                b'}' => {
                    self.decode();
                    self.group = self.outer.pop().unwrap_or(self.group);
                    self.to_skip = 0;
                    if self.outer.is_empty() {
                        return;
                    }
                }
                b'\\' => self.control(),
                b'\r' | b'\n' => {}
                _ => self.byte(byte),
            }
        }
        self.decode();
    }

    fn byte(&mut self, byte: u8) {
        if self.to_skip > 0 {
            self.to_skip -= 1;
        } else if matches!(self.group.destination, Destination::Body | Destination::Aside) {
            self.encoded.push(byte);
        }
    }

    fn decode(&mut self) {
        if !self.encoded.is_empty() {
            let font = self.group.font.or(self.default_font).and_then(|font| self.fonts.get(&font));
            let encoded = std::mem::take(&mut self.encoded);
            let text = font.unwrap_or(&self.code_page).decode_without_bom_handling(&encoded).0;
            let written =
                if self.group.destination == Destination::Body { &self.body } else { &self.asides };
            let before = written.last().and_then(|unit| char::from_u32((*unit).into()));
            let text =
                if self.group.is_raised { superscript::after(before, &text).into() } else { text };
            self.write(text.encode_utf16());
        }
    }

    fn write(&mut self, units: impl IntoIterator<Item = u16>) {
        match self.group.destination {
            Destination::Body => self.body.extend(units),
            Destination::Aside => self.asides.extend(units),
            Destination::FontTable | Destination::Nowhere => {}
        }
    }

    /// Reads what follows a backslash.
    fn control(&mut self) {
        let len = self.rest.iter().take_while(|byte| byte.is_ascii_alphabetic()).count();
        if len == 0 {
            return self.symbol();
        }
        let (word, rest) = self.rest.split_at(len);
        let sign = usize::from(rest.starts_with(b"-"));
        let digits = rest[sign..].iter().take_while(|byte| byte.is_ascii_digit()).count();
        let (number, rest) = rest.split_at(if digits > 0 { sign + digits } else { 0 });
        self.rest = rest.strip_prefix(b" ").unwrap_or(rest);
        self.decode();
        let number = str::from_utf8(number).ok().and_then(|number| number.parse().ok());
        self.word(str::from_utf8(word).unwrap_or_default(), number.unwrap_or_default());
    }

    fn symbol(&mut self) {
        let text = match self.rest.split_off_first() {
            Some(b'\'') => {
                let hex = self.rest.split_off(..2).and_then(|hex| str::from_utf8(hex).ok());
                let byte = hex.and_then(|hex| u8::from_str_radix(hex, 16).ok());
                return byte.into_iter().for_each(|byte| self.byte(byte));
            }
            Some(&byte @ (b'\\' | b'{' | b'}')) => return self.byte(byte),
            Some(b'*') => return self.is_optional = true,
            Some(b'~') => " ",
            Some(b'_') => "-",
            Some(b'\r' | b'\n') => "\n",
            _ => "",
        };
        self.decode();
        self.write(text.encode_utf16());
    }

    fn word(&mut self, word: &str, number: i32) {
        let is_optional = std::mem::take(&mut self.is_optional);
        self.to_skip = 0;
        let text = match word {
            "par" | "line" | "row" | "nestrow" | "page" | "sect" | "column" => "\n",
            "tab" | "cell" | "nestcell" => "\t",
            "emspace" | "enspace" | "qmspace" => " ",
            "emdash" => "—",
            "endash" => "–",
            "bullet" => "•",
            "lquote" => "‘",
            "rquote" => "’",
            "ldblquote" => "“",
            "rdblquote" => "”",
            _ => return self.setting(word, number, is_optional),
        };
        self.write(text.encode_utf16());
    }

    fn setting(&mut self, word: &str, number: i32, is_optional: bool) {
        match word {
            "u" => {
                self.write([number as u16]);
                self.to_skip = self.group.fallback_len;
            }
            "uc" => self.group.fallback_len = number,
            "bin" => self.rest = self.rest.get(number.max(0) as usize..).unwrap_or_default(),
            "mac" => self.code_page = MACINTOSH,
            "ansicpg" => self.code_page = code_page(number).unwrap_or(self.code_page),
            "deff" => self.default_font = Some(number),
            "f" => self.group.font = Some(number),
            "plain" => (self.group.font, self.group.is_raised) = (None, false),
            "super" | "sub" | "nosupersub" => self.group.is_raised = word == "super",
            "up" => self.group.is_raised = number > 0,
            "fcharset" | "cpg" if self.group.destination == Destination::FontTable => {
                let page = if word == "cpg" { number } else { code_page_of_charset(number) };
                self.fonts.extend(self.group.font.zip(code_page(page)));
            }
            "fonttbl" => self.group.destination = Destination::FontTable,
            "footnote" | "annotation" | "shptxt" | "title" | "subject" | "author" | "keywords"
            | "doccomm" | "category" | "header" | "headerl" | "headerr" | "headerf" | "footer"
            | "footerl" | "footerr" | "footerf" => {
                self.group.destination = Destination::Aside;
                self.write([u16::from(b'\n')]);
            }
            "pict" => (self.group.destination, self.has_pictures) = (Destination::Nowhere, true),
            "colortbl" | "stylesheet" | "info" | "fldinst" | "sp" | "nonshppict" | "listtable"
            | "listoverridetable" | "revtbl" | "xe" | "tc" | "deleted" => {
                self.group.destination = Destination::Nowhere;
            }
            _ if is_optional => self.group.destination = Destination::Nowhere,
            _ => {}
        }
    }
}

fn code_page_of_charset(charset: i32) -> i32 {
    match charset {
        0 => 1252,
        77 => 10000,
        128 => 932,
        129 => 949,
        134 => 936,
        136 => 950,
        161 => 1253,
        162 => 1254,
        163 => 1258,
        177 => 1255,
        178 => 1256,
        186 => 1257,
        204 => 1251,
        222 => 874,
        238 => 1250,
        _ => 0,
    }
}

fn code_page(number: i32) -> Option<&'static Encoding> {
    let label = match number {
        866 => "ibm866",
        932 => "shift_jis",
        936 => "gbk",
        949 => "euc-kr",
        950 => "big5",
        10000 => "macintosh",
        65001 => "utf-8",
        _ => &format!("windows-{number}"),
    };
    Encoding::for_label(label.as_bytes())
}
