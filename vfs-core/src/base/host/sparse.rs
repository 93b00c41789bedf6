//! Writing a new file with holes in place of its zeros.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

/// The smallest hole that common file systems can keep.
const BLOCK: usize = 4096;
static ZEROS: [u8; BLOCK] = [0; BLOCK];

/// Fills an empty file from its start. A vault does not record where a file's holes were, so every
/// block of zeros becomes one.
pub(crate) struct SparseWriter<'a> {
    file: &'a File,
    position: u64,
    /// The end of the last bytes that were written.
    len: u64,
}

impl<'a> SparseWriter<'a> {
    pub(crate) fn new(file: &'a File) -> Self {
        Self { file, position: 0, len: 0 }
    }

    pub(crate) fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        let to_boundary = BLOCK - (self.position % BLOCK as u64) as usize;
        let (head, rest) = bytes.split_at(to_boundary.min(bytes.len()));
        let (mut unwritten, mut next) = (0, 0);
        for piece in [head].into_iter().chain(rest.chunks(BLOCK)) {
            if *piece == ZEROS[..piece.len()] {
                self.write(&bytes[unwritten..next], unwritten)?;
                unwritten = next + piece.len();
            }
            next += piece.len();
        }
        self.write(&bytes[unwritten..], unwritten)?;
        self.position += bytes.len() as u64;
        Ok(())
    }

    /// Extends the file over a hole at its end.
    pub(crate) fn finish(self) -> io::Result<()> {
        if self.len < self.position { self.file.set_len(self.position) } else { Ok(()) }
    }

    fn write(&mut self, bytes: &[u8], offset: usize) -> io::Result<()> {
        if !bytes.is_empty() {
            let start = self.position + offset as u64;
            self.file.write_all_at(bytes, start)?;
            self.len = start + bytes.len() as u64;
        }
        Ok(())
    }
}

/// Copies the first `len` bytes of `from` into the empty file `to`, with holes if it has any.
#[cfg(feature = "workspaces")]
pub(crate) fn copy_keeping_holes(from: &File, mut to: &File, len: u64) -> io::Result<()> {
    use std::io::{BufRead, BufReader, Read};
    use std::os::unix::fs::MetadataExt;

    if from.metadata()?.blocks().saturating_mul(512).saturating_add(BLOCK as u64) > len {
        return io::copy(&mut from.take(len), &mut to).map(drop);
    }
    let (mut from, mut to) =
        (BufReader::with_capacity(64 * BLOCK, from.take(len)), SparseWriter::new(to));
    loop {
        let bytes = from.fill_buf()?;
        if bytes.is_empty() {
            return to.finish();
        }
        to.append(bytes)?;
        let count = bytes.len();
        from.consume(count);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_mix_of_zeros_and_bytes_reads_back_however_it_is_cut() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..200 {
            let mut bytes = Vec::new();
            for _ in 0..rng.usize(..6) {
                bytes.resize(bytes.len() + rng.usize(..3 * BLOCK), rng.u8(..2));
            }
            let file = tempfile::NamedTempFile::new().unwrap();
            let mut writer = SparseWriter::new(file.as_file());
            bytes.chunks(rng.usize(100..5 * BLOCK)).for_each(|it| writer.append(it).unwrap());
            writer.finish().unwrap();
            assert!(std::fs::read(file.path()).unwrap() == bytes);
        }
    }
}
