//! Hashes and compresses streams on every core, while one thread stages their chunks.

use std::io::{self, Read};
use std::mem;
use std::sync::OnceLock;

use crate::Result;
use crate::base::model::Content;
use crate::base::parallel::{Outbox, fan_in, runs};
use crate::base::progress::{Observer, Phase};
use crate::open::{Encoder, Stager};
use crate::read::view::View;
use crate::storage::content::{Cutter, Dictionary, MAX_CHUNK, MAX_WITH_DICTIONARY, Piece, Samples};

/// A worker takes this many items at a time, or fewer if they have this many bytes.
const RUN: (usize, u64) = (512, 1 << 20);
const QUEUED_PARCELS: usize = 96;

/// Where a set of streams comes from: a directory, a git repository or a mount's memory.
pub(crate) trait ContentSource: Sync {
    type Item: Sync;
    type Outcome: Send;

    /// This is not asked of an item that has been read.
    fn size(&self, item: &Self::Item) -> u64;

    /// At least the first `len` bytes of an item, if it can be read, as a sample for the
    /// dictionary.
    fn start(&self, item: &Self::Item, len: usize) -> Option<Vec<u8>>;

    /// Gives each item of a run to `worker`, and returns one outcome for each.
    fn read(&self, run: &[&Self::Item], worker: &mut Worker<'_>) -> Result<Vec<Self::Outcome>>;
}

/// Brings contents into a vault. It holds no view, because a long-lived view would keep the engine
/// from reusing space.
pub(crate) struct Intake {
    observer: Observer,
    /// Whether the vault has neither blocks nor a dictionary, to let small files share their text.
    wants_dictionary: bool,
}

enum Job<'a, T> {
    Train,
    Read { number: usize, run: &'a [&'a T], needs_dictionary: bool },
}

/// What a worker sends to the thread that stages.
#[derive(Default)]
struct Parcel {
    pieces: Vec<Piece>,
    bytes: u64,
}

impl Intake {
    pub(crate) fn of(view: &View) -> Result<Self> {
        let state = view.session().state()?;
        let wants_dictionary = !state.allows_features()
            && view.objects().current_dictionary(state.dictionary).is_none();
        Ok(Self { observer: view.observer.clone(), wants_dictionary })
    }

