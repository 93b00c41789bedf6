//! The built-in readers, and telling a format from a file's first bytes.

mod archive;
mod compound;
mod epub;
mod mail;
mod nesting;
mod odf;
mod ooxml;
mod package;
mod pdf;
mod prose;
mod rtf;
mod salvage;
mod sheets;
mod xls_formats;

use std::io::Read;
use std::sync::Arc;

use memchr::memmem;
pub(crate) use nesting::Nesting;

use crate::readers::Extraction;
use crate::{Gap, TextBuilder};

type Outcome = Result<(), Gap>;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Format {
    Pdf,
    /// An archive, or any of the formats that are built on it.
    Zip,
    /// Microsoft's compound file: doc, xls, ppt and msg.
    Compound,
    Rtf,
    Mail,
    Mailbox,
    Gzip,
    Zstd,
    Tar,
}

impl Format {
    pub(crate) fn of(head: &[u8]) -> Option<Self> {
        Some(match head {
            [b'P', b'K', 3, 4, ..] | [b'P', b'K', 5, 6, ..] | [b'P', b'K', 7, 8, ..] => Self::Zip,
            [0xD0, 0xCF, 0x11, 0xE0, 0xA1, 0xB1, 0x1A, 0xE1, ..] => Self::Compound,
            [0x1F, 0x8B, 8, ..] => Self::Gzip,
            [0x28, 0xB5, 0x2F, 0xFD, ..] | [0x50..=0x5F, 0x2A, 0x4D, 0x18, ..] => Self::Zstd,
            _ if archive::is_tar(head) => Self::Tar,
            _ if is_pdf(head) => Self::Pdf,
            _ if without_mark(head).starts_with(b"{\\rtf") => Self::Rtf,
            _ => return mail::format_of(head),
        })
    }

    /// Whether it is read from start to end, so that its start alone gives text.
    pub(crate) fn is_sequential(self) -> bool {
        !matches!(self, Self::Pdf | Self::Zip | Self::Compound)
    }

    /// Whether it is read as it comes, and never held in memory.
    pub(crate) fn is_stream(self) -> bool {
        matches!(self, Self::Gzip | Self::Zstd | Self::Tar)
    }

    pub(crate) fn read_stream(
        self,
        input: &mut dyn Read,
        extraction: &Extraction<'_>,
        out: &mut TextBuilder,
    ) -> Outcome {
        match self {
            Self::Gzip => extraction.unwrap(&mut flate2::read::MultiGzDecoder::new(input), out),
            Self::Zstd => extraction.unwrap(&mut zstd::Decoder::new(input)?, out),
            _ => archive::read_tar(input, extraction, out),
        }
    }

    pub(crate) fn read(
        self,
        bytes: &Arc<Vec<u8>>,
        extraction: &Extraction<'_>,
        out: &mut TextBuilder,
    ) -> Outcome {
        match self {
            Self::Pdf => pdf::read(bytes, extraction, out),
            Self::Zip => package::read(bytes, extraction, out),
            Self::Compound => compound::read(bytes, extraction, out),
            Self::Rtf => rtf::read(bytes, out),
            Self::Mail => mail::read_message(bytes, extraction, out),
            Self::Mailbox => mail::read_mailbox(bytes, extraction, out),
            Self::Gzip | Self::Zstd | Self::Tar => {
                self.read_stream(&mut &bytes[..], extraction, out)
            }
        }
    }
}

/// What follows a byte-order mark and white space.
fn without_mark(head: &[u8]) -> &[u8] {
    head.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(head).trim_ascii_start()
}

/// A PDF may have up to a KiB of anything before its header. A text that quotes the header is no PDF.
fn is_pdf(head: &[u8]) -> bool {
    let start = &head[..head.len().min(1024)];
    matches!(without_mark(start), [b'%', b'P', b'D', b'F', b'-', b'0'..=b'9', ..])
        || memmem::find(start, b"%PDF-").is_some()
            && (!crate::is_text(head) || str::from_utf8(start).is_err())
            && memmem::find(head, b" obj").is_some()
            && mail::format_of(head).is_none()
}
