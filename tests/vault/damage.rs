//! Rows that are corrupted or deleted directly in the store, without the vault's knowledge.

use std::sync::Arc;

use vfs_backends::{Batch, Collection, MemoryBackend, StorageBackend};
use vfs_core::*;

use crate::assert_fails;
use crate::faults::{collections, rows};
use crate::fixture::*;

pub const CONTENTS: Collection = Collection::of_blobs("contents");

pub fn set(store: &dyn StorageBackend, collection: Collection, key: &[u8], value: Option<&[u8]>) {
    let mut batch = Batch::new();
    match value {
        Some(value) => batch.put(collection, key, value),
        None => batch.delete(collection, key),
    }
    store.write().unwrap().commit(batch).unwrap();
}

fn flipped(value: &[u8], at: usize) -> Vec<u8> {
    let mut value = value.to_vec();
    let at = at % value.len();
    value[at] ^= 0x10;
    value
}

pub fn flip_object(store: &dyn StorageBackend, key: &[u8]) {
    let value = store.read().unwrap().get(CONTENTS, key).unwrap().unwrap();
    set(store, CONTENTS, key, Some(&flipped(&value, 50)));
}

/// Fills a vault so that nearly every collection has rows.
fn fill(vault: &Vault) -> Result<()> {
    vault.write("d/a", prose(1, 60))?;
    vault.write("d/a", prose(1, 61))?;
    vault.write("large", noise(1, 270_000))?;
    vault.write("gone", "soon")?;
    vault.remove("gone")?;
    vault.transaction(|tx| tx.tag("d/a", "t").and_then(|_| tx.set_meta("d/a", "k", "v")))?;
    vault.create_snapshot("s")?;
    vault.create_branch("side")?;
    vault.on_branch("side")?.untag("d/a", "t")?;
    vault
        .on_branch("side")?
        .transaction(|tx| tx.write("d/a", "side").and_then(|()| tx.rename("large", "d/moved")))?;
    Ok(())
}

/// Reads every file of every branch. A read that fails gives its error instead.
fn read_all(vault: &Vault) -> Vec<Result<(String, ContentHash)>> {
    let read_branch = |name: &str| -> Result<Vec<_>> {
        let view = vault.on_branch(name)?.view()?;
        let read = |entry: Result<Entry>| {
            let path = entry?.path;
            Ok((format!("{name}:{path}"), ContentHash::of(&view.read(&path)?)))
        };
        // These calls may fail, but must not panic or hang.
        drop((
            view.log().count(),
            view.trash(),
            view.stats(),
            view.search("kernel", &SearchOptions::new().history(true)).map(Iterator::count),
        ));
        Ok(view.find("type:file")?.map(read).collect())
    };
    ["main", "side"]
        .into_iter()
        .flat_map(|name| read_branch(name).unwrap_or_else(|error| vec![Err(error)]))
        .collect()
}

/// Damages each row in turn, in a copy of one vault.
fn damage_every_row(store: Arc<dyn StorageBackend>, codec: Codec, remove: bool) {
    let template: Arc<dyn StorageBackend> = Arc::new(MemoryBackend::new());
    let original = VaultOptions::new().codec(codec).on_backend(template.clone()).unwrap();
    fill(&original).unwrap();
    let sound: Vec<_> = read_all(&original).into_iter().map(Result::unwrap).collect();
    let mut rng = fastrand::Rng::with_seed(1);
    for collection in collections() {
        for (key, value) in rows(template.as_ref(), collection) {
            let context = format!("{} {key:02x?}", collection.name());
            crate::faults::reset(store.as_ref(), template.as_ref(), &collections());
            set(
                store.as_ref(),
                collection,
                &key,
                (!remove).then(|| flipped(&value, rng.usize(..))).as_deref(),
            );
            let Ok(vault) = VaultOptions::new().on_backend(store.clone()) else {
                assert_eq!(collection.name(), "format");
                continue;
            };
            // If a branch loses a row, reads fall back to its parent's row. Only
            // `check` can detect that.
            if !remove {
                let unsound =
                    read_all(&vault).into_iter().flatten().find(|file| !sound.contains(file));
                assert_eq!(unsound, None, "{context}");
            }
            assert_ne!(vault.check(&CheckOptions::new()).unwrap().problems, [], "{context}");

            let report = vault.check(&CheckOptions::new().repair(true)).unwrap();
            if collection != CONTENTS {
                assert_eq!(report.problems, [], "{context}");
                let tagged = |branch| paths(vault.on_branch(branch).unwrap().find("tag:t")).len();
                assert_eq!((tagged("main"), tagged("side")), (1, 0), "{context}");
                assert_eq!(
                    read_all(&vault).into_iter().map(Result::unwrap).collect::<Vec<_>>(),
                    sound,
                    "{context}"
                );
            }
            vault.write("d/a", "still writable").unwrap();
            vault.prune(&PruneOptions::new().keep(1)).unwrap();
            vault.gc(&GcOptions::new()).unwrap();
            let left = vault.check(&CheckOptions::new().data(true)).unwrap().problems;
            assert!(
                left.iter().all(|problem| collection == CONTENTS && problem.path.is_some()),
                "{context}: {left:?}"
            );
        }
    }
}

