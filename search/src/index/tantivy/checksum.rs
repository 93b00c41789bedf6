//! Files that are verified as they are read. Each holds its data, followed by a CRC-32 of each
//! block of the data.
//!
//! tantivy has one checksum for a whole file, which is too slow to verify for a search. So it
//! trusts the bytes that it reads, and damaged ones make it panic or answer wrongly.

use std::io::{self, ErrorKind, Write};
use std::ops::Range;

use crc32fast::Hasher;
use tantivy::HasLen;
use tantivy::directory::{AntiCallToken, FileHandle, OwnedBytes, TerminatingWrite};

const BLOCK: usize = 4096;
const SUM: usize = size_of::<u32>();

/// Returns `data` followed by its checksums.
pub(super) fn seal(data: &[u8]) -> Vec<u8> {
    let sums = data.chunks(BLOCK).flat_map(|block| crc32fast::hash(block).to_le_bytes());
    data.iter().copied().chain(sums).collect()
}

/// A file whose reads verify the checksum of each block that they touch.
#[derive(Debug)]
pub(super) struct CheckedFile {
    data: OwnedBytes,
    sums: OwnedBytes,
}

impl CheckedFile {
    pub(super) fn new(file: OwnedBytes) -> Self {
        let len = file.len().saturating_sub(file.len().div_ceil(BLOCK + SUM) * SUM);
        let (data, sums) = file.split(len);
        Self { data, sums }
    }
}

impl HasLen for CheckedFile {
    fn len(&self) -> usize {
        self.data.len()
    }
}

impl FileHandle for CheckedFile {
    fn read_bytes(&self, range: Range<usize>) -> io::Result<OwnedBytes> {
        let is_sound = |number: usize| {
            let block = &self.data[number * BLOCK..self.data.len().min((number + 1) * BLOCK)];
            self.sums.as_chunks().0.get(number) == Some(&crc32fast::hash(block).to_le_bytes())
        };
        let mut blocks = range.start / BLOCK..range.end.div_ceil(BLOCK);
        if self.data.get(range.clone()).is_some() && blocks.all(is_sound) {
            Ok(self.data.slice(range))
        } else {
            Err(io::Error::new(ErrorKind::InvalidData, "a file fails its checksum"))
        }
    }
}

/// The streaming form of [`seal`]: it appends the checksums when the file is terminated.
pub(super) struct Sealer<W> {
    file: W,
    block: Hasher,
    filled: usize,
    sums: Vec<u8>,
}

impl<W> Sealer<W> {
    pub(super) fn new(file: W) -> Self {
        Self { file, block: Hasher::new(), filled: 0, sums: Vec::new() }
    }

    fn end_block(&mut self) {
        if std::mem::take(&mut self.filled) > 0 {
            self.sums.extend(std::mem::take(&mut self.block).finalize().to_le_bytes());
        }
    }
}

impl<W: Write> Write for Sealer<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let written = self.file.write(&bytes[..bytes.len().min(BLOCK - self.filled)])?;
        self.block.update(&bytes[..written]);
        self.filled += written;
        if self.filled == BLOCK {
            self.end_block();
        }
        Ok(written)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}

impl<W: TerminatingWrite> TerminatingWrite for Sealer<W> {
    fn terminate_ref(&mut self, token: AntiCallToken) -> io::Result<()> {
        self.end_block();
        self.file.write_all(&self.sums)?;
        self.file.terminate_ref(token)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_length_reads_back_and_only_a_damaged_block_is_refused() {
        for len in [1, BLOCK - 1, BLOCK, BLOCK + 1, 3 * BLOCK] {
            let data: Vec<u8> = (0..len).map(|at| (at % 251) as u8).collect();
            let mut file = Vec::new();
            let mut sealer = Sealer::new(&mut file);
            data.chunks(1000).for_each(|piece| sealer.write_all(piece).unwrap());
            sealer.terminate().unwrap();
            assert_eq!(file, seal(&data));
            let open = |file: &[u8]| CheckedFile::new(OwnedBytes::new(file.to_vec()));
            assert_eq!(open(&file).len(), len);
            assert_eq!(open(&file).read_bytes(0..len).unwrap().as_slice(), data);
            assert!(open(&file).read_bytes(0..len + 1).is_err());

            file[len - 1] ^= 1;
            assert!(open(&file).read_bytes(len - 1..len).is_err());
            assert_eq!(open(&file).read_bytes(0..1).is_ok(), len > BLOCK);
        }
    }
}
