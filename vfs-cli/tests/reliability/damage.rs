//! Damage to the files of an engine or an index.

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use fastrand::Rng;

use crate::site::{Site, on_every_engine};
use crate::tree::{Tree, noise};

fn fill(site: &Site) -> Tree {
    let tree = Tree::texts("docs", 1, 0..60).with("large", noise(1, 100_000));
    site.init();
    site.import(&tree);
    site.save();
    tree
}

fn largest_file(dir: &Path) -> PathBuf {
    let files = Tree::read(dir).0.into_iter().filter(|(name, _)| name != "reserve");
    dir.join(files.max_by_key(|(_, bytes)| bytes.len()).unwrap().0)
}

fn cut(path: &Path, len: impl FnOnce(u64) -> u64) {
    let file = File::options().write(true).open(path).unwrap();
    file.set_len(len(file.metadata().unwrap().len())).unwrap();
}

/// Exports, and returns whether all of `tree` came out. An incomplete export must report that, and
/// the files that it did write must be correct.
#[track_caller]
fn exports_whole(site: &Site, tree: &Tree) -> bool {
    site.shell("rm -rf out && mkdir out");
    let run = site.run("export / out/tree");
    let out = site.path("out/tree");
    let found = if out.exists() { Tree::read(&out) } else { Tree::default() };
    assert_eq!(tree.clone().and(&found), *tree, "other bytes were exported");
    if run.code() == Some(0) {
        assert_eq!(found, *tree, "files were left out in silence");
    } else {
        assert!(matches!(run.says("damaged").code(), Some(2 | 3)), "{}", run.messages());
    }
    run.code() == Some(0)
}

#[test]
fn a_file_that_is_cut_short_or_missing_is_refused() {
    on_every_engine(|site| {
        let tree = fill(site);
        let file = largest_file(&site.stores()[0]);
        let harms: [&dyn Fn(); 4] = [
            &|| cut(&file, |len| len / 2),
            &|| cut(&file, |len| len / 2 / 4096 * 4096),
            &|| cut(&file, |_| 0),
            &|| fs::remove_file(&file).unwrap(),
        ];
        for (number, harm) in harms.iter().enumerate() {
            println!("harm {number} to {}", file.display());
            site.restore();
            harm();
            assert!(!exports_whole(site, &tree));
            assert!(site.run("check --data").exits(1).text().contains("damaged"));
        }
    });
}

#[test]
#[cfg(feature = "sqlite")]
fn flipped_bytes_in_sqlite_give_errors_and_never_other_bytes() {
    const PAGE: usize = 4096;
    let site = Site::new("sqlite");
    let tree = fill(&site);
    let file = site.stores()[0].join("data.sqlite");
    let (sound, mut rng, mut noticed) = (fs::read(&file).unwrap(), Rng::with_seed(1), 0);
    for round in 0..60 {
        // Every second flip is in a page header, where SQLite keeps its own structure.
        let within = if round % 2 == 0 { PAGE } else { 24 };
        let at = rng.usize(..sound.len() / PAGE) * PAGE + rng.usize(..within);
        let mut bytes = sound.clone();
        bytes[at] ^= 1 << rng.u8(..8);
        println!("byte {at} goes from {} to {}", sound[at], bytes[at]);
        fs::write(&file, bytes).unwrap();
        if !exports_whole(&site, &tree) {
            site.run("check --data").exits(1);
            noticed += 1;
        }
    }
    assert!(noticed >= 10, "only {noticed} flips hit anything");
}

#[test]
fn a_damaged_index_is_built_again() {
    on_every_engine(|site| {
        let tree = fill(site);
        let file = largest_file(&site.vault.join("index"));
        cut(&file, |len| len / 2);
        assert_eq!(site.verified(), tree);
        site.restore();
        fs::write(&file, noise(1, 50_000)).unwrap();
        assert_eq!(site.verified(), tree);
    });
}
