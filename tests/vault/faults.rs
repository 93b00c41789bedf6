//! Fault injection: each call to the engine fails in turn. The vault must then be in its state from
//! before or after the operation, and a retry must work.

use std::path::Path;
use std::sync::Arc;

use vfs_backends::testing::Failing;
use vfs_backends::{Batch, Collection, Scan, StorageBackend};
use vfs_core::*;

use crate::fixture::*;

fn fill(vault: &Vault) -> Result<()> {
    vault.write("a", prose(1, 60))?;
    vault.write("a", prose(1, 61))?;
    vault.write("gone", "soon")?;
    vault.remove("gone")?;
    vault.create_branch("side")?;
    vault
        .on_branch("side")?
        .transaction(|tx| tx.write("a", prose(1, 62)).and_then(|()| tx.write("d/b", "b")))?;
    vault.write("a", format!("first\n{}", prose(1, 61))).map(drop)
}

/// Each branch's files, and the versions that `a` still has.
fn state(vault: &Vault) -> (Vec<Tree>, Vec<Option<ContentHash>>) {
    let view = vault.view().unwrap();
    let head = |branch: Branch| tree(&view.at(When::Branch(branch.name)).unwrap()).unwrap();
    let versions = view.versions("a").unwrap().map(|version| version.unwrap().hash);
    (view.branches().unwrap().into_iter().map(head).collect(), versions.collect())
}

/// Resets `store` to a copy of `template`. This is quicker than creating a store for each fault.
pub fn reset(
    store: &dyn StorageBackend,
    template: &dyn StorageBackend,
    collections: &[Collection],
) {
    let mut batch = Batch::new();
    for &collection in collections {
        rows(store, collection).iter().for_each(|(key, _)| batch.delete(collection, key));
        rows(template, collection)
            .iter()
            .for_each(|(key, value)| batch.put(collection, key, value));
    }
    store.write().unwrap().commit(batch).unwrap();
}

pub fn rows(store: &dyn StorageBackend, collection: Collection) -> Vec<(Vec<u8>, Vec<u8>)> {
    let (mut view, mut scan, mut all) = (store.read().unwrap(), Scan::all(), Vec::new());
    loop {
        let page = view.scan(collection, &scan).unwrap();
        page.rows.last().inspect(|(key, _)| scan.advance_past(key));
        all.extend(page.rows);
        if !page.more {
            return all;
        }
    }
}

/// The collections of `docs/format.md`.
pub fn collections() -> Vec<Collection> {
    let names = "format settings contents_meta garbage deltas staged content_users commits changes branches \
        branch_names snapshots aliases requests git_links files files_past paths paths_past versions versions_past tags \
        tags_past file_tags file_tags_past tag_files tag_files_past file_meta file_meta_past trash trash_past";
    names
        .split_whitespace()
        .map(Collection::new)
        .chain([Collection::of_blobs("contents")])
        .collect()
}

/// Runs `operation` repeatedly, and fails a later call to the engine each time. It advances by
/// `stride` calls, so a `stride` of 1 fails every call.
fn fail_every_step(
    stride: usize,
    prepare: impl Fn(&Vault, &Path),
    operation: impl Fn(&Vault, &Path) -> Result<()>,
) {
    let host = tempfile::tempdir().unwrap();
    let template: Arc<dyn StorageBackend> = Arc::new(vfs_backends::MemoryBackend::new());
    let original = VaultOptions::new().on_backend(template.clone()).unwrap();
    fill(&original).unwrap();
    prepare(&original, host.path());
    let before = state(&original);
    on_every_store(|fresh| {
        let store = fresh();
        let failing = Arc::new(Failing::new(store.clone()));
        let open = || {
            reset(store.as_ref(), template.as_ref(), &collections());
            VaultOptions::new().on_backend(failing.clone()).unwrap()
        };
        let vault = open();
        operation(&vault, host.path()).unwrap();
        let after = state(&vault);
        let mut faults = 0;
        for (arm, stride) in
            [(Failing::fail_at as fn(&Failing, u64), stride), (Failing::fail_after_commit, 1)]
        {
            for n in (1..).step_by(stride) {
                let vault = open();
                arm(&failing, n);
                let result = operation(&vault, host.path());
                failing.disarm();
                if !failing.fired() {
                    break;
                }
                faults += 1;
                let now = state(&vault);
                match result {
                    Ok(()) => assert_eq!(now, after, "call {n} failed unnoticed"),
                    Err(Error::OutcomeUnknown(_)) => assert!(now == before || now == after),
                    Err(error) => assert_eq!(now, before, "call {n}: {error}"),
                }
                assert_sound(&vault);
                operation(&vault, host.path()).unwrap();
                assert_eq!(state(&vault), after, "the retry after call {n}");
                assert_sound(&vault);
            }
        }
        assert!(faults > 2);
    });
}

