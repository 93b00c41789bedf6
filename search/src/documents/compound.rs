//! Microsoft's compound files: doc, xls, ppt, and Outlook's msg.

use std::io::Cursor;

use office_oxide::cfb::{CfbReader, read_document_properties};
use office_oxide::doc::{DocDocument, DocError};
use office_oxide::ppt::{PptDocument, PptError};

use super::xls_formats::XlsFormats;
use super::{Outcome, sheets};
use crate::readers::Extraction;
use crate::{Gap, Reason, TextBuilder};

type Compound<'a> = CfbReader<Cursor<&'a [u8]>>;

pub(super) fn read(bytes: &[u8], extraction: &Extraction<'_>, out: &mut TextBuilder) -> Outcome {
    let mut file = CfbReader::new(Cursor::new(bytes)).map_err(Gap::broken)?;
    let has = |name| file.has_root_entry(name);
    let read = if has("EncryptedPackage") {
        return Err(Gap::locked());
    } else if has("WordDocument") {
        read_doc(bytes, out)
    } else if has("Workbook") || has("Book") {
        sheets::read_xls(
            bytes,
            &XlsFormats::read(&file.open_stream("Workbook").unwrap_or_default()),
            out,
        )
    } else if has("PowerPoint Document") {
        read_ppt(bytes, out)
    } else if has("__properties_version1.0") {
        read_msg(&mut file, extraction, out)
    } else if file.entries().is_empty() || !file.warnings().is_empty() {
        return Err(Gap::broken("it is cut short, or its list of streams is damaged"));
    } else {
        return Err(Gap::new(Reason::Binary, "no reader takes this kind of compound file"));
    };
    out.start_properties();
    if let Some(it) = read_document_properties(&mut file) {
        let all = [
            it.title,
            it.subject,
            it.author,
            it.last_author,
            it.keywords,
            it.comments,
            it.category,
        ];
        all.iter().flatten().for_each(|text| out.push_line(text));
    }
    read
}

fn read_doc(bytes: &[u8], out: &mut TextBuilder) -> Outcome {
    let document = DocDocument::from_reader(Cursor::new(bytes)).map_err(|error| match error {
        DocError::Encrypted => Gap::locked(),
        DocError::UnsupportedVersion(_) => Gap::new(Reason::Binary, error),
        error => Gap::broken(error),
    })?;
    out.push(&document.plain_text());
    if out.is_blank() && !document.images().is_empty() {
        return Err(Gap::new(Reason::Scan, "it has pictures and no text"));
    }
    whole(document.text_complete())
}

fn read_ppt(bytes: &[u8], out: &mut TextBuilder) -> Outcome {
    let show = PptDocument::from_reader(Cursor::new(bytes)).map_err(|error| match error {
        PptError::Encrypted => Gap::locked(),
        error => Gap::broken(error),
    })?;
    for (number, slide) in (1..).zip(&show.slides) {
        out.start_page(number);
        let cells = slide.tables.iter().flat_map(|table| table.rows.iter().flatten().flatten());
        let is_new = |text: &&String| slide.text_runs.iter().all(|run| run.text != **text);
        let texts = slide
            .text_runs
            .iter()
            .map(|run| &run.text)
            .chain(cells.map(|run| &run.text).filter(is_new));
        texts.for_each(|text| out.push_line(&text.replace('\u{B}', "\n")));
    }
    out.start_properties();
    show.master_text.iter().for_each(|run| out.push_line(&run.text));
    whole(show.text_complete())
}

fn whole(is_complete: bool) -> Outcome {
    if is_complete { Ok(()) } else { Err(Gap::broken("some of its text cannot be read")) }
}

/// Each property of a message is a stream, named by its id and its type.
fn read_msg(
    file: &mut Compound<'_>,
    extraction: &Extraction<'_>,
    out: &mut TextBuilder,
) -> Outcome {
    /// The subject, the sender's name and address, the To and Cc lines, the body, and the name of an
    /// attachment.
    const TEXTS: [&str; 7] = ["0037", "0C1A", "0C1F", "0E04", "0E03", "1000", "3707"];

    let names = file.entries().iter().map(|entry| entry.name.strip_prefix("__substg1.0_"));
    let tags: Vec<_> = names.map(|tag| tag.unwrap_or_default().to_owned()).collect();
    let mut streams = |tag: &str| -> Result<Vec<Vec<u8>>, Gap> {
        let numbers = (0..tags.len()).filter(|&number| tags[number] == tag);
        numbers.map(|number| file.read_stream_by_index(number).map_err(Gap::broken)).collect()
    };
    for id in TEXTS {
        for wide in streams(&format!("{id}001F"))? {
            out.push_line(&encoding_rs::UTF_16LE.decode(&wide).0);
        }
        for narrow in streams(&format!("{id}001E"))? {
            out.push_line(&crate::decode(&narrow).unwrap_or_default());
        }
    }
    if !tags.iter().any(|tag| tag.starts_with("1000001")) {
        match streams("10130102")?.first().and_then(|html| crate::decode(html)) {
            Some(html) => out.push_html(&html),
            None => out.note(Gap::new(Reason::Binary, "no reader takes the form of its body")),
        }
    }
    for (number, bytes) in (1..).zip(streams("37010102")?) {
        extraction.member(
            &format!("attachment {number}"),
            bytes.len() as u64,
            &mut &bytes[..],
            out,
        );
    }
    Ok(())
}
