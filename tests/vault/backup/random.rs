//! Two sources are reorganised at random, night after night. A document's first line is its name, which
//! is also its tag.

use std::collections::BTreeMap;
use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};

use vfs_core::backup::{BackupOptions, Outcome};
use vfs_core::*;

use crate::fixture::*;

/// Every entry below `dir`, in order.
fn entries(dir: &Path) -> Vec<PathBuf> {
    let mut all = Vec::from_iter(fs::read_dir(dir).unwrap().map(|entry| entry.unwrap().path()));
    all.sort();
    let below = Vec::from_iter(all.iter().filter(|it| it.is_dir()).flat_map(|dir| entries(dir)));
    [all, below].concat()
}

fn reorganise(
    top: &Path,
    away: &Path,
    rng: &mut fastrand::Rng,
    next: &mut u32,
    ids: &BTreeMap<String, FileId>,
) {
    let mut all = entries(top);
    let dirs = Vec::from_iter(all.iter().filter(|it| it.is_dir()).cloned());
    // A document that the vault has never seen, at the path of one that left, would be its next version.
    let is_known = |path: &PathBuf| {
        path.is_dir() || ids.contains_key(fs::read_to_string(path).unwrap().lines().next().unwrap())
    };
    all.retain(|it| it.parent() != Some(top) && is_known(it));
    *next += 1;
    // Few names, so that paths are used again.
    let place = rng.choice(&dirs).unwrap().join(format!("n{}", rng.u8(..5)));
    let is_free = !place.exists();
    let (Some(one), Some(other)) = (rng.choice(&all), rng.choice(&all)) else {
        return fs::create_dir(place).unwrap();
    };
    let rename = |from: &Path, to: &Path| fs::rename(from, to).unwrap();
    match rng.u8(..12) {
        0..=2 => put(
            &place.with_file_name(format!("new{next}")),
            format!("doc{next}\n{}", prose((*next).into(), 5)),
        ),
        3 if is_free => fs::create_dir(place).unwrap(),
        4..=6 if is_free && !place.starts_with(one) => rename(one, &place),
        7 if !one.starts_with(other) && !other.starts_with(one) => {
            let aside = away.join("aside");
            [(one, &aside), (other, one), (&aside, other)]
                .iter()
                .for_each(|(from, to)| rename(from, to));
        }
        8 if one.is_file() => {
            writeln!(fs::File::options().append(true).open(one).unwrap(), "{next}").unwrap()
        }
        9 => rename(one, &away.join(next.to_string())),
        10 | 11 if is_free => rng
            .choice(Vec::from_iter(entries(away).into_iter().filter(is_known)))
            .iter()
            .for_each(|gone| rename(gone, &place)),
        _ => {}
    }
}

#[test]
fn every_document_keeps_its_own_tag() {
    let seeds = std::env::var("VFS_BACKUP_SEEDS").map_or(4, |count| count.parse().unwrap());
    for seed in 0..seeds {
        let vault = Scratch::new(&VaultOptions::new());
        let (top, away) = (vault.host("home"), vault.host("away"));
        fs::create_dir(&away).unwrap();
        for name in ["a", "b"] {
            fs::create_dir_all(top.join(name)).unwrap();
            vault.add_source(top.join(name), &ImportOptions::new().index(false)).unwrap();
        }
        let (mut rng, mut next, mut ids) = (fastrand::Rng::with_seed(seed), 0, BTreeMap::new());
        for night in 0..25 {
            (0..rng.u8(1..8)).for_each(|_| reorganise(&top, &away, &mut rng, &mut next, &ids));
            let report = vault.backup(&BackupOptions::new().force(true)).unwrap();
            assert_eq!(report.outcome(), Outcome::Done);
            let view = vault.view().unwrap();
            let inside =
                |path: &PathBuf| format!("/{}", path.strip_prefix(&top).unwrap().display());
            let mut wanted = Vec::from_iter(entries(&top).iter().map(inside));
            wanted.sort();
            assert_eq!(
                Vec::from_iter(tree(&view).unwrap().into_keys().filter(|it| it != "/")),
                wanted
            );
            for file in entries(&top).iter().filter(|it| it.is_file()) {
                let (path, text) = (inside(file), fs::read_to_string(file).unwrap());
                let (name, id) = (text.lines().next().unwrap(), view.stat(&path).unwrap().id);
                assert_eq!(view.read_to_string(&path).unwrap(), text);
                let tags = match ids.insert(name.to_owned(), id) {
                    Some(first) if first == id => vec![name],
                    Some(_) => {
                        panic!("seed {seed}, night {night}: {name} at {path} has another id")
                    }
                    None => vec![],
                };
                assert_eq!(view.tags(&path).unwrap(), tags, "seed {seed}, night {night}: {path}");
                vault.transaction(|tx| tx.tag(&path, name).map(drop)).unwrap();
            }
        }
        assert_sound(&vault);
    }
}
