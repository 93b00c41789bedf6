//! A file's content as a stream.

use std::fmt;
use std::io::{self, BufRead, ErrorKind, Read, Seek, SeekFrom};

use crate::base::model::VaultPath;
use crate::storage::content::ContentReader;

/// Reads one content, a chunk at a time. Each chunk's hash is checked before any of it is returned.
///
/// Its I/O errors carry the vault's [`Error`](crate::Error), which `Error::from` takes out again.
pub struct FileReader {
    reader: ContentReader,
    path: VaultPath,
}

impl FileReader {
    pub(crate) fn new(reader: ContentReader, path: VaultPath) -> Self {
        Self { reader, path }
    }

    /// The length of the whole content.
    pub fn size(&self) -> u64 {
        self.reader.size()
    }
}

impl BufRead for FileReader {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        self.reader.fill().map_err(|error| error.at(&self.path).into())
    }

    fn consume(&mut self, len: usize) {
        self.reader.position = self.reader.position.saturating_add(len as u64);
    }
}

impl Read for FileReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.fill_buf()?.read(buffer)?;
        self.consume(len);
        Ok(len)
    }
}

impl Seek for FileReader {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(offset) => Some(offset),
            SeekFrom::End(offset) => self.size().checked_add_signed(offset),
            SeekFrom::Current(offset) => self.reader.position.checked_add_signed(offset),
        };
        let outside = || io::Error::new(ErrorKind::InvalidInput, "seek outside the file");
        self.reader.position = position.ok_or_else(outside)?;
        Ok(self.reader.position)
    }
}

impl fmt::Debug for FileReader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FileReader").field("path", &self.path).finish_non_exhaustive()
    }
}
