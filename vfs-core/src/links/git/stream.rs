//! Streaming a large blob from a loose object or a pack.
//!
//! `gix` returns only whole objects. `git cat-file` streams some, but maps a whole loose object
//! into memory, and builds a delta's result there.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, ErrorKind, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use gix::odb::pack::data::Entry;
use gix::odb::pack::data::entry::Header;
use gix::odb::pack::index;
use gix::zlib::{Decompress, stream::inflate};

use super::delta::Delta;

/// Git never writes a longer chain of deltas.
const MAX_DELTAS: usize = 4095;
const MAX_HEADER_LEN: u64 = 32;

/// A repository's object directory, and its alternates.
pub(super) struct ObjectDirs {
    pub dirs: Vec<PathBuf>,
    pub hash: gix::hash::Kind,
}

#[derive(Clone)]
enum Place {
    Loose(PathBuf),
    Packed { pack: PathBuf, offset: u64 },
}

impl ObjectDirs {
    /// Opens a blob. The stream fails at its end unless its bytes hash to `id`. The base of each
    /// delta is written to an unnamed temporary file, which `spool` creates.
    pub(super) fn open(
        &self,
        id: gix::ObjectId,
        size: u64,
        spool: impl Fn() -> io::Result<crate::Spool>,
    ) -> io::Result<impl Read> {
        let (mut place, mut deltas) = (self.find(id)?, Vec::new());
        let mut bytes: Box<dyn Read> = loop {
            let (pack, offset) = match place {
                Place::Loose(path) => {
                    let mut object = Inflater::at(&path, 0)?;
                    (&mut object).take(MAX_HEADER_LEN).skip_until(0)?;
                    break Box::new(object);
                }
                Place::Packed { pack, offset } => (pack, offset),
            };
            let entry =
                Entry::from_read(&mut open_at(&pack, offset)?, offset, self.hash.len_in_bytes())?;
            place = match entry.header {
                _ if deltas.len() > MAX_DELTAS => return Err(damaged("its deltas never end")),
                Header::RefDelta { base_id } => self.find(base_id)?,
                Header::OfsDelta { base_distance } => {
                    let base = entry.checked_base_pack_offset(base_distance);
                    let offset = base.ok_or_else(|| damaged("its base is outside the pack"))?;
                    Place::Packed { pack: pack.clone(), offset }
                }
                _ => break Box::new(Inflater::at(&pack, entry.data_offset)?),
            };
            deltas.push((pack, entry.data_offset));
        };
        while let Some((pack, offset)) = deltas.pop() {
            let mut base = spool()?;
            io::copy(&mut bytes, &mut base)?;
            bytes = Box::new(Delta::new(base, Inflater::at(&pack, offset)?)?);
        }
        let mut hasher = gix::hash::hasher(self.hash);
        hasher.update(&gix::objs::encode::loose_header(gix::objs::Kind::Blob, size));
        Ok(Verified { bytes: bytes.take(size), hasher: Some(hasher), id })
    }

    /// Looks among the loose objects first, because a concurrent repack moves objects from there
    /// into a pack.
    fn find(&self, id: gix::ObjectId) -> io::Result<Place> {
        let hex = id.to_string();
        let mut loose = self.dirs.iter().map(|dir| dir.join(&hex[..2]).join(&hex[2..]));
        if let Some(path) = loose.find(|path| path.exists()) {
            return Ok(Place::Loose(path));
        }
        let files = self.dirs.iter().flat_map(|dir| fs::read_dir(dir.join("pack"))).flatten();
        let paths = files.flatten().map(|file| file.path());
        let mut indexes = paths.filter(|path| path.extension().is_some_and(|it| it == "idx"));
        let packed = indexes.find_map(|path| {
            let index = index::File::at(&path, self.hash).ok()?;
            let offset = index.pack_offset_at_index(index.lookup(id)?);
            let pack = path.with_extension("pack");
            pack.exists().then_some(Place::Packed { pack, offset })
        });
        packed.ok_or_else(|| io::Error::new(ErrorKind::NotFound, format!("{id} is missing")))
    }
}

pub(super) fn damaged(problem: &str) -> io::Error {
    io::Error::new(ErrorKind::InvalidData, problem)
}

fn open_at(path: &Path, offset: u64) -> io::Result<BufReader<File>> {
    let mut file = File::open(path)?;
    file.seek(SeekFrom::Start(offset))?;
    Ok(BufReader::with_capacity(1 << 16, file))
}

/// One zlib stream in a file.
struct Inflater {
    file: BufReader<File>,
    state: Decompress,
}

impl Inflater {
    fn at(path: &Path, offset: u64) -> io::Result<BufReader<Self>> {
        let inflater = Self { file: open_at(path, offset)?, state: Decompress::new() };
        Ok(BufReader::with_capacity(1 << 16, inflater))
    }
}

impl Read for Inflater {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        inflate::read(&mut self.file, &mut self.state, buffer)
    }
}

/// A reader that checks the blob's id when it reaches the end.
struct Verified<R> {
    bytes: R,
    /// `None` once the end has been reached and the id checked.
    hasher: Option<gix::hash::Hasher>,
    id: gix::ObjectId,
}

impl<R: Read> Read for Verified<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.bytes.read(buffer)?;
        self.hasher.iter_mut().for_each(|hasher| hasher.update(&buffer[..len]));
        let finished = self.hasher.take_if(|_| len == 0 && !buffer.is_empty());
        if finished.is_some_and(|hasher| hasher.try_finalize().ok() != Some(self.id)) {
            return Err(damaged("its bytes do not match its id"));
        }
        Ok(len)
    }
}
