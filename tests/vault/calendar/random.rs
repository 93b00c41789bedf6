//! Random histories, pruned by changing rules.

use std::sync::Arc;
use std::time::Duration;

use vfs_backends::{Batch, Collection, MemoryBackend, StorageBackend};
use vfs_core::Period::{Day, Month, Week};
use vfs_core::*;

use super::by;
use super::clock::in_zone;
use crate::fixture::*;

const HOUR: i64 = 60 * 60;
/// The key of a prune's checkpoint in `changes`. See `docs/format.md`.
const CHECKPOINT: [u8; 16] = [255, 255, 255, 255, 0, 0, 0, 4, 0, 0, 0, 0, 128, 0, 0, 0];

/// A dry run that has no checkpoint, and so reads every row.
fn full_scan(backend: &MemoryBackend, vault: &Vault, rules: &PruneOptions) -> Result<PruneReport> {
    let changes = Collection::new("changes");
    let (row, mut hide, mut show) =
        (backend.read()?.get(changes, &CHECKPOINT)?, Batch::new(), Batch::new());
    hide.delete(changes, &CHECKPOINT);
    show.put(changes, &CHECKPOINT, &row.expect("a prune leaves a checkpoint"));
    backend.write()?.commit(hide)?;
    let report = vault.prune(&rules.clone().dry_run(true));
    backend.write()?.commit(show)?;
    report
}

fn random_rules(rng: &mut fastrand::Rng) -> PruneOptions {
    let calendar = by(&[(Day, rng.u64(1..4)), (Week, rng.u64(..3)), (Month, rng.u64(..3))]);
    let age = Duration::from_secs(rng.u64(..200) * HOUR as u64);
    match rng.u8(..7) {
        0 => PruneOptions::new().keep(rng.u64(1..4)),
        1 => PruneOptions::new().older_than(age),
        2 => PruneOptions::new().keep(rng.u64(1..4)).older_than(age),
        3 => calendar.keep(rng.u64(1..4)),
        4 => calendar.older_than(age),
        _ => calendar,
    }
}

/// Makes a random change. Many are refused, such as the removal of what does not exist.
fn change(rng: &mut fastrand::Rng, vault: &Vault) -> Result<()> {
    let [ours, other] = [(); 2].map(|()| ["main", "main", "b", "c"][rng.usize(..4)]);
    let (branch, path) = (vault.on_branch(ours)?, format!("{}/{}", rng.u8(..2), rng.u8(..2)));
    let snapshot = format!("s{}", rng.u8(..2));
    match rng.u8(..20) {
        0 | 1 => branch.create_branch(other).map(drop),
        2 => vault.remove_branch(other).map(drop),
        3 => branch.create_snapshot(&snapshot).map(drop),
        4 => vault.remove_snapshot(&snapshot).map(drop),
        5 | 6 => branch.merge(other, &MergeOptions::new()).map(drop),
        7 | 8 => branch.remove(&path).map(drop),
        9 => branch.remove_all(&path[..1]).map(drop),
        10 => branch.transaction(|tx| tx.restore_from_trash(&path)).map(drop),
        11 => branch.tag(&path, "t").map(drop),
        _ => branch.write(&path, rng.u32(..).to_string()).map(drop),
    }
}

fn is_whole(view: &View) -> Result<bool> {
    for path in paths(view.find("type:file")) {
        match view.read(path) {
            Err(Error::Pruned { .. }) => return Ok(false),
            read => _ = read?,
        }
    }
    Ok(true)
}

#[test]
fn a_prune_finds_what_a_full_scan_finds_and_leaves_no_state_with_holes() {
    in_zone("UTC", |clock| {
        let seeds = std::env::var("VFS_SEEDS").map_or(12, |count| count.parse().unwrap());
        for seed in 0..seeds {
            let (mut rng, mut now) = (fastrand::Rng::with_seed(seed), 1_700_000_000);
            clock.set_seconds(now);
            let backend = Arc::new(MemoryBackend::new());
            let vault = VaultOptions::new().index("none").on_backend(backend.clone())?;
            let mut rules = random_rules(&mut rng);
            vault.prune(&rules)?;
            for _ in 0..30 {
                for _ in 0..rng.u8(..8) {
                    now += rng.i64(0..40) * HOUR;
                    clock.set_seconds(now);
                    let changed = change(&mut rng, &vault);
                    assert!(!matches!(changed, Err(Error::Damaged { .. })), "{seed}: {changed:?}");
                }
                rules = if rng.u8(..8) == 0 { random_rules(&mut rng) } else { rules };
                let (expected, report) =
                    (full_scan(&backend, &vault, &rules)?, vault.prune(&rules)?);
                let counts =
                    |it: &PruneReport| (it.versions, it.bytes, it.trashed, it.kept.clone());
                assert_eq!(counts(&report), counts(&expected), "{seed}: {rules:?}");
                let heads = ["main", "b", "c"].map(|it| vault.at(When::Branch(it.into())).ok());
                for (a, b) in [(0, 1), (0, 2), (1, 2)] {
                    if let (Some(a), Some(b)) = (&heads[a], &heads[b]) {
                        assert!(is_whole(&a.at(When::Commit(a.merge_base(b)?))?)?, "{seed}");
                    }
                }
                for state in report.kept {
                    assert!(is_whole(&vault.at(When::Commit(state.seq))?)?, "{seed}: {state:?}");
                }
            }
            vault.prune(&by(&[(Week, 9)]))?;
            vault.gc(&GcOptions::new())?;
            for seq in (0..=vault.view()?.stats()?.commits).map(Seq::new) {
                match vault.at(When::Commit(seq)) {
                    Err(Error::StateDropped(dropped)) => {
                        for near in [dropped.before, dropped.after].into_iter().flatten() {
                            vault.at(When::Commit(near.seq))?;
                        }
                    }
                    view => assert!(is_whole(&view?)?, "{seed}: commit {seq}"),
                }
            }
            assert_sound(&vault);
        }
        Ok(())
    });
}
