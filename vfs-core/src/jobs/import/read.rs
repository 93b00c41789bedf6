//! Reading, hashing and compressing files on every core, for one thread that stages their chunks.

use std::io::{self, Read};
use std::sync::OnceLock;
use std::{mem, thread};

use super::listing::{Fate, Item, Listing, Source};
use crate::Result;
use crate::base::host::{Directory, Status, TICK};
use crate::base::model::{Content, Kind, Time};
use crate::base::parallel::{Outbox, fan_in, runs};
use crate::base::progress::{Observer, Phase};
use crate::open::{Connection, Stager};
use crate::storage::content::{Cutter, Dictionary, MAX_CHUNK, MAX_WITH_DICTIONARY, Piece, Samples};
use crate::write::access::{Access, Adjusted};

const FILES_PER_JOB: usize = 128;
const BYTES_PER_PARCEL: u64 = 1 << 20;
const QUEUED_PARCELS: usize = 96;
/// How often to read a file that keeps changing.
const ATTEMPTS: usize = 3;

/// A folder and an item in it.
type Position = (usize, usize);

enum Job<'a> {
    Train,
    /// With `waits`, only once the dictionary is ready.
    Read {
        files: &'a [(Position, &'a Item)],
        waits: bool,
    },
}

/// What a worker sends.
#[derive(Default)]
struct Parcel {
    pieces: Vec<Piece>,
    bytes: u64,
    finished: Vec<(Position, Outcome)>,
}

/// What reading an item has settled.
struct Outcome {
    status: Status,
    mode: Adjusted,
    fate: Fate,
}

/// A file or symlink that did not change while it was read.
struct Steady {
    status: Status,
    mode: Adjusted,
    content: Content,
}

pub(super) struct Reader<'a> {
    pub connection: &'a Connection,
    pub observer: &'a Observer,
    pub access: &'a Access,
    pub has_dictionary: bool,
}

impl Reader<'_> {
    /// Settles every open file, and returns how many it read, and their length. Without a stager it
    /// only hashes them.
    pub(super) fn read(
        &self,
        listing: &mut Listing,
        mut stager: Option<&mut Stager>,
    ) -> Result<(u64, u64)> {
        let mut open = Vec::new();
        for (number, folder) in listing.folders.iter().enumerate() {
            let items = folder.items.iter().enumerate();
            let files = items.filter(|(_, item)| item.fate == Fate::Open && !item.is_dir());
            open.extend(files.map(|(index, item)| ((number, index), item)));
        }
        let now = Time::now();
        if open.iter().any(|(_, item)| !item.status.stamp.is_settled(now)) {
            thread::sleep(TICK);
        }
        let size = |(_, item): &(Position, &Item)| item.status.stamp.size;
        let total = open.iter().map(size).fold(0, u64::saturating_add);
        let meter = self.observer.start(Phase::Storing, Some(open.len() as u64), Some(total));

        // One worker trains the dictionary while the others start on the files that have no use for it.
        let (large, small): (Vec<_>, Vec<_>) =
            open.into_iter().partition(|file| size(file) > MAX_CHUNK as u64);
        let trained = OnceLock::new();
        let encoder = stager.is_some().then_some((self.connection, &trained));
        let reads = [(&large, false), (&small, true)].into_iter().flat_map(|(files, waits)| {
            let runs = runs(files, (FILES_PER_JOB, BYTES_PER_PARCEL), size);
            runs.into_iter().map(move |files| Job::Read { files, waits })
        });
        let jobs: Vec<_> = [Job::Train].into_iter().chain(reads).collect();
        let mut finished = Vec::with_capacity(large.len() + small.len());
        fan_in(
            jobs.into_iter(),
            QUEUED_PARCELS,
            |job, outbox| match job {
                Job::Train => {
                    let is_wanted = encoder.is_some() && !self.has_dictionary;
                    let dictionary = is_wanted.then(|| train(listing, &small)).flatten();
                    // It has to reach the stager before any chunk that needs it.
                    let pieces = dictionary.iter().map(Dictionary::to_piece).collect();
                    let sent = outbox.send(Parcel { pieces, ..Parcel::default() });
                    trained.get_or_init(|| dictionary);
                    sent
                }
                Job::Read { files, waits } => {
                    if waits {
                        trained.wait();
                    }
                    let (access, parcel) = (self.access, Parcel::default());
                    Worker { encoder, access, outbox, parcel }.run(listing, files)
                }
            },
            |parcel| {
                meter.advance(parcel.finished.len() as u64, parcel.bytes)?;
                finished.extend(parcel.finished);
                stager.as_mut().map_or(Ok(()), |stager| stager.add(parcel.pieces))
            },
        )?;
        let (mut files, mut bytes) = (0, 0);
        for ((folder, index), Outcome { status, mode, fate }) in finished {
            let item = &mut listing.folders[folder].items[index];
            (item.status, item.mode, item.fate) = (status, mode, fate);
            if let Some(content) = item.content() {
                (files, bytes) = (files + 1, bytes + content.size);
            }
        }
        Ok((files, bytes))
    }
}

/// The directories of a run of items, opened as they change.
struct Opener<'a> {
    listing: &'a Listing,
    current: Option<(usize, Option<Directory>)>,
}

