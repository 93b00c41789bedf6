//! Chunks that are compressed together: how they get into blocks, and how they leave them.

use std::ops::ControlFlow;
use std::path::Path;
use std::sync::Arc;

use vfs_backends::{MemoryBackend, StorageBackend};
use vfs_core::*;

use crate::assert_fails;
use crate::damage::{CONTENTS, flip_object, sealed, set};
use crate::faults::rows;
use crate::fixture::*;

const IN_BLOCK: u8 = 6;
const BLOCK: u8 = 7;

/// A vault, and its store.
struct Open {
    vault: Vault,
    store: Arc<dyn StorageBackend>,
}

impl Open {
    fn on(store: Arc<dyn StorageBackend>) -> Self {
        Self { vault: VaultOptions::new().on_backend(store.clone()).unwrap(), store }
    }

    /// A new vault with `count` texts of about 4 KB, imported at its root.
    fn with_texts(store: Arc<dyn StorageBackend>, count: u64) -> (Self, tempfile::TempDir) {
        let (open, host) = (Self::on(store), tempfile::tempdir().unwrap());
        (0..count).for_each(|n| put(&host.path().join(name(n)), text(n)));
        import(&open.vault, host.path());
        (open, host)
    }

    /// The keys of the objects of one form.
    fn keys(&self, form: u8) -> Vec<Vec<u8>> {
        let all = rows(self.store.as_ref(), CONTENTS).into_iter();
        all.filter(|(_, value)| value[0] == form).map(|(key, _)| key).collect()
    }

    /// How many chunks the blocks were made of.
    fn packed(&self) -> usize {
        let blocks = rows(self.store.as_ref(), CONTENTS).into_iter().filter(|it| it.1[0] == BLOCK);
        blocks.map(|(_, value)| u32::from_be_bytes(value[2..6].try_into().unwrap()) as usize).sum()
    }

    fn stored(&self) -> u64 {
        self.vault.view().unwrap().stats().unwrap().stored_bytes
    }

    fn erase(&self, numbers: impl Iterator<Item = u64>) {
        let mut tx = self.vault.begin().unwrap();
        numbers.for_each(|n| tx.remove(name(n)).unwrap());
        tx.commit().unwrap();
        self.vault.prune(&PruneOptions::new().keep(1)).unwrap();
    }

    #[track_caller]
    fn assert_has(&self, numbers: impl Iterator<Item = u64>) {
        // A new handle has no block in its cache.
        let vault = Self::on(self.store.clone()).vault;
        numbers.for_each(|n| assert!(vault.read_to_string(name(n)).unwrap() == text(n), "{n}"));
        assert_sound(&vault);
    }
}

fn memory() -> Arc<dyn StorageBackend> {
    Arc::new(MemoryBackend::new())
}

fn name(number: u64) -> String {
    format!("{number:04}")
}

fn text(number: u64) -> String {
    prose(number, 75)
}

fn import(vault: &Vault, dir: &Path) {
    vault.import(dir, &ImportOptions::new().to(VaultPath::root()).index(false)).unwrap();
}

fn affected(vault: &Vault, options: CheckOptions) -> Vec<String> {
    let problems = vault.check(&options).unwrap().problems;
    problems.iter().filter_map(|problem| Some(problem.path.as_ref()?.to_string())).collect()
}

#[test]
fn an_import_packs_its_texts_and_they_read_back_in_any_order() {
    on_every_store(|fresh| {
        let (open, _host) = Open::with_texts(fresh(), 300);
        assert_eq!((open.keys(IN_BLOCK).len(), open.packed()), (300, 300));
        assert!((2..=4).contains(&open.keys(BLOCK).len()));
        let mut order = Vec::from_iter(0..300);
        fastrand::Rng::with_seed(1).shuffle(&mut order);
        open.assert_has(order.into_iter());
    });
}

#[test]
fn the_config_names_the_feature_once_a_block_is_stored() -> Result<()> {
    let vault = Scratch::on("sqlite");
    let has_feature = || std::fs::read_to_string(vault.host("vault/config.toml")).unwrap();
    let has_feature = || has_feature().contains("\"blocks\"");
    vault.write_from("small", text(1).as_bytes(), &WriteOptions::new())?;
    assert!(!has_feature());
    // The noise fills a batch, so the feature is added ahead of the commit.
    let large = [prose(2, 20_000).into_bytes(), noise(1, 17 << 20)].concat();
    vault.write_from("large", large.as_slice(), &WriteOptions::new())?;
    assert!(has_feature());
    assert!(vault.read("large")? == large);
    Ok(())
}

#[test]
fn a_format_1_vault_gets_no_blocks_until_it_is_upgraded() -> Result<()> {
    let (open, _host) = Open::with_texts(crate::formats::store_of_format_1(), 200);
    open.vault.compact()?;
    assert_fails!(
        open.vault.compact_with(&CompactOptions::new().best(true)),
        Error::Unsupported(_)
    );
    assert_eq!(open.packed(), 0);
    open.vault.upgrade()?;
    open.vault.compact_with(&CompactOptions::new().best(true))?;
    assert_eq!(open.packed(), 200);
    open.assert_has(0..200);
    Ok(())
}