    /// Reads every item, and returns their outcomes in the same order. Without a stager, the items
    /// are only hashed.
    pub(crate) fn read<S: ContentSource>(
        &self,
        source: &S,
        items: &[S::Item],
        mut stager: Option<&mut Stager>,
    ) -> Result<Vec<S::Outcome>> {
        let total = items.iter().map(|item| source.size(item)).fold(0, u64::saturating_add);
        let phase = if stager.is_some() { Phase::Storing } else { Phase::Scanning };
        let meter = self.observer.start(phase, Some(items.len() as u64), Some(total));

        // One worker trains the dictionary while the others start on the files too large to use it.
        let are_large = Vec::from_iter(items.iter().map(|it| source.size(it) > MAX_CHUNK as u64));
        let [large, small] = [true, false].map(|wanted| {
            let mut some = Vec::with_capacity(are_large.iter().filter(|it| **it == wanted).count());
            some.extend(items.iter().zip(&are_large).filter(|it| *it.1 == wanted).map(|it| it.0));
            some
        });
        let trains = stager.is_some() && self.wants_dictionary && small.len() >= Samples::FEWEST;
        let reads = [(&large, false), (&small, trains)].into_iter().flat_map(|(items, waits)| {
            runs(items, RUN, |item| source.size(item)).into_iter().map(move |run| (run, waits))
        });
        let reads = reads.enumerate().map(|(number, (run, needs_dictionary))| Job::Read {
            number,
            run,
            needs_dictionary,
        });
        let jobs: Vec<_> = trains.then_some(Job::Train).into_iter().chain(reads).collect();

        let (trained, mut finished) = (OnceLock::new(), Vec::new());
        let encoder = stager.as_ref().map(|stager| stager.encoder.clone());
        let encoder = encoder.as_ref();
        fan_in(
            jobs.into_iter(),
            QUEUED_PARCELS,
            |job, outbox: &Outbox<(Parcel, Option<_>)>| match job {
                Job::Train => {
                    let dictionary = train(source, &small);
                    // The dictionary must reach the stager before any chunk that was compressed
                    // with it.
                    let pieces = dictionary.iter().map(Dictionary::to_piece).collect();
                    let sent = outbox.send((Parcel { pieces, bytes: 0 }, None));
                    trained.get_or_init(|| dictionary);
                    sent
                }
                Job::Read { number, run, needs_dictionary } => {
                    if needs_dictionary {
                        trained.wait();
                    }
                    let (send, parcel) = (|parcel| outbox.send((parcel, None)), Parcel::default());
                    let mut worker = Worker { encoder, trained: &trained, send: &send, parcel };
                    let outcomes = source.read(run, &mut worker)?;
                    debug_assert_eq!(outcomes.len(), run.len());
                    outbox.send((worker.encode()?, Some((number, outcomes))))
                }
            },
            |(parcel, run)| {
                let count = run.as_ref().map_or(0, |(_, outcomes)| outcomes.len());
                meter.advance(count as u64, parcel.bytes)?;
                finished.extend(run);
                stager.as_mut().map_or(Ok(()), |stager| stager.add(parcel.pieces))
            },
        )?;

        stager.map(Stager::finish_uploads).transpose()?;
        finished.sort_unstable_by_key(|(number, _)| *number);
        let mut outcomes = finished.into_iter().flat_map(|(_, outcomes)| outcomes);
        let mut of_large = Vec::from_iter(outcomes.by_ref().take(large.len())).into_iter();
        let next = |is_large| if is_large { of_large.next() } else { outcomes.next() };
        Ok(are_large.into_iter().filter_map(next).collect())
    }
}

fn train<S: ContentSource>(source: &S, items: &[&S::Item]) -> Option<Dictionary> {
    let is_small = |item: &&&S::Item| source.size(item) <= MAX_WITH_DICTIONARY as u64;
    let mut samples = Samples::default();
    let spread = Samples::spread(items.iter().filter(is_small));
    for start in spread.filter_map(|item| source.start(item, Samples::LEN)) {
        samples.add(&start);
    }
    samples.train()
}

/// One worker thread's part of an [`Intake`]: it chunks, hashes and compresses streams.
pub(crate) struct Worker<'a> {
    /// `None` if the streams are only hashed.
    encoder: Option<&'a Encoder>,
    trained: &'a OnceLock<Option<Dictionary>>,
    send: &'a dyn Fn(Parcel) -> Result<()>,
    parcel: Parcel,
}

impl Worker<'_> {
    /// Reads one stream to its end, and returns its content. `previous` is the content that it
    /// replaces. The inner error is a failure to read this stream; the outer one is the vault's,
    /// and ends the whole intake.
    pub(crate) fn take(
        &mut self,
        mut stream: impl Read,
        size: u64,
        previous: Option<Content>,
    ) -> Result<io::Result<Content>> {
        let mut cutter = Cutter::new(previous);
        loop {
            let (len, ended) = match cutter.pull(&mut stream, size, &mut self.parcel.pieces) {
                Ok(pulled) => pulled,
                Err(cause) => return Ok(Err(cause)),
            };
            self.parcel.bytes += len as u64;
            if ended {
                return Ok(Ok(cutter.finish(&mut self.parcel.pieces)));
            }
            (self.send)(self.encode()?)?;
        }
    }

    /// Compresses the chunks that have been cut so far, and returns them as a parcel.
    fn encode(&mut self) -> Result<Parcel> {
        let mut parcel = mem::take(&mut self.parcel);
        let trained = self.trained.get().and_then(Option::as_ref);
        match self.encoder {
            Some(encoder) => encoder.encode(trained, &mut parcel.pieces)?,
            None => parcel.pieces.clear(),
        }
        Ok(parcel)
    }
}