#[test]
fn in_a_commit() {
    let append = |vault: &Vault, _: &Path| {
        let changes = |tx: &mut Transaction| {
            tx.write_with("a", "more", &WriteOptions::new().append(true))?;
            tx.copy("a", "b")?;
            tx.tag("b", "t").map(drop)
        };
        vault.with_request(Request::new("app", 1)?).transaction(changes).map(drop)
    };
    fail_every_step(1, |_, _| {}, append);
}

#[test]
fn in_an_import() {
    let prepare = |_: &Vault, host: &Path| {
        put(&host.join("src/a"), prose(1, 70));
        put(&host.join("src/d/large"), noise(1, 300_000));
    };
    let options = ImportOptions::new().to(VaultPath::root()).delete(true);
    fail_every_step(1, prepare, |vault, host| vault.import(host.join("src"), &options).map(drop));
}

#[test]
fn in_an_import_that_makes_blocks() {
    let prepare = |_: &Vault, host: &Path| put_source_tree(&host.join("src"));
    fail_every_step(13, prepare, |vault, host| {
        vault.import(host.join("src"), &ImportOptions::new()).map(drop)
    });
}

#[test]
fn in_a_write_that_stages_its_content() {
    // This is enough to fill a batch and little more, because each chunk costs a call.
    let bytes = noise(1, 18 << 20);
    fail_every_step(31, |_, _| {}, |vault, _| vault.write("large", &bytes).map(drop));
}

#[test]
fn in_a_merge() {
    fail_every_step(1, |_, _| {}, |vault, _| vault.merge("side", &MergeOptions::new()).map(drop));
}

#[test]
fn in_a_prune() {
    fail_every_step(1, |_, _| {}, |vault, _| vault.prune(&PruneOptions::new().keep(1)).map(drop));
}

#[test]
fn in_a_gc() {
    let prepare =
        |vault: &Vault, _: &Path| vault.prune(&PruneOptions::new().keep(1)).map(drop).unwrap();
    let collect = |vault: &Vault, _: &Path| {
        vault.gc(&GcOptions::new())?;
        assert_eq!(vault.view()?.stats()?.objects, 4);
        Ok(())
    };
    fail_every_step(1, prepare, collect);
}

#[test]
fn in_a_gc_and_a_compaction_that_rewrite_blocks() {
    let prepare = |vault: &Vault, host: &Path| {
        (0..24).for_each(|n| put(&host.join(format!("src/{}/{n}", n % 3)), prose(n, 150)));
        vault.import(host.join("src"), &ImportOptions::new()).unwrap();
        vault.transaction(|tx| tx.remove_all("src/0").and(tx.remove_all("src/1"))).unwrap();
        vault.prune(&PruneOptions::new().keep(1)).unwrap();
    };
    fail_every_step(17, prepare, |vault, _| {
        vault.gc(&GcOptions::new())?;
        vault.compact_with(&CompactOptions::new().best(true)).map(drop)
    });
}

#[test]
fn in_a_migration() {
    on_every_store(|fresh| {
        let failing = Arc::new(Failing::new(fresh()));
        let vault = VaultOptions::new().on_backend(failing.clone()).unwrap();
        fill(&vault).unwrap();
        let (host, before) = (tempfile::tempdir().unwrap(), state(&vault));
        let copy = host.path().join("copy");
        for n in 1.. {
            failing.fail_at(n);
            let result = vault.migrate(&MigrateOptions::new().into_dir(&copy));
            failing.disarm();
            assert_eq!((state(&vault), copy.exists()), (before.clone(), result.is_ok()));
            if result.is_ok() {
                // A failed prefetch need not fail the migration, because the read
                // fetches the row again.
                assert!(!failing.fired() || failing.read().unwrap().is_remote());
                assert_eq!(state(&Vault::open(&copy).unwrap()), before);
                std::fs::remove_dir_all(&copy).unwrap();
            }
            if !failing.fired() {
                result.unwrap();
                break;
            }
        }
    });
}
