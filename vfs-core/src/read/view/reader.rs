//! A file's content as a stream.

use std::fmt;
use std::io::{self, BufRead, ErrorKind, Read, Seek, SeekFrom};

use super::{Node, View, content_type};
use crate::Result;
use crate::base::model::{Content, ContentHash, VaultPath};
use crate::storage::content::ContentReader;

/// Reads one content, a chunk at a time. Each chunk's hash is checked before any of it is returned.
///
/// Its I/O errors wrap the vault's [`Error`](crate::Error), which `Error::from` unwraps.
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

    /// The hash of the whole content.
    pub fn hash(&self) -> ContentHash {
        self.reader.content().hash
    }

    /// The content's media type, as [`View::content_type`] guesses it. The position stays as it was.
    pub fn content_type(&mut self) -> Result<String> {
        let (position, len) = (
            std::mem::take(&mut self.reader.position),
            self.size().min(vfs_search::SNIFF_LEN as u64),
        );
        let mut head = vec![0; len as usize];
        let read = self.read_exact(&mut head);
        self.reader.position = position;
        read?;
        Ok(content_type::guess(self.path.name().unwrap_or_default(), &head).into())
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

impl View {
    /// A reader for each file or symlink, in order. The small ones are fetched together.
    pub(crate) fn open_all<'a>(
        &self,
        files: impl IntoIterator<Item = &'a Node>,
    ) -> Result<Vec<Result<ContentReader>>> {
        let files = Vec::from_iter(files.into_iter().map(|file| (file, self.content_of(file))));
        let readable = files.iter().filter_map(|(_, content)| content.as_ref().ok().copied());
        let mut readers = self.objects().readers(&Vec::from_iter(readable))?.into_iter();
        let open = |(file, content): (&Node, Result<Content>)| match content {
            Ok(_) => Some(readers.next()?.map_err(|error| error.at(&file.path))),
            Err(pruned) => Some(Err(pruned)),
        };
        Ok(files.into_iter().filter_map(open).collect())
    }
}