impl Opener<'_> {
    fn locate<'b>(
        &'b mut self,
        folder: usize,
        item: &'b Item,
    ) -> io::Result<(&'b Directory, &'b [u8])> {
        let Source { anchor, name, .. } = &self.listing.source;
        let opened = match self.current.take().filter(|(number, _)| *number == folder) {
            Some(opened) => opened,
            None => (
                folder,
                self.listing.source.open(self.listing.folders[folder].relative.as_deref())?,
            ),
        };
        Ok(match &self.current.insert(opened).1 {
            Some(dir) => (dir, item.name.as_bytes()),
            None => (anchor, name),
        })
    }
}

fn train(listing: &Listing, open: &[(Position, &Item)]) -> Option<Dictionary> {
    let is_small = |item: &Item| {
        item.status.kind == Ok(Kind::File) && item.status.stamp.size <= MAX_WITH_DICTIONARY as u64
    };
    let (mut samples, mut opener) = (Samples::default(), Opener { listing, current: None });
    let mut start = Vec::with_capacity(Samples::LEN);
    for ((folder, _), item) in Samples::spread(open.iter().filter(|(_, item)| is_small(item))) {
        start.clear();
        let file = opener.locate(*folder, item).and_then(|(dir, name)| dir.open_file(name));
        // What cannot be read is reported when its turn comes.
        if file.and_then(|file| file.take(Samples::LEN as u64).read_to_end(&mut start)).is_ok() {
            samples.add(&start);
        }
    }
    samples.train()
}

struct Worker<'a> {
    encoder: Option<(&'a Connection, &'a OnceLock<Option<Dictionary>>)>,
    access: &'a Access,
    outbox: &'a Outbox<Parcel>,
    parcel: Parcel,
}

/// A failure of the import, around a failure of one file.
type Attempt<T> = Result<io::Result<T>>;

impl Worker<'_> {
    fn run(mut self, listing: &Listing, job: &[(Position, &Item)]) -> Result<()> {
        let mut opener = Opener { listing, current: None };
        for &(position, item) in job {
            let read = match opener.locate(position.0, item) {
                Ok((dir, name)) => self.read_steadily(dir, name, item)?,
                Err(cause) => Err(cause),
            };
            let outcome = read.unwrap_or_else(|cause| Outcome {
                status: item.status,
                mode: item.mode,
                fate: Fate::Skipped(cause.to_string()),
            });
            self.parcel.finished.push((position, outcome));
        }
        self.send()
    }

    fn read_steadily(&mut self, dir: &Directory, name: &[u8], item: &Item) -> Attempt<Outcome> {
        for _ in 0..ATTEMPTS {
            let started = Time::now();
            let read = match item.status.kind {
                Ok(Kind::Symlink) => self.read_link(dir, name)?,
                _ => self.read_file(dir, name, item)?,
            };
            match read {
                Ok(Some(Steady { status, mode, content })) => {
                    let settled = status.stamp.is_settled(started);
                    return Ok(Ok(Outcome { status, mode, fate: Fate::Read { content, settled } }));
                }
                Ok(None) => {}
                Err(cause) => return Ok(Err(cause)),
            }
        }
        Ok(Err(io::Error::other("it kept changing while it was read")))
    }

    fn read_link(&mut self, dir: &Directory, name: &[u8]) -> Attempt<Option<Steady>> {
        let read =
            || Ok::<_, io::Error>((dir.status(name)?, dir.read_link(name)?, dir.status(name)?));
        let (before, target, after) = match read() {
            Ok(read) => read,
            Err(cause) => return Ok(Err(cause)),
        };
        let content = self.cut(&mut target.as_slice(), target.len() as u64, None)?;
        let steady = |content| Steady { status: after, mode: after.mode.into(), content };
        Ok(content.map(|content| (before == after).then(|| steady(content))))
    }

    /// `None` if the file changed meanwhile.
    fn read_file(&mut self, dir: &Directory, name: &[u8], item: &Item) -> Attempt<Option<Steady>> {
        let previous = item.known.as_deref().and_then(|(_, record)| record.content);
        let (file, before) =
            match dir.open_file(name).and_then(|file| Ok((Status::of(&file)?, file))) {
                Ok((status, file)) if status.kind == Ok(Kind::File) => (file, status),
                Ok(_) => return Ok(Err(io::Error::other("it is no longer a regular file"))),
                Err(cause) => return Ok(Err(cause)),
            };
        // A file that grows faster than it is read would never end.
        let size = before.stamp.size;
        let content = self.cut(&mut (&file).take(size.saturating_add(1)), size, previous)?;
        Ok(content.and_then(|content| {
            let mode = self.access.to_store(&file, &before, item.known_mode())?;
            let is_steady = content.size == size && Status::of(&file)?.stamp == before.stamp;
            Ok(is_steady.then_some(Steady { status: before, mode, content }))
        }))
    }

    fn cut(
        &mut self,
        source: &mut impl Read,
        size: u64,
        previous: Option<Content>,
    ) -> Attempt<Content> {
        let mut cutter = Cutter::new(previous);
        loop {
            match cutter.pull(source, size, &mut self.parcel.pieces) {
                Ok((len, ended)) => {
                    self.parcel.bytes += len as u64;
                    if ended {
                        return Ok(Ok(cutter.finish(&mut self.parcel.pieces)));
                    }
                    self.send()?;
                }
                Err(cause) => return Ok(Err(cause)),
            }
        }
    }

    fn send(&mut self) -> Result<()> {
        let mut parcel = mem::take(&mut self.parcel);
        match self.encoder {
            Some((connection, trained)) => {
                let trained = trained.get().and_then(Option::as_ref);
                Stager::encode(connection, trained, &mut parcel.pieces)?;
            }
            None => parcel.pieces.clear(),
        }
        self.outbox.send(parcel)
    }
}
