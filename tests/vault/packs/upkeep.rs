//! `gc`, `compact` and `purge` on packs, beside readers and writers.

use std::io::Write;
use std::time::Duration;

use super::*;

fn gc(vault: &Vault) -> GcReport {
    vault.gc(&GcOptions::new()).unwrap()
}

fn holds(packs: &[PathBuf], needle: &[u8]) -> bool {
    packs.iter().any(|pack| memchr::memmem::find(&std::fs::read(pack).unwrap(), needle).is_some())
}

#[test]
fn gc_rewrites_a_pack_that_is_mostly_dead_and_compact_any_other() {
    for engine in engines() {
        println!("on {engine}");
        let mut files = sample(1);
        let packed = Packed::holding(engine, &files);
        let (vault, first) = (&packed.vault, packed.packs());
        let needle = files["/photo/1-0"][..64].to_vec();
        erase(vault, &mut files, |path| path == "/photo/1-0");
        gc(vault);
        assert_eq!(packed.packs(), first);

        let (before, report) = (size_of(&first), vault.compact().unwrap());
        assert_eq!((packed.packs().len(), report.unfinished), (1, None));
        assert!(!holds(&packed.packs(), &needle) && size_of(&packed.packs()) < before - 260_000);

        erase(vault, &mut files, |path| path.starts_with("/photo") || !path.ends_with('0'));
        let (before, report) = (size_of(&packed.packs()), gc(vault));
        let after = size_of(&packed.packs());
        assert!(after < 30_000 && report.bytes >= before - after, "{after} {report:?}");
        assert_holds(&packed.reopen(), &files);

        erase(vault, &mut files, |_| true);
        gc(vault);
        assert_eq!(
            (packed.packs().len(), vault.view().unwrap().stats().unwrap().stored_bytes),
            (0, 0)
        );
    }
}

#[test]
fn compact_packs_small_writes_joins_small_packs_and_then_has_nothing_to_do() {
    let mut files = sample(1);
    let packed = Packed::holding("sqlite", &files);
    import(&packed.vault, &sample(2)).unwrap();
    files.extend(sample(2));
    for n in 0..20 {
        let bytes = if n % 2 == 0 { noise(n, 20_000) } else { prose(n, 200).into() };
        packed.vault.write(format!("{n}"), &bytes).unwrap();
        files.insert(format!("/{n}"), bytes);
    }
    assert_eq!(packed.packs().len(), 2);
    for options in [CompactOptions::new(), CompactOptions::new().best(true)] {
        let before = packed.packs();
        packed.vault.compact_with(&options).unwrap();
        let (packs, stats) = (packed.packs(), packed.vault.view().unwrap().stats().unwrap());
        assert!(
            packs.len() == 1 && packs != before && stats.stored_bytes - size_of(&packs) < 30_000
        );
        packed.vault.compact_with(&options).unwrap();
        assert_eq!(packed.packs(), packs);
        assert_holds(&packed.reopen(), &files);
    }
}

#[test]
fn a_pack_stays_until_the_views_that_may_read_it_have_ended() {
    for engine in engines() {
        println!("on {engine}");
        let (all, mut files) = (sample(1), sample(1));
        let packed = Packed::holding(engine, &files);
        let old = packed.reopen().view().unwrap();
        erase(&packed.vault, &mut files, |path| path.starts_with("/photo"));
        assert_eq!(gc(&packed.vault).packs_waiting, 1);
        // The view's pin outlasts the store that it was taken in.
        packed.vault.migrate(&MigrateOptions::new()).unwrap();
        assert!(read_all(&old).unwrap() == all);

        // A view that began later does not count.
        let _new = packed.reopen().view().unwrap();
        drop(old);
        assert_eq!((gc(&packed.vault).packs_waiting, packed.packs().len()), (0, 1));
        assert_holds(&packed.vault, &files);
    }
}

