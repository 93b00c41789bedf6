//! Hashing and compressing streams on every core, for one thread that stages their chunks.

use std::io::{self, Read};
use std::mem;

use crate::Result;
use crate::base::model::Content;
use crate::base::parallel::{Outbox, fan_in, runs};
use crate::base::progress::Phase;
use crate::open::{Connection, Stager};
use crate::read::view::View;
use crate::storage::content::{Cutter, Dictionary, MAX_WITH_DICTIONARY, Piece, Samples};

const RUN: (usize, u64) = (128, 1 << 20);
const QUEUED_PARCELS: usize = 32;

/// A set of streams to take in.
pub(crate) trait Reading: Sync {
    type Item: Sync;
    type Outcome: Send;

    fn size(&self, item: &Self::Item) -> u64;

    /// At least the first `len` bytes of an item, if they can be had.
    fn start(&self, item: &Self::Item, len: usize) -> Option<Vec<u8>>;

    /// One outcome for each item of a run.
    fn read(&self, run: &[Self::Item], intake: &mut Intake<'_>) -> Result<Vec<Self::Outcome>>;

    /// The outcome of each item, in order. Without a stager they are only hashed.
    fn read_all(
        &self,
        items: &[Self::Item],
        view: &View,
        mut stager: Option<&mut Stager>,
    ) -> Result<Vec<Self::Outcome>> {
        let mut trained = None;
        if let Some(stager) = &mut stager
            && view.objects().current_dictionary(view.session().state()?.dictionary).is_none()
        {
            trained = train(self, items);
            stager.add(trained.iter().map(Dictionary::to_piece).collect())?;
        }
        let encoder = stager.is_some().then_some((&*view.connection, trained.as_ref()));
        let total = items.iter().map(|item| self.size(item)).fold(0, u64::saturating_add);
        let phase = if stager.is_some() { Phase::Storing } else { Phase::Scanning };
        let meter = view.observer.start(phase, Some(items.len() as u64), Some(total));
        let mut finished = Vec::new();
        fan_in(
            runs(items, RUN, |item| self.size(item)).into_iter().enumerate(),
            QUEUED_PARCELS,
            |(number, run), outbox: &Outbox<(Parcel, Option<_>)>| {
                let send = |parcel| outbox.send((parcel, None));
                let mut intake = Intake { encoder, send: &send, parcel: Parcel::default() };
                let outcomes = self.read(run, &mut intake)?;
                outbox.send((intake.seal()?, Some((number, outcomes))))
            },
            |(parcel, run)| {
                let count = run.as_ref().map_or(0, |(_, outcomes)| outcomes.len());
                meter.advance(count as u64, parcel.bytes)?;
                finished.extend(run);
                stager.as_mut().map_or(Ok(()), |stager| stager.add(parcel.pieces))
            },
        )?;
        finished.sort_unstable_by_key(|(number, _)| *number);
        Ok(finished.into_iter().flat_map(|(_, outcomes)| outcomes).collect())
    }
}

fn train<R: Reading + ?Sized>(reading: &R, items: &[R::Item]) -> Option<Dictionary> {
    let is_small = |item: &&R::Item| reading.size(item) <= MAX_WITH_DICTIONARY as u64;
    let mut samples = Samples::default();
    let spread = Samples::spread(items.iter().filter(is_small));
    for start in spread.filter_map(|item| reading.start(item, Samples::LEN)) {
        samples.add(&start);
    }
    samples.train()
}

#[derive(Default)]
struct Parcel {
    pieces: Vec<Piece>,
    bytes: u64,
}

/// A worker's way into the store.
pub(crate) struct Intake<'a> {
    encoder: Option<(&'a Connection, Option<&'a Dictionary>)>,
    send: &'a dyn Fn(Parcel) -> Result<()>,
    parcel: Parcel,
}

impl Intake<'_> {
    /// `previous` is the content that the stream replaces. The inner error is the stream's own.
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
            (self.send)(self.seal()?)?;
        }
    }

    fn seal(&mut self) -> Result<Parcel> {
        let mut parcel = mem::take(&mut self.parcel);
        match self.encoder {
            Some((connection, trained)) => Stager::encode(connection, trained, &mut parcel.pieces)?,
            None => parcel.pieces.clear(),
        }
        Ok(parcel)
    }
}
