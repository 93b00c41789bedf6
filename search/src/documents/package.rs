//! A zip file, which may be an archive or a document made of XML parts.

use std::io::{Cursor, Read};

use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion};
use zip::ZipArchive;
use zip::result::ZipError;

use super::{Outcome, archive, epub, odf, ooxml, salvage};
use crate::readers::Extraction;
use crate::{Gap, Reason, TextBuilder, decode};

pub(super) struct Package<'a> {
    pub(super) bytes: &'a [u8],
    pub(super) zip: ZipArchive<Cursor<&'a [u8]>>,
    pub(super) extraction: &'a Extraction<'a>,
}

pub(super) fn read(bytes: &[u8], extraction: &Extraction<'_>, out: &mut TextBuilder) -> Outcome {
    if let Ok(zip) = ZipArchive::new(Cursor::new(bytes)) {
        return read_package(Package { bytes, zip, extraction }, false, out);
    }
    out.note(Gap::broken("it is cut short, or its list of members is damaged"));
    let bytes = &salvage::rebuild(bytes, &extraction.nesting)?[..];
    let zip = ZipArchive::new(Cursor::new(bytes)).map_err(zip_gap)?;
    read_package(Package { bytes, zip, extraction }, true, out)
}

/// A package that `is_cut` may have lost the parts that say what it is. An EPUB is then read as an
/// archive, which needs no list of its chapters.
fn read_package(mut package: Package<'_>, is_cut: bool, out: &mut TextBuilder) -> Outcome {
    let has_manifest = package.has("META-INF/manifest.xml") || is_cut && package.has("mimetype");
    if package.has("META-INF/container.xml") && !is_cut {
        epub::read(&mut package, out)
    } else if package.has("content.xml") && has_manifest {
        odf::read(&mut package, out)
    } else if package.has("encrypted-package") && package.has("mimetype") {
        Err(Gap::locked())
    } else if let Some(main) = ooxml::main_part(&mut package).filter(|_| !is_cut) {
        ooxml::read(&mut package, &main, out)
    } else if is_cut && ooxml::has_loose_parts(&package) {
        ooxml::read_loose_parts(&mut package, out)
    } else {
        archive::read_zip(&mut package, out)
    }
}

pub(super) fn zip_gap(error: ZipError) -> Gap {
    match error {
        ZipError::Io(error) => error.into(),
        ZipError::InvalidPassword | ZipError::UnsupportedArchive(ZipError::PASSWORD_REQUIRED) => {
            Gap::locked()
        }
        ZipError::CompressionMethodNotSupported(number) => {
            let method = match number {
                12 => "bzip2".to_owned(),
                14 => "LZMA".to_owned(),
                95 => "xz".to_owned(),
                _ => format!("method {number}"),
            };
            Gap::new(Reason::Binary, format_args!("no reader unpacks {method}"))
        }
        ZipError::UnsupportedArchive(_) => Gap::new(Reason::Binary, error),
        _ => Gap::broken(error),
    }
}

