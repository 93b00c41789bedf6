//! Reading git blobs into a vault, and hashing or writing a vault's files as blobs, in parallel.

use std::io::{BufRead, Read};
use std::path::PathBuf;

use gix::bstr::ByteSlice;
use gix::objs::{Kind as ObjectKind, Write};

use super::repository::Shared;
use super::stream::ObjectDirs;
use crate::Result;
use crate::base::model::Content;
use crate::base::parallel::{fan_in, runs};
use crate::base::progress::Phase;
use crate::read::view::{FileReader, Node, View};
use crate::write::intake::{ContentSource, Worker};

/// The most files, and the most bytes, that a worker takes at a time.
const RUN: (usize, u64) = (256, 4 << 20);
/// A blob up to this size is read in one piece, which lets `gix` cache the bases of its deltas.
const MAX_UNSTREAMED: u64 = 4 << 20;

/// A blob that an import has to read.
pub(super) struct BlobToRead {
    pub id: gix::ObjectId,
    pub size: u64,
    /// The content that it replaces.
    pub previous: Option<Content>,
}

/// Supplies a repository's blobs to the intake.
pub(super) struct Source<'a> {
    pub shared: &'a Shared,
    /// Where large temporary files go: the vault's directory, since `/tmp` may be memory.
    pub spool_dir: PathBuf,
    pub seals_spools: bool,
}

impl ContentSource for Source<'_> {
    type Item = BlobToRead;
    type Outcome = Content;

    fn size(&self, blob: &BlobToRead) -> u64 {
        blob.size
    }

    fn start(&self, blob: &BlobToRead, _: usize) -> Option<Vec<u8>> {
        Some(self.shared.git.to_thread_local().find_blob(blob.id).ok()?.take_data())
    }

    fn read(&self, run: &[&BlobToRead], worker: &mut Worker<'_>) -> Result<Vec<Content>> {
        let (git, failure) = (self.shared.git.to_thread_local(), self.shared.failure());
        let read = |&&BlobToRead { id, size, previous }: &&BlobToRead| {
            if size <= MAX_UNSTREAMED {
                let blob = git.find_blob(id).map_err(&failure)?;
                return Ok(worker.take(&blob.data[..], size, previous)??);
            }
            let odb = git.objects.store_ref();
            let mut dirs = odb.alternate_db_paths().map_err(&failure)?;
            dirs.insert(0, odb.path().to_owned());
            let id = odb.replacements().find(|(old, _)| *old == id).map_or(id, |(_, new)| new);
            let unreadable =
                |cause| self.shared.problem(format!("its object {id} cannot be read: {cause}"));
            let objects = ObjectDirs { dirs, hash: git.object_hash() };
            let blob =
                objects.open(id, size, || crate::Spool::new_in(&self.spool_dir, self.seals_spools));
            worker.take(blob.map_err(unreadable)?, size, previous)?.map_err(unreadable)
        };
        run.iter().map(read).collect()
    }
}

/// Facts about a file's bytes as the branch holds them, before any conversion.
pub(super) struct RawBytes {
    /// The id of a blob with these very bytes.
    pub id: gix::ObjectId,
    pub has_crlf: bool,
    pub has_nul: bool,
    pub form: Form,
}

/// Whether the bytes are the output of Git LFS or git-crypt, judging by how they start.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Form {
    LfsPointer,
    BrokenLfsPointer,
    GitCrypt,
    Other,
}

/// Computes each file's blob id and form, without writing anything to the repository.
pub(super) fn examine(shared: &Shared, view: &View, files: &[&Node]) -> Result<Vec<RawBytes>> {
    for_each(shared, view, (files, Phase::Scanning), |git, file, bytes| {
        let (size, mut hasher) = (file.record.size(), gix::hash::hasher(git.object_hash()));
        hasher.update(&gix::objs::encode::loose_header(ObjectKind::Blob, size));
        let form = match bytes.fill_buf()? {
            start if start.starts_with(b"\0GITCRYPT\0") => Form::GitCrypt,
            all if all.len() as u64 == size && super::lfs::target(all).is_some() => {
                Form::LfsPointer
            }
            start if start.starts_with(super::lfs::FIRST_LINE) => Form::BrokenLfsPointer,
            _ => Form::Other,
        };
        let (mut has_crlf, mut has_nul, mut follows_cr) = (false, false, false);
        while let chunk @ [first, ..] = bytes.fill_buf()? {
            hasher.update(chunk);
            has_crlf = has_crlf || (follows_cr && *first == b'\n') || chunk.contains_str("\r\n");
            has_nul = has_nul || chunk.contains(&0);
            follows_cr = chunk.ends_with(b"\r");
            let len = chunk.len();
            bytes.consume(len);
        }
        Ok(RawBytes {
            id: hasher.try_finalize().map_err(shared.failure())?,
            has_crlf,
            has_nul,
            form,
        })
    })
}

/// Stores each of `files` as a blob, unconverted.
pub(super) fn write(shared: &Shared, view: &View, files: &[&Node]) -> Result<()> {
    let written = for_each(shared, view, (files, Phase::Exporting), |git, file, mut bytes| {
        let bytes: &mut dyn Read = &mut bytes;
        let id = git.objects.write_stream(ObjectKind::Blob, file.record.size(), bytes);
        id.map_err(shared.failure())
    });
    written.map(drop)
}

pub(super) fn open(view: &View, file: &Node) -> Result<FileReader> {
    Ok(FileReader::new(view.objects().reader(view.content_of(file)?), file.path.clone()))
}

/// Runs `work` on each file's bytes in parallel, and returns the results in the order of `files`.
fn for_each<T: Send>(
    shared: &Shared,
    view: &View,
    (files, phase): (&[&Node], Phase),
    work: impl Fn(&gix::Repository, &Node, &mut dyn BufRead) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    let size = |file: &&Node| file.record.size();
    let total = files.iter().map(size).fold(0, u64::saturating_add);
    let meter = view.observer.start(phase, Some(files.len() as u64), Some(total));
    let mut finished = Vec::new();
    fan_in(
        runs(files, RUN, size).into_iter().enumerate(),
        64,
        |(number, run), outbox| {
            let git = shared.git.to_thread_local();
            let readers = view.open_all(run.iter().copied())?;
            let outcomes = run.iter().zip(readers).map(|(file, reader)| {
                let outcome = work(&git, file, &mut FileReader::new(reader?, file.path.clone()))?;
                meter.advance(1, size(file)).map(|()| outcome)
            });
            outbox.send((number, outcomes.collect::<Result<Vec<_>>>()?))
        },
        |run| {
            finished.push(run);
            Ok(())
        },
    )?;
    finished.sort_unstable_by_key(|(number, _)| *number);
    Ok(finished.into_iter().flat_map(|(_, outcomes)| outcomes).collect())
}
