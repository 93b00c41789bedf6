//! Purges in random histories, in which few names are moved about on several branches.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use fastrand::Rng;
use vfs_backends::MemoryBackend;
use vfs_core::*;

use super::{every_commit, purge};

pub fn random_path(rng: &mut Rng) -> String {
    (0..rng.usize(1..=2)).map(|_| format!("/{}", rng.char('a'..='c'))).collect()
}

/// Makes a random change. Many are refused, which does not matter.
pub fn random_edit(vault: &Vault, rng: &mut Rng) {
    let (path, other) = (random_path(rng), random_path(rng));
    let _ = vault.transaction(|tx| match rng.usize(..9) {
        0 | 1 => tx.write(&path, rng.u32(..).to_string()).map(drop),
        2 | 3 => tx.create_dir_all(&path),
        4 | 5 => tx.rename(&path, &other),
        6 => tx.remove_all(&path),
        7 => tx.restore_from_trash(&path),
        _ => tx.tag(&path, &other[1..2]).map(drop),
    });
}

/// Each entry's path and content by its id, once the listing is known to agree with the totals.
fn entries(view: View) -> BTreeMap<FileId, (String, Option<ContentHash>)> {
    let all: Vec<_> = view.walk("/").unwrap().skip(1).map(Result::unwrap).collect();
    let stats = view.stats().unwrap();
    assert_eq!(stats.files + stats.directories, all.len() as u64);
    assert_eq!(stats.logical_bytes, all.iter().map(|entry| entry.size).sum::<u64>());
    all.into_iter().map(|entry| (entry.id, (entry.path.to_string(), entry.hash))).collect()
}

#[test]
fn every_commit_keeps_all_but_the_erased_entries() -> Result<()> {
    let mut stand_ins = 0;
    for seed in 0..std::env::var("VFS_SEEDS").map_or(40, |it| it.parse().unwrap()) {
        println!("seed {seed}");
        let (mut rng, mut branches) = (Rng::with_seed(seed), vec!["main".to_owned()]);
        let vault = VaultOptions::new().on_backend(Arc::new(MemoryBackend::new()))?;
        for step in 1..=90 {
            let on = vault.on_branch(rng.choice(&branches).unwrap())?;
            if step % 14 == 0 {
                branches.push(format!("b{step}"));
                on.create_branch(&format!("b{step}"))?;
            } else if step % 11 == 0 {
                let _ = on.merge(rng.choice(&branches).unwrap(), &MergeOptions::new());
            } else {
                random_edit(&on, &mut rng);
            }
            let path = random_path(&mut rng);
            if step % 45 != 0 || on.purge(&path, &PurgeOptions::new().dry_run(true)).is_err() {
                continue;
            }
            let (before, head): (Vec<_>, _) =
                (every_commit(&vault).map(entries).collect(), entries(on.view()?));
            let report = purge(&on, &path);
            let after: Vec<_> = every_commit(&vault).map(entries).collect();
            let ids = |trees: &[BTreeMap<FileId, _>]| -> BTreeSet<FileId> {
                trees.iter().flat_map(BTreeMap::keys).copied().collect()
            };
            let erased = &ids(&before) - &ids(&after);
            assert_eq!(erased.len() as u64, report.files + report.directories);
            for (old, new) in before.iter().zip(&after) {
                assert!(old.keys().filter(|id| !erased.contains(id)).eq(new.keys()));
                for (id, (path, hash)) in new {
                    stand_ins += usize::from(*path != old[id].0);
                    assert!(*path == old[id].0 || path.starts_with("/moved-out-"));
                    assert_eq!(*hash, old[id].1);
                }
            }
            // Where the path exists, exactly that goes from the branch.
            let is_under = |own: &String| format!("{own}/").starts_with(&format!("{path}/"));
            if head.values().any(|(own, _)| *own == path) {
                let expected = head.into_iter().filter(|(_, (own, _))| !is_under(own));
                assert_eq!(entries(on.view()?), expected.collect());
            }
        }
    }
    assert!(stand_ins > 0);
    Ok(())
}
