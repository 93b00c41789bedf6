//! Stages the contents that new commits need. Each content is chunked and hashed again, as if the
//! user had written it, so the vault never relies on a remote's chunks or lists.

use std::mem;

use foldhash::{HashMap, HashSet};

use super::{Arrivals, Pull};
use crate::base::model::{BranchId, Content, ContentHash, GlobalId};
use crate::base::parallel::{fan_in, runs};
use crate::base::progress::Phase;
use crate::links::sync::ids::FileIds;
use crate::links::sync::wire::{bad, within};
use crate::open::{Encoder, Stager};
use crate::storage::content::{
    Cutter, Dictionary, MAX_CHUNK, MAX_WITH_DICTIONARY, Objects, Piece, PrefixCutter, Samples,
};
use crate::storage::rows::Session;
use crate::storage::rows::schema::{CONTENT_USERS, FILES};
use crate::storage::timeline::{Lineage, Point};
use crate::{Error, Result};

const FILES_PER_JOB: usize = 512;
const BYTES_PER_BATCH: usize = 1 << 20;
const QUEUED_BATCHES: usize = 16;
/// A version can be stored as a delta only after its base has been stored, which costs an extra
/// batch. Versions smaller than this are not worth it.
const MIN_EDITED_LEN: u64 = 4 << 10;
/// Dictionary samples are taken in this many runs of neighbouring contents. Neighbours share a
/// pack, so few packs have to be read.
const SAMPLE_RUNS: usize = 40;

/// A content that a pulled commit needs.
#[derive(Clone)]
pub(super) struct WantedContent {
    pub content: Content,
    /// The file that it is a version of, where that is known.
    pub file: Option<GlobalId>,
    /// The file's previous content, which is the candidate base for deltas.
    pub previous: Option<Content>,
    /// Earlier versions that are prefixes of this content. They are stored in the same pass.
    pub prefixes: Vec<Content>,
    /// The commit that needs the content. This and the entry's `name` are for error messages.
    pub commit: GlobalId,
    pub name: String,
}

/// Encoded pieces on their way from a worker thread to the stager.
#[derive(Default)]
struct PieceBatch {
    pieces: Vec<Piece>,
    /// The memory that they take.
    weight: usize,
    /// The bytes that were read from the mirror for them.
    read: u64,
    lost: Vec<ContentHash>,
}

/// The result of staging: the contents that the pulled commits may refer to.
pub(super) struct StagedContents {
    pub stager: Option<Stager>,
    pub verified: HashSet<Content>,
    /// The contents that the vault already had. No pin protects them from `gc`, so they are looked
    /// up again under the writer lock.
    pub reused: Vec<ContentHash>,
    pub bytes: u64,
    /// The contents that a salvage could not read.
    pub lost: Vec<ContentHash>,
}

