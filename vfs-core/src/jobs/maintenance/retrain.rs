//! Replacing the compression dictionary.

use vfs_backends::Scan;

use super::GcReport;
use crate::Result;
use crate::base::model::ContentHash;
use crate::base::progress::{Observer, Phase};
use crate::open::Connection;
use crate::storage::content::{Dictionary, Ledger, Object, Objects, Samples, as_plain};
use crate::storage::rows::schema::{CONTENTS, CONTENTS_META};
use crate::storage::rows::{Key, row};

const CHUNKS_PER_BATCH: usize = 1024;

/// Recompresses every small chunk with a new dictionary. Returns the net stored bytes freed.
pub(super) fn retrain(
    connection: &Connection,
    observer: &Observer,
    report: &mut GcReport,
) -> Result<i64> {
    let (chunks, trained) = {
        let (store, session) = connection.read()?;
        let objects = store.objects(&session);
        let mut chunks = small_chunks(&objects, observer)?;
        let trained = train(&objects, &chunks)?;
        chunks.retain(|chunk| chunk.has_dictionary || trained.is_some());
        (chunks, trained)
    };
    let meter = observer.start(Phase::Storing, Some(chunks.len() as u64), None);
    let mut freed = 0;
    for batch in chunks.chunks(CHUNKS_PER_BATCH) {
        let (store, mut writer) = connection.write()?;
        let (objects, before) = (store.objects(&writer.session), writer.state.stored_bytes);
        let mut ledger = Ledger::default();
        ledger.store(&mut writer, &objects, trained.iter().map(Dictionary::to_piece).collect())?;
        ledger.settle(&mut writer, &objects)?;
        writer.state.dictionary = trained.as_ref().map(|trained| trained.hash);
        for SmallChunk { hash, .. } in batch {
            // Skip a chunk that has been collected since the scan, or that a writer has only
            // staged.
            if objects.session.get(&CONTENTS_META, hash)?.is_some_and(|record| !record.missing) {
                let body = as_plain(&objects.chunk(hash)?, trained.as_ref());
                Ledger::rewrite(&mut writer, &objects, hash, body)?;
                report.rewritten += 1;
            }
        }
        freed += before as i64 - writer.state.stored_bytes as i64;
        store.commit(writer)?;
        meter.advance(batch.len() as u64, 0)?;
    }
    Ok(freed)
}

struct SmallChunk {
    hash: ContentHash,
    has_dictionary: bool,
}

/// The chunks that have a dictionary, and the texts that could have one.
fn small_chunks(objects: &Objects, observer: &Observer) -> Result<Vec<SmallChunk>> {
    let (meter, mut chunks) = (observer.start(Phase::Scanning, None, None), Vec::new());
    for stored in objects.session.cursor(CONTENTS, Scan::all()) {
        let (key, value) = stored?;
        meter.advance(1, value.len() as u64)?;
        let hash = ContentHash::from_bytes(&key).ok_or_else(|| row::unreadable(CONTENTS, &key))?;
        let body = row::unseal(CONTENTS, &key, value)?;
        let has_dictionary = matches!(Object::parse(&hash, &body)?, Object::WithDictionary { .. });
        let is_text = |chunk: Vec<u8>| vfs_search::is_text(&chunk);
        if has_dictionary || objects.small_chunk(&hash, &body).is_some_and(is_text) {
            chunks.push(SmallChunk { hash, has_dictionary });
        }
    }
    Ok(chunks)
}

/// Trains a dictionary. The chunks are in hash order, so the first ones are a random sample.
fn train(objects: &Objects, chunks: &[SmallChunk]) -> Result<Option<Dictionary>> {
    let mut samples = Samples::default();
    for SmallChunk { hash, .. } in chunks.iter().take(Samples::WANTED) {
        if objects.is_referenced(hash)? {
            samples.add(&objects.chunk(hash)?);
        }
    }
    Ok(samples.train())
}
