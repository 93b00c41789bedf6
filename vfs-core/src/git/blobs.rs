//! Blobs into the content store and back, on every core.

use std::io::Read;

use gix::objs::{Kind as ObjectKind, Write};

use super::repository::Shared;
use crate::content::MAX_CHUNK;
use crate::mirror::{Intake, Reading};
use crate::model::Content;
use crate::parallel::{fan_in, runs};
use crate::progress::Phase;
use crate::view::{FileReader, Node, View};
use crate::{Error, Result};

const RUN: (usize, u64) = (256, 4 << 20);

/// A blob to take in.
pub(super) struct Wanted {
    pub id: gix::ObjectId,
    pub size: u64,
    /// The content that it replaces.
    pub previous: Option<Content>,
}

impl Reading for Shared {
    type Item = Wanted;
    type Outcome = Content;

    fn size(&self, blob: &Wanted) -> u64 {
        blob.size
    }

    fn start(&self, blob: &Wanted, _: usize) -> Option<Vec<u8>> {
        Some(self.git.to_thread_local().find_blob(blob.id).ok()?.take_data())
    }

    fn read(&self, run: &[Wanted], intake: &mut Intake<'_>) -> Result<Vec<Content>> {
        let git = self.git.to_thread_local();
        let read = |wanted: &Wanted| {
            let blob = git.find_blob(wanted.id).map_err(self.failure())?;
            Ok(intake.take(&blob.data[..], wanted.size, wanted.previous)??)
        };
        run.iter().map(read).collect()
    }
}

/// Gives the repository those of `files` that it lacks, and returns the id of each.
pub(super) fn write(shared: &Shared, view: &View, files: &[&Node]) -> Result<Vec<gix::ObjectId>> {
    let size = |file: &&Node| file.record.size();
    let total = files.iter().map(size).fold(0, u64::saturating_add);
    let meter = view.observer.start(Phase::Exporting, Some(files.len() as u64), Some(total));
    let mut written = Vec::new();
    fan_in(
        runs(files, RUN, size).into_iter().enumerate(),
        64,
        |(number, run), outbox| {
            let git = shared.git.to_thread_local();
            let is_small = |file: &&&Node| size(file) <= MAX_CHUNK as u64;
            let small = run.iter().filter(is_small).map(|file| view.content_of(file));
            let small = small.collect::<Result<Vec<_>>>()?;
            let mut fetched = view.objects().read_small(&small)?.into_iter();
            let ids = run.iter().map(|file| {
                let id = match is_small(&file).then(|| fetched.next()).flatten() {
                    Some(bytes) => {
                        let bytes = bytes.map_err(|error| error.at(&file.path))?;
                        git.write_blob(bytes).map_err(shared.failure())?.detach()
                    }
                    None => write_large(shared, &git, view, file)?,
                };
                meter.advance(1, size(file)).map(|()| id)
            });
            outbox.send((number, ids.collect::<Result<Vec<_>>>()?))
        },
        |run| {
            written.push(run);
            Ok(())
        },
    )?;
    written.sort_unstable_by_key(|(number, _)| *number);
    Ok(written.into_iter().flat_map(|(_, ids)| ids).collect())
}

/// Streams it once for its id, and again if git lacks it: compressing is what takes the time.
fn write_large(
    shared: &Shared,
    git: &gix::Repository,
    view: &View,
    file: &Node,
) -> Result<gix::ObjectId> {
    let content = view.content_of(file)?;
    let open = || FileReader::new(view.objects().reader(content), file.path.clone());
    let (mut reader, mut buffer) = (open(), vec![0; MAX_CHUNK]);
    let mut hasher = gix::hash::hasher(git.object_hash());
    hasher.update(&gix::objs::encode::loose_header(ObjectKind::Blob, content.size));
    while let len @ 1.. = reader.read(&mut buffer).map_err(Error::from)? {
        hasher.update(&buffer[..len]);
    }
    let id = hasher.try_finalize().map_err(shared.failure())?;
    if git.has_object(id) {
        return Ok(id);
    }
    git.objects.write_stream(ObjectKind::Blob, content.size, &mut open()).map_err(shared.failure())
}
