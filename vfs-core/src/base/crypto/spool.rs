//! A temporary file that leaves nothing readable on the disk.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::{self, ErrorKind, Read, Write};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::Mutex;
use std::{env, fmt};

use super::cipher::Cipher;
use super::padding::TAG_LEN;
use crate::base::parallel::lock;

const PAGE: usize = 4096;
const STORED: usize = TAG_LEN + PAGE;

/// An unnamed temporary file, for a vault's bytes that do not fit in memory. With the feature
/// `encryption` it is sealed with a key of its own, which is never stored.
///
/// [`Write`] appends to it, and [`Read`] goes through what was appended.
pub struct Spool {
    file: File,
    cipher: Option<Cipher>,
    /// The pages that held nothing, and that a failed write may have left in part.
    torn: Mutex<BTreeSet<u64>>,
    unread: Range<u64>,
}

impl Spool {
    /// An empty one in the system's temporary directory.
    pub fn new() -> io::Result<Self> {
        Self::new_in(&env::temp_dir(), true)
    }

    pub(crate) fn new_in(dir: &Path, is_sealed: bool) -> io::Result<Self> {
        let cipher = if is_sealed { Cipher::ephemeral().map_err(io::Error::other)? } else { None };
        Ok(Self { file: tempfile::tempfile_in(dir)?, cipher, torn: Mutex::default(), unread: 0..0 })
    }

    /// Reads bytes that have been written.
    #[cfg(any(feature = "git", all(feature = "mount", target_os = "linux"), test))]
    pub(crate) fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        self.fill(buffer, offset)
    }

    /// No other call may use the same 4 KiB page meanwhile.
    pub(crate) fn write_all_at(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        let Some(cipher) = &self.cipher else { return self.file.write_all_at(bytes, offset) };
        let mut page = [0; STORED];
        for (number, within, part) in pages(offset, bytes.len()) {
            let has_rest = within.len() < PAGE && self.load(cipher, number, &mut page)?;
            page[TAG_LEN..][within].copy_from_slice(&bytes[part]);
            cipher.seal([b"spool", &number.to_be_bytes()], &mut page);
            match self.file.write_all_at(&page, number * STORED as u64) {
                Ok(()) => _ = lock(&self.torn).remove(&number),
                Err(error) => {
                    lock(&self.torn).extend((!has_rest).then_some(number));
                    return Err(error);
                }
            }
        }
        Ok(())
    }

    fn fill(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        let Some(cipher) = &self.cipher else { return self.file.read_exact_at(buffer, offset) };
        let mut page = [0; STORED];
        for (number, within, part) in pages(offset, buffer.len()) {
            if !self.load(cipher, number, &mut page)? {
                return Err(ErrorKind::UnexpectedEof.into());
            }
            buffer[part].copy_from_slice(&page[TAG_LEN..][within]);
        }
        Ok(())
    }

    /// Reads and opens a page. One that was never written gives `false`, and zeros.
    fn load(&self, cipher: &Cipher, number: u64, page: &mut [u8; STORED]) -> io::Result<bool> {
        let is_there = match self.file.read_exact_at(page, number * STORED as u64) {
            Err(error) if error.kind() == ErrorKind::UnexpectedEof => false,
            read => read.map(|()| page[..TAG_LEN] != [0; TAG_LEN])?,
        };
        if !is_there || lock(&self.torn).contains(&number) {
            page.fill(0);
            return Ok(false);
        }
        let opened = cipher.open([b"spool", &number.to_be_bytes()], page).map(|_| true);
        opened.ok_or_else(|| io::Error::new(ErrorKind::InvalidData, "a temporary file is damaged"))
    }
}

/// Each page that a range touches: its number, the range's part of it, and where that is in the range.
fn pages(offset: u64, len: usize) -> impl Iterator<Item = (u64, Range<usize>, Range<usize>)> {
    let mut done = 0;
    std::iter::from_fn(move || {
        let at = offset + done as u64;
        let start = (at % PAGE as u64) as usize;
        let count = (PAGE - start).min(len - done);
        done += count;
        (count > 0).then(|| (at / PAGE as u64, start..start + count, done - count..done))
    })
}

impl Write for Spool {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.write_all_at(bytes, self.unread.end)?;
        self.unread.end += bytes.len() as u64;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Read for Spool {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = (self.unread.end - self.unread.start).min(buffer.len() as u64) as usize;
        self.fill(&mut buffer[..len], self.unread.start)?;
        self.unread.start += len as u64;
        Ok(len)
    }
}

impl fmt::Debug for Spool {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Spool").field("unread", &self.unread).finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_holds_what_was_written_anywhere_and_shows_none_of_it() {
        let (mut rng, mut spool, mut model) =
            (fastrand::Rng::with_seed(1), Spool::new().unwrap(), Vec::new());
        for round in 0..200_u8 {
            let bytes = vec![round; rng.usize(..3 * PAGE)];
            let at = rng.usize(..=model.len().saturating_sub(bytes.len()));
            if at + bytes.len() <= model.len() && rng.bool() {
                spool.write_all_at(&bytes, at as u64).unwrap();
                model[at..at + bytes.len()].copy_from_slice(&bytes);
            } else {
                spool.write_all(&bytes).unwrap();
                model.extend(bytes);
            }
            let mut read = vec![0; rng.usize(..=(model.len() - at).min(3 * PAGE))];
            spool.read_exact_at(&mut read, at as u64).unwrap();
            assert!(model[at..].starts_with(&read));
        }
        let (mut all, mut stored) = (Vec::new(), Vec::new());
        spool.read_to_end(&mut all).and_then(|_| (&spool.file).read_to_end(&mut stored)).unwrap();
        assert!(all == model);
        let shows = stored.chunks_exact(16).any(|run| run.iter().all(|byte| *byte == run[0]));
        assert_eq!(shows, !cfg!(feature = "encryption"));
    }
}
