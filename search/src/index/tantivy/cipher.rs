//! Files whose pages are sealed, in place of their checksums.
//!
//! Each page is bound to its file's name, its number and whether it is the last. So pages cannot be
//! moved, and a file cannot be cut.

use std::io::{self, ErrorKind, Write};
use std::ops::Range;
use std::sync::Arc;

use tantivy::HasLen;
use tantivy::directory::{AntiCallToken, FileHandle, OwnedBytes, TerminatingWrite};

use crate::index::PageCipher;

const TAG_LEN: usize = 16;
const PAGE: usize = 4096;
const STORED: usize = TAG_LEN + PAGE;

/// The cipher, and the name of one file.
#[derive(Debug, Clone)]
pub(super) struct FileCipher {
    pub cipher: Arc<dyn PageCipher>,
    pub name: Vec<u8>,
}

impl FileCipher {
    fn place(&self, number: usize, is_last: bool) -> Vec<u8> {
        [&(number as u64).to_be_bytes()[..], &[is_last.into()], &self.name].concat()
    }

    /// A file that is replaced under the same name is one page, so that no two versions can be mixed.
    pub(super) fn seal_whole(&self, data: &[u8]) -> Vec<u8> {
        let mut page = [&[0; TAG_LEN], data].concat();
        self.cipher.seal(&self.place(0, true), &mut page);
        page
    }

    pub(super) fn open_whole(&self, mut page: Vec<u8>) -> io::Result<Vec<u8>> {
        let is_sound = self.cipher.open(&self.place(0, true), &mut page);
        is_sound.then(|| page.split_off(TAG_LEN)).ok_or_else(unsound)
    }
}

fn unsound() -> io::Error {
    io::Error::new(ErrorKind::InvalidData, "a page is not as it was sealed")
}

/// A file whose reads open each page that they touch.
#[derive(Debug)]
pub(super) struct SealedFile {
    cipher: FileCipher,
    stored: OwnedBytes,
}

impl SealedFile {
    pub(super) fn new(cipher: FileCipher, stored: OwnedBytes) -> io::Result<Self> {
        // No read would touch a last page that has no bytes, and only an empty file ends in one.
        let is_cut = stored.len() != TAG_LEN && (stored.len() + STORED - 1) % STORED < TAG_LEN;
        if is_cut { Err(unsound()) } else { Ok(Self { cipher, stored }) }
    }
}

impl HasLen for SealedFile {
    fn len(&self) -> usize {
        self.stored.len().saturating_sub(self.stored.len().div_ceil(STORED) * TAG_LEN)
    }
}

impl FileHandle for SealedFile {
    fn read_bytes(&self, range: Range<usize>) -> io::Result<OwnedBytes> {
        if range.start > range.end || range.end > self.len() {
            return Err(unsound());
        }
        let (mut data, mut buffer) = (Vec::with_capacity(range.len()), [0; STORED]);
        for number in range.start / PAGE..range.end.div_ceil(PAGE) {
            let end = self.stored.len().min((number + 1) * STORED);
            let page = &mut buffer[..end - number * STORED];
            page.copy_from_slice(&self.stored[number * STORED..end]);
            if !self.cipher.cipher.open(&self.cipher.place(number, end == self.stored.len()), page)
            {
                return Err(unsound());
            }
            let within = |offset: usize| offset.saturating_sub(number * PAGE).min(PAGE);
            data.extend_from_slice(&page[TAG_LEN..][within(range.start)..within(range.end)]);
        }
        Ok(OwnedBytes::new(data))
    }
}

/// Writes a [`SealedFile`].
pub(super) struct PageWriter<W> {
    file: W,
    cipher: FileCipher,
    number: usize,
    /// A full page waits here until it is known not to be the last.
    page: Vec<u8>,
}

impl<W: Write> PageWriter<W> {
    pub(super) fn new(file: W, cipher: FileCipher) -> Self {
        Self { file, cipher, number: 0, page: vec![0; TAG_LEN] }
    }

    fn end_page(&mut self, is_last: bool) -> io::Result<()> {
        self.cipher.cipher.seal(&self.cipher.place(self.number, is_last), &mut self.page);
        let written = self.file.write_all(&self.page);
        self.page.truncate(TAG_LEN);
        self.number += 1;
        written
    }
}

impl<W: Write> Write for PageWriter<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.page.len() == STORED && !bytes.is_empty() {
            self.end_page(false)?;
        }
        let taken = &bytes[..bytes.len().min(STORED - self.page.len())];
        self.page.extend_from_slice(taken);
        Ok(taken.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}

impl<W: TerminatingWrite> TerminatingWrite for PageWriter<W> {
    fn terminate_ref(&mut self, token: AntiCallToken) -> io::Result<()> {
        self.end_page(true)?;
        self.file.terminate_ref(token)
    }
}
