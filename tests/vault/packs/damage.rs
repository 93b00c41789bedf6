//! Packs that are missing or damaged, and rows that have lost track of them.

use std::collections::BTreeSet;

use vfs_backends::{MemoryBackend, StorageBackend};

use super::*;
use crate::damage::{CONTENTS, set};
use crate::faults::rows;

const IN_BLOCK: u8 = 6;
const IN_PACK: u8 = 8;
const PACK: u8 = 9;

fn named(vault: &Vault, options: CheckOptions) -> BTreeSet<String> {
    let problems = vault.check(&options).unwrap().problems;
    problems.iter().filter_map(|problem| Some(problem.path.as_ref()?.to_string())).collect()
}

/// The files that fail to read, which they must do as damage.
fn unreadable(vault: &Vault, files: &Files) -> BTreeSet<String> {
    let fails = |(path, bytes): &(&String, &Vec<u8>)| match vault.read(*path) {
        Ok(read) => (read != **bytes).then(|| panic!("{path} has other bytes")).is_some(),
        Err(error) => {
            assert_eq!(error.code(), ErrorCode::Damaged, "{error}");
            true
        }
    };
    files.iter().filter(fails).map(|(path, _)| path.clone()).collect()
}

#[test]
fn a_missing_pack_names_its_files_and_heals_when_it_is_put_back_even_after_a_repair() {
    let (first, mut all) = (sample(1), sample(1));
    let packed = Packed::holding("sqlite", &first);
    let pack = packed.packs().remove(0);
    import(&packed.vault, &sample(2)).unwrap();
    all.extend(sample(2));
    std::fs::rename(&pack, packed.path("aside")).unwrap();

    let (vault, hurt) = (packed.reopen(), BTreeSet::from_iter(first.keys().cloned()));
    assert_eq!(
        (named(&vault, CheckOptions::new()), unreadable(&vault, &all)),
        (hurt.clone(), hurt.clone())
    );
    let problems = vault.check(&CheckOptions::new()).unwrap().problems;
    let others =
        Vec::from_iter(problems.iter().filter(|it| it.path.is_none()).map(|it| &it.detail));
    let name = pack.strip_prefix(packed.path("packs")).unwrap().display();
    assert_eq!(others, [&format!("the pack {name} is missing")]);

    assert_eq!(named(&vault, CheckOptions::new().repair(true)), hurt);
    std::fs::rename(packed.path("aside"), &pack).unwrap();
    vault.gc(&GcOptions::new()).unwrap();
    assert_eq!(vault.check(&CheckOptions::new().repair(true)).unwrap().problems, []);
    assert_holds(&packed.reopen(), &all);
}

#[test]
fn a_damaged_or_cut_pack_hurts_only_the_files_in_that_part_and_an_import_heals_them() {
    let flip = |bytes: &mut Vec<u8>| bytes[1_000_000] ^= 1;
    let cut = |bytes: &mut Vec<u8>| bytes.truncate(2_000_000);
    for (hurt, shows_without_data) in [(flip as fn(&mut Vec<u8>), false), (cut, true)] {
        let files = sample(1);
        let packed = Packed::holding("sqlite", &files);
        let mut bytes = std::fs::read(&packed.packs()[0]).unwrap();
        hurt(&mut bytes);
        std::fs::write(&packed.packs()[0], bytes).unwrap();

        let vault = packed.reopen();
        let lost = unreadable(&vault, &files);
        assert!(!lost.is_empty() && lost.len() < files.len());
        assert_eq!(named(&vault, CheckOptions::new().data(true)), lost);
        assert_eq!(named(&vault, CheckOptions::new()) == lost, shows_without_data);
        assert_eq!(named(&vault, CheckOptions::new().repair(true)), lost);
        import(&vault, &files).unwrap();
        vault.compact().unwrap();
        assert_holds(&packed.reopen(), &files);
    }
}

#[test]
fn a_repair_finds_lost_rows_again_from_the_packs_and_gc_leaves_them_until_then() {
    for forms in [&[PACK][..], &[IN_PACK], &[IN_BLOCK], &[PACK, IN_PACK, IN_BLOCK]] {
        println!("without {forms:?}");
        let (cloud, files) = (Cloud::default(), sample(1));
        let store: Arc<dyn StorageBackend> = Arc::new(MemoryBackend::new());
        let open = || cloud.options().contents("memory://a").on_backend(store.clone()).unwrap();
        import(&open(), &files).unwrap();
        let lost = rows(&*store, CONTENTS).into_iter().filter(|(_, row)| forms.contains(&row[0]));
        assert!(lost.map(|(key, _)| set(&*store, CONTENTS, &key, None)).count() > 0);

        let _ = open().gc(&GcOptions::new());
        assert!(!open().check(&CheckOptions::new()).unwrap().problems.is_empty());
        assert_eq!(open().check(&CheckOptions::new().repair(true)).unwrap().problems, []);
        assert_holds(&open(), &files);
    }
}
