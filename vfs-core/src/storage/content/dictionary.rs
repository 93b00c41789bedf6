//! Trained zstd dictionaries, which let small files share what they have in common.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use zstd::zstd_safe::{CDict, DDict};

use super::encode::DICTIONARY_LEVEL;
use super::{Object, Piece};
use crate::base::model::ContentHash;
use crate::{Error, Result};

const SIZE: usize = 64 << 10;
/// Only the start of each file is sampled, so that many files contribute.
const SAMPLE_LEN: usize = 4 << 10;
/// With fewer bytes of samples than this, a dictionary costs more than it saves.
const MIN_SAMPLE_BYTES: usize = 512 << 10;
/// More than this takes longer to train on, and gains little.
const MAX_SAMPLE_BYTES: usize = 1600 << 10;

/// A dictionary's bytes, and the digested forms that zstd builds from them on first use.
pub(crate) struct Dictionary {
    pub hash: ContentHash,
    bytes: Vec<u8>,
    for_encoding: OnceLock<Option<CDict<'static>>>,
    for_decoding: OnceLock<Option<DDict<'static>>>,
}

impl Dictionary {
    pub(super) fn new(hash: ContentHash, bytes: Vec<u8>) -> Self {
        Self { hash, bytes, for_encoding: OnceLock::new(), for_decoding: OnceLock::new() }
    }

    pub(crate) fn to_piece(&self) -> Piece {
        Piece::encoded(self.hash, &Object::Dictionary(&self.bytes))
    }

    pub(super) fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub(super) fn for_encoding(&self) -> Option<&CDict<'static>> {
        self.for_encoding.get_or_init(|| CDict::try_create(&self.bytes, DICTIONARY_LEVEL)).as_ref()
    }

    pub(super) fn for_decoding(&self) -> Result<&DDict<'static>> {
        let digested = self.for_decoding.get_or_init(|| DDict::try_create(&self.bytes));
        digested.as_ref().ok_or_else(|| Error::damaged(format!("{} is no dictionary", self.hash)))
    }
}

/// The dictionaries that a process has loaded.
#[derive(Clone, Default)]
pub(crate) struct Dictionaries(Arc<Mutex<HashMap<ContentHash, Arc<Dictionary>>>>);

impl Dictionaries {
    pub(super) fn get_or_load(
        &self,
        hash: &ContentHash,
        load: impl FnOnce() -> Result<Dictionary>,
    ) -> Result<Arc<Dictionary>> {
        let lock = || self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(known) = lock().get(hash) {
            return Ok(known.clone());
        }
        let loaded = Arc::new(load()?);
        Ok(lock().entry(*hash).or_insert(loaded).clone())
    }
}

/// The starts of small files, to train on.
#[derive(Default)]
pub(crate) struct Samples {
    bytes: Vec<u8>,
    lens: Vec<usize>,
}

impl Samples {
    /// How many files to sample, spread evenly over the candidates. This gives enough bytes even if
    /// each file has only 200.
    pub(crate) const WANTED: usize = 3000;
    /// The fewest files that can be worth training on.
    pub(crate) const FEWEST: usize = MIN_SAMPLE_BYTES / SAMPLE_LEN;
    pub(crate) const LEN: usize = SAMPLE_LEN;

    /// Picks the small files to sample, at even steps. Picks none if there are too few to train on.
    pub(crate) fn spread<T>(small: impl Iterator<Item = T>) -> impl Iterator<Item = T> {
        let small: Vec<_> = small.collect();
        let (count, step) = (small.len(), (small.len() / Self::WANTED).max(1));
        small.into_iter().step_by(step).take_while(move |_| count >= Self::FEWEST)
    }

    pub(crate) fn add(&mut self, start_of_file: &[u8]) {
        let sample = &start_of_file[..start_of_file.len().min(SAMPLE_LEN)];
        if !sample.is_empty() && vfs_search::is_text(sample) {
            self.bytes.extend(sample);
            self.lens.push(sample.len());
        }
    }

    /// `None` if there is too little to learn from.
    pub(crate) fn train(&self) -> Option<Dictionary> {
        if self.bytes.len() < MIN_SAMPLE_BYTES {
            return None;
        }
        let mut rest = &self.bytes[..];
        let all = self.lens.iter().filter_map(|&len| rest.split_off(..len));
        let thinned: Vec<_> = all.step_by(self.bytes.len() / MAX_SAMPLE_BYTES + 1).collect();
        let bytes = zstd::dict::from_samples(&thinned, SIZE).ok()?;
        Some(Dictionary::new(ContentHash::of(&bytes), bytes))
    }
}