impl Package<'_> {
    pub(super) fn has(&self, name: &str) -> bool {
        self.zip.index_for_name(name).is_some()
    }

    pub(super) fn names(&self) -> Vec<String> {
        self.zip.file_names().flatten().map(Into::into).collect()
    }

    pub(super) fn bytes_of(&mut self, name: &str) -> Result<Vec<u8>, Gap> {
        // Office ignores the case of a part's name, and some producers write backslashes.
        let is_it =
            |it: &[u8]| String::from_utf8_lossy(it).replace('\\', "/").eq_ignore_ascii_case(name);
        let number =
            self.zip.index_for_name(name).or_else(|| self.zip.file_names_raw().position(is_it));
        let number = number.ok_or_else(|| Gap::broken(format_args!("it lacks its part {name}")))?;
        let (part, mut bytes) = (self.zip.by_index(number).map_err(zip_gap)?, Vec::new());
        self.extraction.nesting.meter(part).read_to_end(&mut bytes)?;
        Ok(bytes)
    }

    pub(super) fn text_of(&mut self, name: &str) -> Result<String, Gap> {
        let bytes = self.bytes_of(name)?;
        let text = decode(&bytes).ok_or_else(|| Gap::broken(format_args!("{name} is not text")))?;
        Ok(text.into_owned())
    }

    /// The values of `attributes` for each element called `element` in a part, in order. A name
    /// matches with any prefix, and a name that starts with `:` only with one.
    pub(super) fn elements<const N: usize>(
        &mut self,
        part: &str,
        element: &str,
        attributes: [&str; N],
    ) -> Result<Vec<[String; N]>, Gap> {
        let (xml, mut found) = (self.text_of(part)?, Vec::new());
        let mut reader = Reader::from_str(&xml);
        loop {
            match reader.read_event().map_err(Gap::broken)? {
                Event::Start(tag) | Event::Empty(tag)
                    if tag.local_name().into_inner() == element =>
                {
                    found.push(attributes.map(|name| attribute(&tag, name).unwrap_or_default()));
                }
                Event::Eof => return Ok(found),
                _ => {}
            }
        }
    }

    /// If a document has little but pictures, which lie under `dir`, offers them to the programs for
    /// pictures. If that gives no more text, the document is a scan.
    pub(super) fn read_if_scanned(&mut self, dir: &str, out: &mut TextBuilder) -> Outcome {
        /// Smaller pictures beside a few words are more likely a letterhead.
        const SCAN_LEN: usize = 100 << 10;

        let mut pictures = self.names();
        pictures.retain(|name| name.contains(dir) && !name.ends_with('/'));
        if pictures.is_empty() || !(out.is_blank() || out.is_short() && self.bytes.len() > SCAN_LEN)
        {
            return Ok(());
        }
        let mut has_text = false;
        for name in pictures {
            let text = self.extraction.inner(&mut &self.bytes_of(&name)?[..])?;
            has_text |= !text.is_blank();
            out.append(None, &text);
        }
        if !has_text {
            out.note(Gap::new(Reason::Scan, "it has pictures and little or no text"));
        }
        Ok(())
    }

    /// Adds the part `name` as a file of its own.
    pub(super) fn embed(&mut self, name: &str, out: &mut TextBuilder) -> Outcome {
        let bytes = self.bytes_of(name)?;
        let short = name.rsplit('/').next().unwrap_or(name);
        // An object that no reader knows has a picture of itself in the document, and is no loss.
        self.extraction.member(short, 0, &mut &bytes[..], out);
        Ok(())
    }
}

pub(super) fn attribute(tag: &BytesStart<'_>, name: &str) -> Option<String> {
    let mut attributes = tag.attributes();
    let mut all = attributes.with_checks(false).flatten();
    let found = all.find(|it| match name.starts_with(':') {
        true => it.key.0.ends_with(name),
        false => it.key.local_name().into_inner() == name,
    })?;
    let value = found.normalized_value(XmlVersion::Implicit1_0).map(Into::into);
    Some(value.unwrap_or_else(|_| found.value.to_string()))
}

/// The part that `target`, a relative URL in the part `from`, refers to.
pub(super) fn resolve(from: &str, target: &str) -> String {
    let mut names: Vec<&str> = from.split('/').collect();
    names.truncate(if target.starts_with('/') { 0 } else { names.len() - 1 });
    let mut pieces = target.split('%');
    let mut bytes = Vec::from(pieces.next().unwrap_or_default());
    for piece in pieces {
        match piece.get(..2).and_then(|hex| u8::from_str_radix(hex, 16).ok()) {
            Some(byte) => bytes.extend([&[byte], &piece.as_bytes()[2..]].concat()),
            None => bytes.extend([b"%", piece.as_bytes()].concat()),
        }
    }
    let target = String::from_utf8_lossy(&bytes);
    for name in target.split('/') {
        match name {
            "" | "." => {}
            ".." => drop(names.pop()),
            _ => names.push(name),
        }
    }
    names.join("/")
}