#[test]
fn what_does_not_compress_keeps_rows_of_its_own() {
    let (open, host) = (Open::on(memory()), tempfile::tempdir().unwrap());
    (0..20).for_each(|n| put(&host.path().join(name(n)), noise(n, 50_000)));
    import(&open.vault, host.path());
    open.vault.compact_with(&CompactOptions::new().best(true)).unwrap();
    assert_eq!((open.keys(0).len(), open.keys(BLOCK).len()), (20, 0));
}

#[test]
fn copies_within_one_import_are_packed_once() {
    let (open, host) = (Open::on(memory()), tempfile::tempdir().unwrap());
    (0..1500).for_each(|n| put(&host.path().join(name(n)), text(n % 300)));
    import(&open.vault, host.path());
    assert_eq!(open.packed(), open.keys(IN_BLOCK).len());
    assert!(open.packed() > 280, "{}", open.packed());
    open.assert_has(0..300);
}

#[test]
fn an_edit_is_a_delta_against_a_chunk_in_a_block_and_outlives_it() -> Result<()> {
    let (open, host) = Open::with_texts(memory(), 40);
    let (before, edited) = (open.stored(), format!("{}one more line\n", text(7)));
    put(&host.path().join(name(7)), &edited);
    import(&open.vault, host.path());
    assert!(open.stored() - before < 100, "{}", open.stored() - before);
    open.erase((0..40).filter(|n| *n != 7));
    open.vault.gc(&GcOptions::new())?;
    assert_eq!(open.vault.view()?.stats()?.objects, 1);
    assert_eq!(open.vault.read_to_string(name(7))?, edited);
    Ok(())
}

#[test]
fn gc_rewrites_the_blocks_that_are_mostly_dead_and_compact_the_others() {
    on_every_store(|fresh| {
        let (open, _host) = Open::with_texts(fresh(), 300);
        let (full, blocks) = (open.stored(), open.keys(BLOCK));
        open.erase((0..300).step_by(10));
        let report = open.vault.gc(&GcOptions::new()).unwrap();
        assert_eq!((report.objects, report.rewritten, open.keys(BLOCK)), (30, 0, blocks));

        open.vault.compact().unwrap();
        assert_eq!(open.packed(), 270);
        open.assert_has((0..300).filter(|n| n % 10 != 0));

        open.erase((0..300).filter(|n| n % 10 > 2));
        let (before, planned) = (open.stored(), open.vault.gc(&GcOptions::new().dry_run(true)));
        let report = open.vault.gc(&GcOptions::new()).unwrap();
        assert_eq!((&report, report.bytes), (&planned.unwrap(), before - open.stored()));
        assert_eq!((report.rewritten, open.packed()), (60, 60));
        assert!(open.stored() < full / 4);
        open.assert_has((0..300).filter(|n| matches!(n % 10, 1 | 2)));

        open.erase((0..300).filter(|n| matches!(n % 10, 1 | 2)));
        open.vault.gc(&GcOptions::new()).unwrap();
        assert_eq!(open.stored(), 0);
    });
}

#[test]
fn a_view_keeps_reading_chunks_whose_blocks_have_been_replaced() {
    on_every_store(|fresh| {
        let (open, _host) = Open::with_texts(fresh(), 100);
        let view = Open::on(open.store.clone()).vault.view().unwrap();
        open.erase(0..80);
        assert_eq!(open.vault.gc(&GcOptions::new()).unwrap().rewritten, 20);
        (0..100).for_each(|n| assert!(view.read(name(n)).unwrap() == text(n).as_bytes()));
    });
}

#[test]
fn compact_packs_small_writes_and_best_shrinks_them_once() {
    on_every_store(|fresh| {
        let open = Open::on(fresh());
        let write = |tx: &mut Transaction| (0..200).try_for_each(|n| tx.write(name(n), text(n)));
        open.vault.transaction(write).unwrap();
        let loose = open.stored();
        open.vault.compact().unwrap();
        let packed = open.stored();
        assert!(packed < loose && open.packed() == 200, "{loose} to {packed}");

        open.vault.compact_with(&CompactOptions::new().best(true)).unwrap();
        assert!(open.stored() < packed * 9 / 10, "{packed} to {}", open.stored());
        let moved = Arc::new(std::sync::atomic::AtomicU64::new(0));
        let count = moved.clone();
        let watched = open.vault.with_progress(move |progress: &Progress| {
            if progress.phase == Phase::Storing {
                count.fetch_max(progress.items, std::sync::atomic::Ordering::Relaxed);
            }
            ControlFlow::Continue(())
        });
        watched.compact_with(&CompactOptions::new().best(true)).unwrap();
        assert_eq!(moved.load(std::sync::atomic::Ordering::Relaxed), 0);
        open.assert_has(0..200);
    });
}