impl Pull<'_> {
    /// Lists the contents that the new commits refer to.
    pub(super) fn wants(
        &self,
        session: &Session,
        arrivals: &Arrivals,
    ) -> Result<Vec<WantedContent>> {
        let main = Point::new(session.clone(), Lineage::head(session, BranchId::MAIN)?);
        let (mut wants, mut latest, mut ids) = (Vec::new(), HashMap::default(), FileIds::default());
        let meter = self.context.observer.start(
            Phase::Verifying,
            Some(arrivals.positions.len() as u64),
            None,
        );
        for &position in &arrivals.positions {
            let header = &self.history.commits[position].header;
            for (id, entry) in self.changes(header)?.entries {
                let Some(entry) = entry else { continue };
                for (index, content) in entry.contents().enumerate() {
                    let previous = match (index == 0).then(|| latest.insert(id, content)) {
                        Some(None) => match ids.find(session, id)? {
                            Some(id) => main.get(&FILES, &id)?.and_then(|record| record.content),
                            None => None,
                        },
                        earlier => earlier.flatten(),
                    };
                    wants.push(WantedContent {
                        content,
                        file: (index == 0).then_some(id),
                        previous,
                        prefixes: Vec::new(),
                        commit: header.id,
                        name: entry.shown_name(),
                    });
                }
            }
            meter.advance(1, 0)?;
        }
        Ok(wants)
    }

    /// Stages those of `wants` that the vault lacks, and verifies their hashes.
    pub(super) fn stage(&self, mut wants: Vec<WantedContent>) -> Result<StagedContents> {
        let (store, session) = self.connection.read()?;
        let (objects, mut verified) = (store.objects(&session), HashSet::default());
        wants.retain(|want| verified.insert(want.content));
        let (mut missing, mut reused) = (Vec::new(), Vec::new());
        let hashes: Vec<_> = wants.iter().map(|want| want.content.hash).collect();
        for (want, is_stored) in wants.into_iter().zip(objects.contains(&hashes)?) {
            match is_stored && is_whole_content(&objects, want.content)? {
                true => reused.push(want.content.hash),
                false => missing.push(want),
            }
        }
        let state = session.state()?;
        let wants_dictionary = state.dictionary.is_none() && !state.allows_features();
        drop((session, objects, hashes));

        let bytes = missing.iter().fold(0, |sum: u64, want| sum.saturating_add(want.content.size));
        let mut unstored: HashSet<_> = missing.iter().map(|want| want.content).collect();
        // A version would be lost with the longer one that it is folded into.
        if !self.options.salvage {
            self.fold_prefixes(&mut missing)?;
        }
        let read = missing.iter().fold(0, |sum: u64, want| sum.saturating_add(want.content.size));
        let meter = self.context.observer.start(Phase::Storing, None, Some(read));
        let builds_on_new = |want: &mut WantedContent| {
            want.content.size >= MIN_EDITED_LEN
                && want.previous.is_some_and(|old| unstored.contains(&old))
        };
        let edits: Vec<_> = missing.extract_if(.., builds_on_new).collect();
        missing.sort_by_cached_key(|want| self.log.catalog.slot(&want.content.hash));
        let trained = if wants_dictionary { self.train(&missing) } else { None };
        let mut stager = Stager::new(self.connection.clone());
        let encoder = stager.encoder.clone();
        let encoding = (&encoder, trained.as_ref());
        stager.add(trained.iter().map(Dictionary::to_piece).collect())?;
        let mut lost = Vec::new();
        let mut stage_batch = |stager: &mut Stager, batch: PieceBatch| {
            lost.extend(batch.lost);
            stager.add(batch.pieces).and_then(|()| meter.advance(0, batch.read))
        };
        fan_in(
            runs(&missing, (FILES_PER_JOB, BYTES_PER_BATCH as u64), |want| want.content.size)
                .into_iter(),
            QUEUED_BATCHES,
            |wants, outbox| self.cut(wants, encoding, &mut |batch| outbox.send(batch)),
            |batch| stage_batch(&mut stager, batch),
        )?;
        for want in &edits {
            if want.previous.is_some_and(|previous| unstored.contains(&previous)) {
                stager.flush()?;
                unstored = HashSet::default();
            }
            self.cut(std::slice::from_ref(want), encoding, &mut |batch| {
                stage_batch(&mut stager, batch)
            })?;
            unstored.insert(want.content);
        }
        stager.finish_uploads()?;
        let is_used = !(missing.is_empty() && edits.is_empty());
        Ok(StagedContents { stager: is_used.then_some(stager), verified, reused, bytes, lost })
    }

    /// Reads contents from the mirror, chunks and verifies them, and passes their encoded pieces to
    /// `sink`.
    fn cut(
        &self,
        wants: &[WantedContent],
        (encoder, trained): (&Encoder, Option<&Dictionary>),
        sink: &mut dyn FnMut(PieceBatch) -> Result<()>,
    ) -> Result<()> {
        let mut batch = PieceBatch::default();
        let mut send = |batch: &mut PieceBatch| {
            // This leaves the deltas for prefixes, which are already encoded.
            encoder.encode(trained, &mut batch.pieces)?;
            sink(mem::take(batch))
        };
        for want in wants {
            let (mut cutter, mut pieces) = (Cutter::new(want.previous), Vec::new());
            let mut prefixes = PrefixCutter::new(&want.prefixes);
            let mut pass_on = |pieces: &mut Vec<Piece>, read: usize| {
                batch.read += read as u64;
                pieces.drain(..).try_for_each(|piece| {
                    prefixes.follow(piece, &mut |piece| {
                        batch.weight += piece.weight();
                        batch.pieces.push(piece);
                        if batch.weight >= BYTES_PER_BATCH { send(&mut batch) } else { Ok(()) }
                    })
                })
            };
            let read = self.log.catalog.stream(want.content, &mut |chunk| {
                let mut rest = chunk;
                while !rest.is_empty() {
                    rest = &rest[cutter.push(rest, &mut pieces)..];
                }
                pass_on(&mut pieces, chunk.len())
            });
            let checked = read.and_then(|()| match cutter.finish(&mut pieces) == want.content {
                true => pass_on(&mut pieces, 0),
                false => {
                    Err(bad(format!("its content does not have the hash {}", want.content.hash)))
                }
            });
            match checked {
                Err(Error::BadRemote(_)) if self.options.salvage => {
                    batch.lost.push(want.content.hash)
                }
                checked => checked
                    .map_err(within(format_args!("commit {}: {}", want.commit, want.name)))?,
            }
        }
        send(&mut batch)
    }

    /// Trains a compression dictionary if there are enough small contents, as an import would.
    fn train(&self, wants: &[WantedContent]) -> Option<Dictionary> {
        let small: Vec<_> =
            wants.iter().filter(|want| want.content.size <= MAX_WITH_DICTIONARY as u64).collect();
        if small.len() < Samples::FEWEST {
            return None;
        }
        let mut samples = Samples::default();
        for want in small
            .chunks(small.len() / SAMPLE_RUNS)
            .flat_map(|run| run.iter().take(Samples::WANTED / SAMPLE_RUNS))
        {
            // A content that cannot be read is reported later, when it is staged.
            let _ = self.log.catalog.stream(want.content, &mut |chunk| {
                samples.add(chunk);
                Ok(())
            });
        }
        samples.train()
    }
}

/// Whether the object stored under `content.hash` is a whole content of that size. A remote could
/// give the hash of an inner list, or a wrong size, and neither may be reused.
fn is_whole_content(objects: &Objects, content: Content) -> Result<bool> {
    let read = if content.size <= MAX_CHUNK as u64 {
        objects.chunk(&content.hash).map(|chunk| chunk.len() as u64 == content.size)
    } else {
        let user =
            objects.session.rows(&CONTENT_USERS, &content.hash.short()).next().transpose()?;
        objects.read_start(content, 1).map(|_| user.is_some())
    };
    match read {
        Err(error) if error.is_damage() => Ok(false),
        read => read,
    }
}
