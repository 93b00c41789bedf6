//! Giving a vault its first compression dictionary, however its small files arrive.

use vfs_backends::Scan;

use super::Connection;
use crate::Result;
use crate::base::model::ContentHash;
use crate::storage::content::{
    Dictionary, Ledger, MAX_WITH_DICTIONARY, Objects, Piece, Samples, as_plain,
};
use crate::storage::rows::schema::CONTENTS;
use crate::storage::rows::{Key, State, row};

/// With fewer objects than this, a vault has too few small texts to learn from.
const FEWEST_OBJECTS: u64 = 1024;
/// The most bytes to read in search of samples. It bounds the work in a vault of large or binary
/// files.
const MAX_SEARCHED: usize = 16 << 20;

/// Trains a dictionary on a batch that has enough small texts, and encodes them again with it.
pub(super) fn train_on_batch(objects: &Objects, pieces: &mut Vec<Piece>) {
    let is_small = |body: &&Vec<u8>| body.len() <= MAX_WITH_DICTIONARY;
    // Skip a piece that still has its `chunk`: it is stored already, or depends on another object.
    let small_chunk = |piece: &Piece| {
        let body = piece.body.as_ref().filter(is_small).filter(|_| piece.chunk.is_none())?;
        objects.small_chunk(&piece.hash, body)
    };
    let mut samples = Samples::default();
    let small = pieces.iter().filter(|piece| piece.body.as_ref().filter(is_small).is_some());
    Samples::spread(small).filter_map(small_chunk).for_each(|chunk| samples.add(&chunk));
    let Some(dictionary) = samples.train() else { return };
    for piece in pieces.iter_mut() {
        if let Some(chunk) = small_chunk(piece) {
            (piece.body, piece.chunk) = (Some(as_plain(&chunk, Some(&dictionary))), Some(chunk));
        }
    }
    // The dictionary must be stored before any chunk that needs it.
    pieces.insert(0, dictionary.to_piece());
}

/// Whether a commit that leaves the state `after` should be followed by
/// [`Connection::train_on_stored`]. Training is tried each time the number of objects doubles,
/// until it produces a dictionary.
pub(crate) fn is_due_for_training(objects_before: u64, after: &State) -> bool {
    let objects = after.rows[CONTENTS.number()];
    after.dictionary.is_none()
        && objects >= FEWEST_OBJECTS
        && objects.checked_ilog2() > objects_before.checked_ilog2()
}

impl Connection {
    /// Trains a dictionary on the stored objects, for use by later writes. The writer lock is taken
    /// only to store the result.
    pub(crate) fn train_on_stored(&self) -> Result<()> {
        let Some(dictionary) = self.read().and_then(|(store, it)| train(&store.objects(&it)))?
        else {
            return Ok(());
        };
        let (store, mut writer) = self.write()?;
        if writer.state.dictionary.is_some() {
            return Ok(());
        }
        let (objects, mut ledger) = (store.objects(&writer.session), Ledger::default());
        ledger.store(&mut writer, &objects, vec![dictionary.to_piece()])?;
        ledger.settle(&mut writer, &objects)?;
        store.commit_growing(writer)
    }
}

/// Objects are sorted by hash, so the first ones are a random sample.
fn train(objects: &Objects) -> Result<Option<Dictionary>> {
    let (mut samples, mut searched) = (Samples::default(), 0);
    for stored in objects.session.cursor(CONTENTS, Scan::all()).take(Samples::WANTED) {
        let (key, value) = stored?;
        searched += value.len();
        if searched > MAX_SEARCHED {
            break;
        }
        let hash = ContentHash::from_bytes(&key).ok_or_else(|| row::unreadable(CONTENTS, &key))?;
        if let Some(chunk) = objects.small_chunk(&hash, &row::unseal(CONTENTS, &key, value)?)
            && objects.is_referenced(&hash)?
        {
            samples.add(&chunk);
        }
    }
    Ok(samples.train())
}