#[test]
fn a_staged_block_survives_when_another_writer_uses_and_drops_one_of_its_chunks() -> Result<()> {
    let open = Open::on(memory());
    let start = prose(1, 20_000).into_bytes();
    let whole = [start.clone(), noise(1, 17 << 20)].concat();
    let staged = open.vault.stage(whole.as_slice())?;
    let blocks = open.keys(BLOCK);
    assert!(!blocks.is_empty());
    open.vault.write("part", &start[..400_000])?;
    open.vault.compact_with(&CompactOptions::new().best(true))?;
    open.vault.remove("part")?;
    open.vault.prune(&PruneOptions::new().keep(1))?;
    open.vault.gc(&GcOptions::new())?;
    assert_sound(&open.vault);

    let mut tx = open.vault.begin()?;
    tx.write_staged("whole", staged, &WriteOptions::new())?;
    tx.commit()?;
    open.vault.gc(&GcOptions::new())?;
    open.vault.compact()?;
    assert_eq!(open.packed(), open.keys(IN_BLOCK).len());
    assert!(open.vault.read("whole")? == whole);
    assert_sound(&open.vault);
    Ok(())
}

#[test]
fn a_damaged_block_names_its_files_and_an_import_heals_them() {
    on_every_store(|fresh| {
        let (open, host) = Open::with_texts(fresh(), 300);
        let block = open.keys(BLOCK).remove(0);
        let is_in_it = |n: &u64| {
            let key = ContentHash::of(text(*n).as_bytes());
            let row = open.store.read().unwrap().get(CONTENTS, key.as_bytes()).unwrap().unwrap();
            row[1..33] == block
        };
        let (hurt, fine): (Vec<_>, Vec<_>) = (0..300).partition(is_in_it);
        flip_object(open.store.as_ref(), &block);

        assert_fails!(open.vault.read(name(hurt[0])), Error::Damaged { path: Some(_), .. });
        assert_eq!(open.vault.read_to_string(name(fine[0])).unwrap(), text(fine[0]));
        let paths = Vec::from_iter(hurt.iter().map(|n| format!("/{}", name(*n))));
        assert_eq!(affected(&open.vault, CheckOptions::new()), paths);
        assert_eq!(affected(&open.vault, CheckOptions::new().repair(true)), paths);
        import(&open.vault, host.path());
        open.assert_has(0..300);
    });
}

#[test]
fn a_repair_finds_a_chunk_again_whose_row_is_lost_or_points_elsewhere() {
    let (open, host) = Open::with_texts(memory(), 40);
    let key = |n| *ContentHash::of(text(n).as_bytes()).as_bytes();
    let other = open.store.read().unwrap().get(CONTENTS, &key(9)).unwrap().unwrap();
    let forged = sealed("contents", &key(3), &other[..other.len() - 4]);
    set(open.store.as_ref(), CONTENTS, &key(3), Some(&forged));
    assert_fails!(open.vault.read(name(3)), Error::Damaged { .. });
    let copy = MigrateOptions::new().into_dir(host.path().join("copy"));
    assert_fails!(open.vault.migrate(&copy), Error::Damaged { .. });

    set(open.store.as_ref(), CONTENTS, &key(1), None);
    flip_object(open.store.as_ref(), &key(2));
    assert_eq!(affected(&open.vault, CheckOptions::new().data(true)), ["/0001", "/0002", "/0003"]);
    assert_eq!(open.vault.check(&CheckOptions::new().repair(true)).unwrap().problems, []);
    open.assert_has(0..40);
}

#[test]
fn a_repair_keeps_the_deltas_against_a_chunk_that_it_finds_again() -> Result<()> {
    let (open, _host) = Open::with_texts(memory(), 40);
    let edited = [5, 6].map(|n| format!("{}one more line\n", text(n)));
    open.vault.write(name(5), &edited[0])?;
    open.vault.write(name(6), &edited[1])?;
    let key = |text: &str| *ContentHash::of(text.as_bytes()).as_bytes();
    set(open.store.as_ref(), CONTENTS, &key(&text(5)), None);
    assert_eq!(open.vault.check(&CheckOptions::new().repair(true))?.problems, []);
    assert_eq!(open.vault.read_to_string(name(5))?, edited[0]);

    // A sound delta against a sound chunk, in another delta's place.
    let other = open.store.read()?.get(CONTENTS, &key(&edited[0]))?.unwrap();
    let forged = sealed("contents", &key(&edited[1]), &other[..other.len() - 4]);
    set(open.store.as_ref(), CONTENTS, &key(&edited[1]), Some(&forged));
    assert_eq!(affected(&open.vault, CheckOptions::new().data(true)), ["/0006"]);
    Ok(())
}

#[test]
fn a_damaged_vault_can_still_be_compacted() -> Result<()> {
    let (open, _host) = Open::with_texts(memory(), 40);
    assert_eq!(open.vault.compact()?.unfinished, None);
    flip_object(open.store.as_ref(), &open.keys(BLOCK)[0]);
    assert!(open.vault.compact()?.unfinished.is_some_and(|it| it.contains("checksum")));
    Ok(())
}

#[test]
fn du_gives_each_file_its_share_of_a_block() -> Result<()> {
    let (open, _host) = Open::with_texts(memory(), 100);
    let total = open.vault.view()?.usage("/")?.total.stored_bytes;
    assert!(total.abs_diff(open.stored()) <= 100, "{total} of {}", open.stored());
    Ok(())
}