#[test]
fn a_flipped_byte_in_any_row_is_an_error_and_never_other_bytes() {
    on_every_store(|fresh| damage_every_row(fresh(), Codec::Bincode, false));
    damage_every_row(Arc::new(MemoryBackend::new()), Codec::Cbor, false);
}

#[test]
fn the_loss_of_any_row_is_found() {
    on_every_store(|fresh| damage_every_row(fresh(), Codec::MessagePack, true));
}

#[test]
fn check_names_the_files_export_saves_the_rest_and_an_import_heals_them() {
    for engine in engines() {
        let vault = Scratch::on(engine);
        let store = open_store(engine, &vault.host("vault/store-1"), vault.setting("url").unwrap());
        let (source, options) = (vault.host("src"), ImportOptions::new());
        for (name, bytes) in [
            ("hurt", noise(1, 900)),
            ("twin", noise(1, 900)),
            ("large", noise(2, 600_000)),
            ("fine", noise(3, 900)),
        ] {
            put(&source.join(name), bytes);
        }
        vault.import(&source, &options).unwrap();
        flip_object(store.as_ref(), ContentHash::of(&noise(1, 900)).as_bytes());
        let (chunk, _) = rows(store.as_ref(), CONTENTS)
            .into_iter()
            .find(|(_, value)| value.len() > 10_000)
            .unwrap();
        flip_object(store.as_ref(), &chunk);

        assert_fails!(vault.read("src/hurt"), Error::Damaged { path: Some(_), .. });
        let affected = |options: CheckOptions| -> Vec<_> {
            let problems = vault.check(&options).unwrap().problems;
            problems.iter().filter_map(|problem| Some(problem.path.as_ref()?.to_string())).collect()
        };
        assert_eq!(affected(CheckOptions::new()), ["/src/hurt", "/src/large", "/src/twin"]);
        assert_fails!(vault.migrate(&migration_of(&vault)), Error::Damaged { .. });
        let report = vault.export("src", vault.host("out"), &ExportOptions::new()).unwrap();
        assert_eq!(
            (report.skipped.len(), std::fs::read_dir(vault.host("out")).unwrap().count()),
            (3, 1)
        );

        assert_eq!(affected(CheckOptions::new().repair(true)).len(), 3);
        assert_eq!(vault.import(&source, &options).unwrap().receipt.seq, None);
        assert_sound(&vault);
        assert!(vault.read("src/large").unwrap() == noise(2, 600_000));
    }
}

#[test]
fn a_flipped_byte_in_the_dictionary_loses_no_file() {
    let (store, host) = (crate::formats::store_of_format_1(), tempfile::tempdir().unwrap());
    let open = || VaultOptions::new().on_backend(store.clone()).unwrap();
    put_source_tree(host.path());
    open().import(host.path(), &ImportOptions::new().to(VaultPath::root())).unwrap();
    let (dictionary, _) =
        rows(store.as_ref(), CONTENTS).into_iter().find(|(_, value)| value[0] == 5).unwrap();
    flip_object(store.as_ref(), &dictionary);
    assert_eq!(open().read_to_string("1/1.c").unwrap(), prose(1, 75));
    let report = open().check(&CheckOptions::new().repair(true)).unwrap();
    assert_eq!((report.repaired.len(), report.problems.len()), (1, 0));

    set(store.as_ref(), CONTENTS, &dictionary, None);
    assert_eq!(open().check(&CheckOptions::new().repair(true)).unwrap().problems.len(), 300);
    open().import(host.path(), &ImportOptions::new().to(VaultPath::root())).unwrap();
    assert_sound(&open());
}

