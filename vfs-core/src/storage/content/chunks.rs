//! A stored content as a flat list of its chunks, and loading many of them in order.

use std::collections::BTreeMap;

use super::load::Node;
use super::reader::MAX_LEVELS;
use super::{MAX_CHUNK, Objects};
use crate::base::model::{Content, ContentHash};
use crate::base::parallel::{fan_in, runs};
use crate::{Error, Result};

/// The most chunks, and about the most bytes, that a worker fetches in one call to the engine.
const RUN: (usize, u64) = (64, 1 << 20);
/// Runs finish out of order. Starting only this many at a time bounds those that wait their turn.
const RUNS_AT_ONCE: usize = 64;
const QUEUED_RUNS: usize = 4;

/// The objects that make up one content.
#[derive(Default)]
pub(super) struct Chunks {
    pub chunks: Vec<Content>,
    /// The offset at which each chunk ends.
    pub ends: Vec<u64>,
    /// The keys of the lists above the chunks.
    pub lists: Vec<ContentHash>,
}

impl Chunks {
    /// Reads the content's lists, and of its chunks only the last.
    pub(super) fn of(objects: &Objects, content: Content) -> Result<Self> {
        let mut all = Self::default();
        if content.size > MAX_CHUNK as u64 {
            all.add(objects, content, content.size, MAX_LEVELS)?;
        }
        Ok(all)
    }

    fn add(&mut self, objects: &Objects, part: Content, size: u64, levels: usize) -> Result<()> {
        let end = self.ends.last().unwrap_or(&0) + part.size;
        // Only a content's last lists can cover as few bytes as a chunk.
        if (part.size > MAX_CHUNK as u64 || end == size)
            && let Node::List(parts) = objects.node(part, &objects.body(&part.hash)?)?
        {
            let too_deep = || Error::damaged(format!("the list {} nests too deeply", part.hash));
            let levels = levels.checked_sub(1).ok_or_else(too_deep)?;
            self.lists.push(part.hash);
            return parts.into_iter().try_for_each(|part| self.add(objects, part, size, levels));
        }
        self.chunks.push(part);
        self.ends.push(end);
        Ok(())
    }
}

/// Passes each chunk and its bytes to `sink`, in order. Other threads meanwhile fetch, decompress
/// and verify the chunks that come next.
pub(super) fn load_in_order(
    objects: &Objects,
    chunks: &[Content],
    mut sink: impl FnMut(Content, &[u8]) -> Result<()>,
) -> Result<()> {
    let load = |run: &[Content]| -> Result<Vec<Vec<u8>>> {
        objects.readers(run)?.into_iter().map(|reader| reader?.read_all()).collect()
    };
    let mut pass_on = |run: &[Content], loaded: Vec<Vec<u8>>| {
        run.iter().zip(loaded).try_for_each(|(chunk, bytes)| sink(*chunk, &bytes))
    };
    for runs in runs(chunks, RUN, |chunk| chunk.size).chunks(RUNS_AT_ONCE) {
        if let [run] = runs {
            pass_on(run, load(run)?)?;
            continue;
        }
        let (mut waiting, mut next) = (BTreeMap::new(), 0);
        fan_in(
            runs.iter().enumerate(),
            QUEUED_RUNS,
            |(number, run), outbox| outbox.send((number, load(run)?)),
            |(number, loaded)| {
                waiting.insert(number, loaded);
                while let Some(loaded) = waiting.remove(&next) {
                    pass_on(runs[next], loaded)?;
                    next += 1;
                }
                Ok(())
            },
        )?;
    }
    Ok(())
}
