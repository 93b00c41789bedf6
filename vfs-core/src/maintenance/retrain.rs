//! Replacing the compression dictionary.

use vfs_backends::Scan;

use super::GcReport;
use crate::Result;
use crate::connection::Connection;
use crate::content::{Dictionary, Ledger, Object, Objects, Samples, as_plain};
use crate::model::ContentHash;
use crate::progress::{Observer, Phase};
use crate::store::schema::{CONTENTS, CONTENTS_META};
use crate::store::{Key, row};

const CHUNKS_PER_BATCH: usize = 1024;

/// Moves every chunk off the dictionary that it has, and returns by how much the stored bytes fell.
pub(super) fn retrain(
    connection: &Connection,
    observer: &Observer,
    report: &mut GcReport,
) -> Result<i64> {
    let (chunks, trained) = {
        let (store, session) = connection.read()?;
        let objects = store.objects(&session);
        let chunks = chunks_with_dictionary(&objects, observer)?;
        let trained = train(&objects, &chunks)?;
        (chunks, trained)
    };
    let meter = observer.start(Phase::Storing, Some(chunks.len() as u64), None);
    let mut fell = 0;
    for batch in chunks.chunks(CHUNKS_PER_BATCH) {
        let (store, mut writer) = connection.write()?;
        let (objects, before) = (store.objects(&writer.session), writer.state.stored_bytes);
        let mut ledger = Ledger::default();
        ledger.store(&mut writer, &objects, trained.iter().map(Dictionary::to_piece).collect())?;
        ledger.settle(&mut writer, &objects)?;
        writer.state.dictionary = trained.as_ref().map(|trained| trained.hash);
        for hash in batch {
            // Since the list was made, one may have been collected; one that is staged is not ours.
            if objects.session.get(&CONTENTS_META, hash)?.is_some_and(|record| !record.missing) {
                let body = as_plain(&objects.chunk(hash)?, trained.as_ref());
                Ledger::rewrite(&mut writer, &objects, hash, body)?;
                report.rewritten += 1;
            }
        }
        fell += before as i64 - writer.state.stored_bytes as i64;
        store.commit(writer)?;
        meter.advance(batch.len() as u64, 0)?;
    }
    Ok(fell)
}

fn chunks_with_dictionary(objects: &Objects, observer: &Observer) -> Result<Vec<ContentHash>> {
    let (meter, mut chunks) = (observer.start(Phase::Scanning, None, None), Vec::new());
    for stored in objects.session.cursor(CONTENTS, Scan::all()) {
        let (key, value) = stored?;
        meter.advance(1, value.len() as u64)?;
        let hash = ContentHash::from_bytes(&key).ok_or_else(|| row::unreadable(CONTENTS, &key))?;
        if let Object::WithDictionary { .. } =
            Object::parse(&hash, &row::unseal(CONTENTS, &key, value)?)?
        {
            chunks.push(hash);
        }
    }
    Ok(chunks)
}

/// The chunks are in the order of their hashes, so the first are a random sample.
fn train(objects: &Objects, chunks: &[ContentHash]) -> Result<Option<Dictionary>> {
    let mut samples = Samples::default();
    for hash in chunks.iter().take(Samples::WANTED) {
        if objects.session.get(&CONTENTS_META, hash)?.is_some_and(|record| record.refs > 0) {
            samples.add(&objects.chunk(hash)?);
        }
    }
    Ok(samples.train())
}
