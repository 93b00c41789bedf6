//! A store with numbered blobs and a counter, so that a lost or partial commit is detected.

use std::path::Path;
use std::sync::Arc;

use tempfile::TempDir;
use vfs_backends::testing::Outcome;
use vfs_backends::{Batch, Collection, CommitError, Engine, OpenOptions, Result, StorageBackend};

const COUNTER: Collection = Collection::new("counter");
pub const BLOBS: Collection = Collection::of_blobs("blobs");

/// Runs `test` with each engine and an empty directory.
pub fn on_every_engine(test: impl Fn(&Engine, &Path) -> Outcome) -> Outcome {
    Engine::built_in().iter().try_for_each(|engine| {
        eprintln!("engine: {}", engine.name);
        test(engine, TempDir::new()?.path())
    })
}

pub fn open(engine: &Engine, dir: &Path) -> Result<Arc<dyn StorageBackend>> {
    engine.open(dir, &OpenOptions::new().create(true))
}

fn blob(number: u64) -> Vec<u8> {
    let mut bytes = vec![0; 50_000];
    fastrand::Rng::with_seed(number).fill(&mut bytes);
    bytes
}

fn decode(count: Option<Vec<u8>>) -> u64 {
    count.map_or(0, |count| u64::from_be_bytes(count.try_into().expect("a count has eight bytes")))
}

/// Adds `blobs` blobs in one commit, and returns how many there are then.
pub fn append(store: &dyn StorageBackend, blobs: u64) -> Result<u64, CommitError> {
    let mut writer = store.write().map_err(CommitError::NotApplied)?;
    let count = decode(writer.get(COUNTER, b"count").map_err(CommitError::NotApplied)?);
    let mut batch = Batch::new();
    batch.put(COUNTER, b"count", &(count + blobs).to_be_bytes());
    (count..count + blobs).for_each(|n| batch.put(BLOBS, &n.to_be_bytes(), &blob(n)));
    writer.commit(batch).map(|()| count + blobs)
}

/// The number of blobs, after checking that exactly those are there.
pub fn verified_count(store: &dyn StorageBackend) -> Result<u64> {
    let mut view = store.read()?;
    let count = decode(view.get(COUNTER, b"count")?);
    for n in 0..=count {
        let found = view.get(BLOBS, &n.to_be_bytes())?;
        assert!(found == (n < count).then(|| blob(n)), "blob {n} of {count} is wrong");
    }
    Ok(count)
}
