//! Sealed rows, packs and index pages that are flipped, swapped or cut by someone without a key.

use std::fs;
use std::sync::Arc;

use vfs_backends::{Batch, Collection, Scan, StorageBackend};

use super::*;
use crate::purge::scan::collections;

/// The engine of a vault on SQLite, with nothing between.
pub fn engine_of(scratch: &Scratch) -> Arc<dyn StorageBackend> {
    let entries = fs::read_dir(scratch.host("vault")).unwrap().map(Result::unwrap);
    let mut stores = entries.filter(|it| it.file_name().to_str().unwrap().starts_with("store-"));
    open_store("sqlite", &stores.next().unwrap().path(), None)
}

pub fn commit(engine: &dyn StorageBackend, batch: Batch) {
    engine.write().unwrap().commit(batch).unwrap();
}

fn flipped(bytes: &[u8], at: usize) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    bytes[at] ^= 1;
    bytes
}

#[track_caller]
fn assert_noticed(options: &VaultOptions, scratch: &Scratch, what: &str) {
    let opened = options.open(scratch.host("vault"));
    match opened.and_then(|vault| vault.check(&CheckOptions::new().data(true))) {
        Ok(report) => assert_ne!(report.problems, [], "{what}"),
        Err(error) => assert_eq!(error.code(), "damaged", "{what}: {error}"),
    }
}

#[test]
fn each_change_to_a_row_is_noticed() -> Result<()> {
    let options = encrypted_on("sqlite");
    let scratch = Scratch::new(&options);
    fill(&scratch)?;
    let (engine, mut tried) = (engine_of(&scratch), 0);
    let sealed = collections().into_iter().filter(|it| !["format", "keys"].contains(&it.name()));
    for collection in sealed.chain([Collection::new("sealed_format")]) {
        let rows = engine.read()?.scan(collection, &Scan::all())?.rows;
        let mut rows = rows.iter().map(|(key, value)| (key.to_vec(), value.to_vec()));
        let Some((key, value)) = rows.next() else { continue };
        let mut changes = vec![
            ("a flipped value", key.clone(), flipped(&value, value.len() / 2)),
            ("a cut value", key.clone(), value[..value.len() - 1].to_vec()),
            ("a flipped key", flipped(&key, 0), value.clone()),
        ];
        changes.extend(rows.next().map(|(_, other)| ("another's value", key.clone(), other)));
        for (what, new_key, new_value) in changes {
            let replace = |old: &[u8], new: &[u8], value: &[u8]| {
                let mut batch = Batch::new();
                batch.delete(collection, old);
                batch.put(collection, new, value);
                commit(&*engine, batch);
            };
            if new_key == key || engine.read()?.get(collection, &new_key)?.is_none() {
                replace(&key, &new_key, &new_value);
                assert_noticed(&options, &scratch, &format!("{what} in {}", collection.name()));
                replace(&new_key, &key, &value);
                tried += 1;
            }
        }
    }
    assert!(tried > 50, "{tried}");
    assert_sound(&options.open(scratch.host("vault"))?);
    Ok(())
}

/// A sealed page of the index.
const PAGE: usize = 16 + 4096;

/// A file with a bit flipped in each page, with its pages moved, and cut at two places.
fn spoilt(bytes: &[u8]) -> [Vec<u8>; 4] {
    let (mut flipped, mut moved) = (bytes.to_vec(), bytes.to_vec());
    flipped.chunks_mut(PAGE).for_each(|page| page[page.len() / 2] ^= 1);
    moved[..bytes.len() / PAGE * PAGE].rotate_left(PAGE);
    [flipped, moved, bytes[..2 * PAGE].to_vec(), bytes[..2 * PAGE + 9].to_vec()]
}

#[test]
fn each_change_to_a_pack_is_noticed() -> Result<()> {
    let packs = tempfile::tempdir()?;
    let options = encrypted_on("sqlite").contents(packs.path().to_str().unwrap());
    let scratch = Scratch::new(&options);
    fill(&scratch)?;
    let largest = files_in(packs.path().join("packs")).into_iter();
    let pack = largest.max_by_key(|file| file.metadata().unwrap().len()).unwrap();
    let sound = fs::read(&pack)?;
    for (number, bytes) in spoilt(&sound).into_iter().chain([sound.clone()]).enumerate() {
        fs::remove_file(&pack)?;
        fs::write(&pack, &bytes)?;
        if bytes != sound {
            assert_noticed(&options, &scratch, &format!("change {number}"));
        }
    }
    assert_sound(&options.open(scratch.host("vault"))?);
    Ok(())
}

#[test]
fn each_change_to_the_index_is_noticed_and_no_search_is_wrong() -> Result<()> {
    let options = encrypted_on("sqlite");
    let scratch = Scratch::new(&options);
    fill(&scratch)?;
    let mut rng = fastrand::Rng::with_seed(1);
    let mut word = || String::from_iter((0..8).map(|_| rng.lowercase())) + " ";
    scratch.write("/words", String::from_iter((0..5000).map(|_| word())))?;
    let expected = paths(scratch.find("\"kernel_7 lock_3\" OR wombat"));
    for number in 0..4 {
        let files = files_in(scratch.host("vault/index")).into_iter();
        let terms = files.filter(|file| file.extension().is_some_and(|it| it == "term"));
        let file = terms.max_by_key(|file| file.metadata().unwrap().len()).unwrap();
        let bytes = &spoilt(&fs::read(&file)?)[number];
        fs::remove_file(&file)?;
        fs::write(&file, bytes)?;
        let vault = options.open(scratch.host("vault"))?;
        assert_eq!(paths(vault.find("\"kernel_7 lock_3\" OR wombat")), expected);
        assert!(!file.exists(), "the index was not rebuilt after change {number}");
    }
    Ok(())
}
