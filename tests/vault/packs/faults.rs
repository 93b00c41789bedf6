//! Each call to the object store fails in turn, in each way. Nothing may be lost, no failure may be
//! called damage, a second attempt must work, and `gc` must then leave no stray pack.

use vfs_backends::testing::objects::Fault;

use super::*;

const HERE: &str = "memory://a";
const THERE: &str = "memory://b";

/// The fewest files that fill a pack.
fn few(seed: u64) -> Files {
    let texts = (0..12).map(|n| (format!("/text/{seed}-{n}"), prose(seed * 100 + n, 75).into()));
    let photos = (0..3).map(|n| (format!("/photo/{seed}-{n}"), noise(seed * 100 + n, 270_000)));
    texts.chain(photos).collect()
}

/// `prepare` changes a vault that holds `few(1)`. `operation` adds `added` to it.
fn fail_each_call(
    address: &str,
    prepare: impl Fn(&Vault, &mut Files),
    added: &Files,
    operation: impl Fn(&Vault) -> Result<()>,
) {
    for fault in [Fault::Error, Fault::Timeout, Fault::LostReply, Fault::ShortRead] {
        for call in 1.. {
            let (cloud, dir, mut before) = (Cloud::default(), tempfile::tempdir().unwrap(), few(1));
            let vault = cloud.options().contents(HERE).create(&dir).unwrap();
            vault.configure("contents_cache", Some("0")).unwrap();
            import(&vault, &before).unwrap();
            prepare(&vault, &mut before);
            let after = Files::from_iter(before.clone().into_iter().chain(added.clone()));

            let (open, store) = (|| cloud.options().open(&dir).unwrap(), cloud.store(address));
            store.fail_at(call, fault);
            let outcome = operation(&open());
            store.disarm();
            println!("{fault:?} at call {call}: {outcome:?}");
            match &outcome {
                Ok(()) => assert_holds(&open(), &after),
                Err(error) => {
                    assert_eq!(error.code(), ErrorCode::ObjectStore, "{error}");
                    assert_holds(&open(), &before);
                    operation(&open()).unwrap();
                }
            }
            vault.gc(&GcOptions::new()).unwrap();
            assert_holds(&open(), &after);
            let stats = vault.view().unwrap().stats().unwrap();
            let in_packs = cloud.pack_bytes(HERE) + cloud.pack_bytes(THERE);
            assert!(in_packs < stats.stored_bytes, "{in_packs} bytes of packs, {stats:?}");
            if !store.fired() {
                assert!(call > 1 && outcome.is_ok());
                break;
            }
        }
    }
}

fn as_it_is(_: &Vault, _: &mut Files) {}

fn thin_out(vault: &Vault, files: &mut Files) {
    erase(vault, files, |path| !path.ends_with("-0"));
}

#[test]
fn in_an_import() {
    fail_each_call(HERE, as_it_is, &few(2), |vault| import(vault, &few(2)));
}

#[test]
fn in_a_read() {
    let read = |vault: &Vault| read_all(&vault.view()?).map(|files| assert!(files == few(1)));
    fail_each_call(HERE, as_it_is, &Files::new(), read);
}

#[test]
fn in_a_gc() {
    fail_each_call(HERE, thin_out, &Files::new(), |vault| vault.gc(&GcOptions::new()).map(drop));
}

#[test]
fn in_a_compaction() {
    let best = |vault: &Vault| vault.compact_with(&CompactOptions::new().best(true)).map(drop);
    fail_each_call(HERE, as_it_is, &Files::new(), best);
}

#[test]
fn in_a_repair() {
    fail_each_call(HERE, as_it_is, &Files::new(), |vault| {
        let report = vault.check(&CheckOptions::new().repair(true))?;
        assert_eq!((report.problems, report.repaired), (vec![], vec![]));
        Ok(())
    });
}

#[test]
fn in_the_source_of_a_migration() {
    let migrate =
        |vault: &Vault| vault.migrate(&MigrateOptions::new().contents("engine")).map(drop);
    fail_each_call(HERE, as_it_is, &Files::new(), migrate);
}

#[test]
fn in_the_target_of_a_migration() {
    let migrate = |vault: &Vault| vault.migrate(&MigrateOptions::new().contents(THERE)).map(drop);
    fail_each_call(THERE, as_it_is, &Files::new(), migrate);
}