#[test]
fn gc_leaves_the_packs_of_a_live_writer_and_takes_those_of_one_that_gave_up() {
    for engine in engines() {
        println!("on {engine}");
        let (packed, bytes) = (Packed::on(engine), noise(1, 2 << 20));
        let staged = packed.vault.stage(&bytes[..]).unwrap();
        drop(packed.vault.stage(&noise(2, 2 << 20)[..]).unwrap());
        assert_eq!(packed.packs().len(), 2);
        gc(&packed.vault);
        packed.vault.compact().unwrap();
        assert_eq!(packed.packs().len(), 1);
        match packed.vault.transaction(|tx| tx.write_staged("a", staged, &WriteOptions::new())) {
            // The compaction has replaced the store.
            Err(Error::Migrated) => drop(packed.vault.write("a", &bytes).unwrap()),
            written => drop(written.unwrap()),
        }
        assert_holds(&packed.reopen(), &Files::from([("/a".into(), bytes)]));
    }
}

#[test]
fn gc_leaves_a_pack_that_is_uploaded_and_has_no_row_yet() {
    let (packed, film) = (Packed::on("sqlite"), noise(1, 18 << 20));
    let mut writer = packed.vault.writer("film", &WriteOptions::new()).unwrap();
    writer.write_all(&film).unwrap();
    while packed.packs().is_empty() {
        std::thread::sleep(Duration::from_millis(10));
    }
    assert_eq!((gc(&packed.vault).bytes, packed.packs().len()), (0, 1));
    writer.commit().unwrap();
    assert!(packed.reopen().read("film").unwrap() == film);
}

#[test]
fn purge_leaves_no_byte_in_a_pack_or_a_cache_and_waits_for_a_reader() {
    let (cloud, dir, mut files) = (Cloud::default(), tempfile::tempdir().unwrap(), sample(1));
    let options = cloud.options().lock_timeout(Duration::from_millis(100));
    let vault = options.contents("memory://a").create(&dir).unwrap();
    import(&vault, &files).unwrap();
    let secret = files.remove("/photo/1-3").unwrap();
    assert_eq!(vault.read("/photo/1-3").unwrap(), secret);
    assert!(dir.path().join("pack-cache").exists());

    let reader = vault.view().unwrap();
    assert_fails!(vault.purge("/photo/1-3", &PurgeOptions::new()), Error::Busy { .. });
    assert!(vault.has_unfinished_purge().unwrap());
    drop(reader);
    let remnants = vault.finish_purge().unwrap().remnants;
    assert!(remnants.iter().any(|remnant| remnant.kind == RemnantKind::Contents));
    let store = cloud.store("memory://a");
    for object in store.list_all("").unwrap() {
        let bytes = store.get(&object.key).unwrap();
        assert!(
            secret.chunks_exact(4096).all(|it| memchr::memmem::find(&bytes, &it[..32]).is_none())
        );
    }
    assert!(!dir.path().join("pack-cache").exists());
    assert_holds(&vault, &files);
}

#[test]
fn a_purged_text_leaves_its_block_and_the_pack_of_that() {
    let mut files = sample(1);
    let packed = Packed::holding("sqlite", &files);
    let first = packed.packs();
    files.remove("/text/1-003");
    packed.vault.purge("/text/1-003", &PurgeOptions::new()).unwrap();
    assert!(packed.packs().iter().all(|pack| !first.contains(pack)));
    assert_holds(&packed.reopen(), &files);
}

#[test]
fn purge_also_clears_a_killed_upload_and_the_target_of_a_stopped_migration() {
    let packed = Packed::holding("sqlite", &sample(1));
    let draft = packed.path("packs/.vfs-objects/tmp/killed");
    put(&draft, "half a pack");
    let stop = |progress: &Progress| match progress.phase {
        Phase::Copying => std::ops::ControlFlow::Break(()),
        _ => std::ops::ControlFlow::Continue(()),
    };
    let options = MigrateOptions::new().contents(text(&packed.path("next")));
    assert_fails!(packed.vault.with_progress(stop).migrate(&options), Error::Cancelled);
    assert_eq!(packs_in(&packed.path("next")).len(), 1);
    packed.vault.purge("/photo/1-3", &PurgeOptions::new()).unwrap();
    assert!(!draft.exists() && packs_in(&packed.path("next")).is_empty());
}
