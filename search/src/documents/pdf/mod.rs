//! PDF: the text of each page, its annotations and form fields, its attachments, bookmarks and
//! properties.
//!
//! `hayro` parses the file and its fonts. Here the text operators are run, and the glyphs that they
//! place are joined into words and lines.

mod content;
mod font;
mod layout;

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use hayro_syntax::object::{self, Array, Dict, Name, Stream};
use hayro_syntax::page::Page;
use hayro_syntax::{DecryptionError, LoadPdfError, Pdf};

use super::Outcome;
use crate::readers::Extraction;
use crate::{Gap, Reason, TextBuilder};
use content::Interpreter;
use font::Fonts;

/// Fewer glyphs of unknown meaning than this are taken for symbols, and not for lost text.
const MIN_UNKNOWN: usize = 30;

pub(super) fn read(
    bytes: &Arc<Vec<u8>>,
    extraction: &Extraction<'_>,
    out: &mut TextBuilder,
) -> Outcome {
    let pdf = Pdf::new(Arc::clone(bytes)).map_err(|error| match error {
        LoadPdfError::Decryption(DecryptionError::PasswordProtected) => Gap::locked(),
        LoadPdfError::Decryption(_) => {
            Gap::new(Reason::Locked, "its encryption is of an unknown kind")
        }
        LoadPdfError::Invalid => Gap::broken("it is not a valid PDF"),
    })?;
    let (mut fonts, mut unreadable, mut broken) = (Fonts::new(), Vec::new(), Vec::new());
    let mut pages_under = HashMap::<_, Vec<u32>>::new();
    for (number, page) in (1..).zip(pdf.pages().iter()) {
        let found = Interpreter::run_page(page, &mut fonts);
        out.start_page(number);
        out.push(&found.text);
        add_annotations(page, &found.text, extraction, out);
        broken.extend(found.is_broken.then_some(number));
        if found.unknown_glyphs > found.letters.max(MIN_UNKNOWN) {
            unreadable.push(number);
        } else if let Some(picture) = found.scan {
            pages_under.entry(picture).or_default().push(number);
        }
        if out.is_full() {
            break;
        }
    }
    // A picture that several pages share is a background.
    let mut scans: Vec<_> =
        pages_under.into_values().filter(|pages| pages.len() == 1).flatten().collect();
    scans.sort_unstable();
    let gap = if pdf.pages().is_empty() {
        Some(Gap::broken("it has no pages"))
    } else if !broken.is_empty() {
        Some(Gap::broken(format_args!("{} cannot be decoded", pages(&broken))))
    } else if !unreadable.is_empty() {
        let problem =
            format!("the fonts of {} do not say which letters they draw", pages(&unreadable));
        Some(Gap::new(Reason::Scan, problem))
    } else if out.is_blank() || scans.len() == pdf.pages().len() {
        Some(Gap::new(Reason::Scan, "its pages have no text, as in a scan"))
    } else {
        let problem = || format!("it has a picture in place of text on {}", pages(&scans));
        (!scans.is_empty()).then(|| Gap::new(Reason::Scan, problem()))
    };

    let root = pdf.xref().get::<Dict<'_>>(pdf.xref().root_id()).unwrap_or_default();
    let names = root.get::<Dict<'_>>("Names");
    if let Some(tree) = names.and_then(|names| names.get("EmbeddedFiles")) {
        add_attachments(&tree, 8, extraction, out);
    }
    out.start_properties();
    let properties = pdf.metadata();
    for property in
        [&properties.title, &properties.author, &properties.subject, &properties.keywords]
    {
        property.iter().for_each(|bytes| out.push_line(&text_string(bytes)));
    }
    add_bookmarks(&root, out);
    gap.map_or(Ok(()), Err)
}