/// Returns `body` with its checksum appended, as `docs/format.md` describes a row's value.
pub fn sealed(collection: &str, key: &[u8], body: &[u8]) -> Vec<u8> {
    let covered = [collection.as_bytes(), &(key.len() as u16).to_be_bytes(), key, body].concat();
    [body, &crc32fast::hash(&covered).to_be_bytes()].concat()
}

#[test]
fn a_forged_chunk_or_name_is_refused() {
    let (store, host) = (Arc::new(MemoryBackend::new()), tempfile::tempdir().unwrap());
    let vault = VaultOptions::new().on_backend(store.clone()).unwrap();
    vault.write("t/QQ/escaped", "outside").unwrap();
    vault.write("t/fine", "real").unwrap();
    let rename = |bytes: &[u8]| -> Vec<u8> {
        let at = bytes.windows(2).position(|pair| pair == b"QQ");
        at.map_or(bytes.to_vec(), |at| [&bytes[..at], b"..", &bytes[at + 2..]].concat())
    };
    for name in ["files", "paths"] {
        for (key, value) in rows(store.as_ref(), Collection::new(name)) {
            let (forged, body) = (rename(&key), rename(&value[..value.len() - 4]));
            set(store.as_ref(), Collection::new(name), &key, None);
            set(
                store.as_ref(),
                Collection::new(name),
                &forged,
                Some(&sealed(name, &forged, &body)),
            );
        }
    }
    let report = vault.export("t", host.path().join("out"), &ExportOptions::new()).unwrap();
    assert_eq!(
        (report.files, report.skipped.len(), std::fs::read_dir(&host).unwrap().count()),
        (1, 1, 1)
    );

    let key = *ContentHash::of(b"real").as_bytes();
    set(store.as_ref(), CONTENTS, &key, Some(&sealed("contents", &key, b"\0fake")));
    assert_fails!(vault.read("t/fine"), Error::Damaged { .. });
}

#[test]
fn among_many_appends_any_object_with_anothers_body_is_found() -> Result<()> {
    let store: Arc<dyn StorageBackend> = Arc::new(MemoryBackend::new());
    let vault = VaultOptions::new().on_backend(store.clone())?;
    for n in 0..24 {
        let tail = noise(n, if n == 0 { 200_000 } else { 5000 });
        vault.transaction(|tx| tx.write_with("log", tail, &WriteOptions::new().append(true)))?;
    }
    assert_sound(&vault);
    let objects = rows(store.as_ref(), CONTENTS);
    for (key, value) in &objects {
        // The substitute is an object of the same kind with a valid checksum, so only the hash can
        // reveal the swap.
        let is_alike = |(other, body): &&(Vec<u8>, Vec<u8>)| other != key && body[0] == value[0];
        let other = &objects.iter().find(is_alike).unwrap().1;
        let body = &other[..other.len() - 4];
        let checksum = crc32fast::hash(&[b"contents", &[0, 32][..], key, body].concat());
        set(store.as_ref(), CONTENTS, key, Some(&[body, &checksum.to_be_bytes()].concat()));
        let problems = vault.check(&CheckOptions::new().data(true))?.problems;
        assert!(problems.iter().any(|problem| problem.path.is_some()), "{problems:?}");
        set(store.as_ref(), CONTENTS, key, Some(value));
    }
    Ok(())
}

#[test]
fn a_repair_that_meets_a_huge_file_id_leaves_a_vault_that_can_merge() -> Result<()> {
    let store: Arc<dyn StorageBackend> = Arc::new(MemoryBackend::new());
    let vault = VaultOptions::new().on_backend(store.clone())?;
    vault.create_branch("side")?;
    vault.on_branch("side")?.write("a", "one")?;
    let (files, changes) = (Collection::new("files"), Collection::new("changes"));
    let (mut key, value) = rows(store.as_ref(), files).pop().unwrap();
    let high_byte = key.len() - 7;
    key[high_byte] = 1;
    set(store.as_ref(), files, &key, Some(&sealed("files", &key, &value[..value.len() - 4])));
    // A repair lists every id in place of a commit's lost list of changes.
    set(store.as_ref(), changes, &rows(store.as_ref(), changes).pop().unwrap().0, None);
    assert_ne!(vault.check(&CheckOptions::new())?.problems, []);
    vault.check(&CheckOptions::new().repair(true))?;

    vault.merge("side", &MergeOptions::new())?;
    assert_eq!(vault.read("a")?, b"one");
    Ok(())
}
