//! Migrating contents between the engine and object stores.

use std::ops::ControlFlow;

use super::*;

fn to(address: &str) -> MigrateOptions {
    MigrateOptions::new().contents(address)
}

#[test]
fn contents_move_in_every_direction_and_leave_nothing_behind() {
    for engine in engines() {
        println!("on {engine}");
        let (scratch, mut files) = (Scratch::new(&options_for(engine).index("none")), sample(1));
        import(&scratch, &files).unwrap();
        // A delta against a chunk in a block, and a pack's worth of garbage.
        files.get_mut("/text/1-001").unwrap().extend(b"one more line\n");
        scratch.write("/text/1-001", &files["/text/1-001"]).unwrap();
        let _abandoned = scratch.stage(&noise(9, 600_000)[..]).unwrap();

        let [a, b] = ["a", "b"].map(|name| scratch.host(name));
        let migrate = |address: &str| {
            let report = scratch.migrate(&migration_of(&scratch).contents(address)).unwrap();
            assert_eq!((&*report.contents, report.former_contents.len()), (address, 0));
            assert_holds(&Vault::open(scratch.host("vault")).unwrap(), &files);
            (packs_in(&a).len(), packs_in(&b).len())
        };
        // A shared vault stays as it is for other machines, and so do its packs.
        let kept = usize::from(engine == "postgres");
        assert_eq!(migrate(&text(&a)), (1, 0));
        assert_eq!(migrate(&text(&b)), (kept, 1));
        assert_eq!(migrate("engine"), (kept, kept));
        if kept == 0 {
            assert_eq!(migrate(&text(&a)), (1, 0));
        }
    }
}

#[test]
fn another_engine_keeps_the_packs_and_a_copy_of_a_shared_vault_does_not() {
    let mut files = sample(1);
    let packed = Packed::holding("sqlite", &files);
    let (vault, packs) = (&packed.vault, packed.packs());
    for engine in engines() {
        vault.migrate(&migration_to(engine).codec(Codec::Cbor)).unwrap();
        assert_eq!(packed.packs(), packs);
        vault.gc(&GcOptions::new()).unwrap();
        assert_holds(vault, &files);
    }
    if vault.setting("url").unwrap().is_some() {
        assert_fails!(vault.migrate(&to("engine")), Error::Unsupported(_));
        assert_fails!(vault.migrate(&migration_of(vault)), Error::InvalidInput(_));
        let report = vault.migrate(&migration_to("sqlite")).unwrap();
        assert_eq!(report.contents, text(&packed.path("vault/contents")));
        erase(vault, &mut files, |path| path.starts_with("/photo"));
        vault.gc(&GcOptions::new()).unwrap();
        assert_eq!(packed.packs(), packs);
        assert_holds(vault, &files);
    }
}

#[test]
fn a_backup_has_packs_of_its_own_which_move_with_it() {
    let files = sample(1);
    let (packed, disk) = (Packed::holding("sqlite", &files), tempfile::tempdir().unwrap());
    let into = MigrateOptions::new().into_dir(disk.path().join("backup"));
    let shared = into.clone().contents(text(&packed.path("packs")));
    assert_fails!(packed.vault.migrate(&shared), Error::ForeignContents { is_copy: false, .. });
    packed.vault.migrate(&into).unwrap();
    assert_holds(&packed.vault, &files);
    drop(packed);

    std::fs::rename(disk.path().join("backup"), disk.path().join("moved")).unwrap();
    let backup = Vault::open(disk.path().join("moved")).unwrap();
    backup.gc(&GcOptions::new()).unwrap();
    assert_eq!(packs_in(&disk.path().join("moved/contents")).len(), 1);
    assert_holds(&backup, &files);
}

#[test]
fn a_stopped_migration_uploads_nothing_twice() {
    let (cloud, dir, film) = (Cloud::default(), tempfile::tempdir().unwrap(), noise(1, 20 << 20));
    let vault = cloud.options().create(&dir).unwrap();
    vault.write("film", &film).unwrap();
    let impatient = vault.with_progress(|progress| match progress.phase {
        Phase::Copying => ControlFlow::Break(()),
        _ => ControlFlow::Continue(()),
    });
    assert_fails!(impatient.migrate(&to("memory://a")), Error::Cancelled);
    assert_eq!(vault.setting("contents").unwrap().as_deref(), Some("engine"));
    assert!(cloud.store("memory://a").take().bytes_written > 20 << 20);

    vault.migrate(&to("memory://a")).unwrap();
    assert!(cloud.store("memory://a").take().bytes_written < 1000);
    assert_holds(&vault, &Files::from([("/film".into(), film)]));
}

#[test]
fn the_old_place_is_emptied_only_after_its_readers() {
    let files = sample(1);
    let packed = Packed::holding("sqlite", &files);
    let old = packed.reopen().view().unwrap();
    let report = packed.vault.migrate(&to("engine")).unwrap();
    assert_eq!(report.former_contents, [text(&packed.path("packs"))]);
    assert!(read_all(&old).unwrap() == files);
    drop(old);
    assert!(packed.vault.gc(&GcOptions::new()).unwrap().former_contents.is_empty());
    assert!(packed.packs().is_empty() && !packed.path("packs/vault.json").exists());
    assert_holds(&packed.vault, &files);
}

#[test]
fn a_damaged_pack_stops_a_migration() {
    let packed = Packed::holding("sqlite", &sample(1));
    let mut bytes = std::fs::read(&packed.packs()[0]).unwrap();
    bytes[500_000] ^= 1;
    std::fs::write(&packed.packs()[0], bytes).unwrap();
    for address in ["engine".into(), text(&packed.path("other"))] {
        assert_fails!(packed.vault.migrate(&to(&address)), Error::Damaged { .. });
        assert_eq!(packed.vault.setting("contents").unwrap(), Some(text(&packed.path("packs"))));
    }
}

#[test]
fn emptying_a_former_place_spares_the_new_one_at_its_address() {
    let (dir, files) = (tempfile::tempdir().unwrap(), sample(1));
    let inner = dir.path().join("contents");
    let vault = VaultOptions::new().index("none").contents(text(&inner)).create(&dir).unwrap();
    import(&vault, &files).unwrap();
    let reader = vault.view().unwrap();
    assert_eq!(vault.migrate(&to("engine")).unwrap().former_contents, [text(&inner)]);
    drop(reader);
    std::fs::remove_dir_all(&inner).unwrap();
    vault.migrate(&to(&text(&inner))).unwrap();
    vault.gc(&GcOptions::new()).unwrap();
    assert_holds(&Vault::open(&dir).unwrap(), &files);
}