/// Adds the title of each bookmark, in the order of the outline.
fn add_bookmarks(root: &Dict<'_>, out: &mut TextBuilder) {
    let mut unvisited = Vec::from_iter(root.get::<Dict<'_>>("Outlines"));
    // The links of a malformed outline can form a cycle.
    let mut seen = HashSet::new();
    while let Some(item) = unvisited.pop() {
        string(&item, "Title").iter().for_each(|title| out.push_line(title));
        for link in ["Next", "First"] {
            if item.get_ref(link).is_none_or(|target| seen.insert(target)) {
                unvisited.extend(item.get::<Dict<'_>>(link));
            }
        }
    }
}

fn pages(numbers: &[u32]) -> String {
    match numbers {
        [only] => format!("page {only}"),
        _ => format!("{} pages", numbers.len()),
    }
}

/// Adds what was typed into the page's form fields, its comments, the targets of its links, and the
/// files pinned to it.
fn add_annotations(
    page: &Page<'_>,
    shown: &str,
    extraction: &Extraction<'_>,
    out: &mut TextBuilder,
) {
    let annotations = page.raw().get::<Array<'_>>("Annots").unwrap_or_default();
    let (mut files, mut targets) = (Vec::new(), HashSet::new());
    for annotation in annotations.iter::<Dict<'_>>() {
        let text = match annotation.get::<Name<'_>>("Subtype").as_deref() {
            Some(b"Widget") => {
                string(&annotation, "V").or_else(|| string(&annotation.get("Parent")?, "V"))
            }
            Some(b"Link") => (annotation.get("A").and_then(|action| string(&action, "URI")))
                .filter(|target| !shown.contains(target) && targets.insert(target.clone())),
            Some(b"Popup") => None,
            _ => string(&annotation, "Contents"),
        };
        text.iter().for_each(|text| out.push_line(text));
        files.extend(annotation.get::<Dict<'_>>("FS"));
    }
    files.iter().for_each(|file| add_file(file, extraction, out));
}

/// Walks a name tree of files, to at most `depth` levels.
fn add_attachments(tree: &Dict<'_>, depth: u8, extraction: &Extraction<'_>, out: &mut TextBuilder) {
    let entries = tree.get::<Array<'_>>("Names").unwrap_or_default();
    for file in entries.iter::<object::Object<'_>>().filter_map(object::Object::into_dict) {
        add_file(&file, extraction, out);
    }
    for kid in tree.get::<Array<'_>>("Kids").filter(|_| depth > 0).unwrap_or_default().iter() {
        add_attachments(&kid, depth - 1, extraction, out);
    }
}

fn add_file(file: &Dict<'_>, extraction: &Extraction<'_>, out: &mut TextBuilder) {
    let name =
        string(file, "UF").or_else(|| string(file, "F")).unwrap_or_else(|| "attachment".into());
    let stream = file.get::<Dict<'_>>("EF").and_then(|streams| streams.get::<Stream<'_>>("F"));
    match stream.map(|stream| stream.decoded_data()) {
        Some(Ok(bytes)) => extraction.member(&name, bytes.len() as u64, &mut &bytes[..], out),
        Some(Err(_)) => out.note(Gap::broken(format_args!("{name} cannot be decoded"))),
        None => {}
    }
}

fn string(dict: &Dict<'_>, key: &str) -> Option<String> {
    dict.get::<object::String<'_>>(key).map(|bytes| text_string(&bytes))
}

/// Decodes a string outside a page's content: Unicode with a byte-order mark, or PDFDocEncoding.
fn text_string(bytes: &[u8]) -> String {
    /// PDFDocEncoding from 0x80 to 0xA0. The rest that text uses is Latin-1.
    const HIGH: &str = "•†‡…—–ƒ⁄‹›−‰„“”‘’‚™ﬁﬂŁŒŠŸŽıłœšž €";

    if let Some((encoding, _)) = encoding_rs::Encoding::for_bom(bytes) {
        return encoding.decode(bytes).0.into_owned();
    }
    let of_byte = |&byte: &u8| {
        let high = byte.checked_sub(0x80).and_then(|at| HIGH.chars().nth(at.into()));
        high.unwrap_or(char::from(byte))
    };
    // Some producers write UTF-8 without its mark.
    str::from_utf8(bytes).map_or_else(|_| bytes.iter().map(of_byte).collect(), str::to_owned)
}
