//! Pruning, garbage collection and compaction.

use std::time::Duration;

use vfs_core::*;

use crate::assert_fails;
use crate::fixture::*;

/// The versions of `path` that still have content.
fn kept(vault: &Vault, path: &str) -> Vec<u64> {
    let versions = vault.view().unwrap().versions(path).unwrap().map(Result::unwrap);
    versions.filter(|found| found.hash.is_some()).map(|found| found.version.get()).collect()
}

#[test]
fn nothing_is_pruned_without_a_rule_and_what_is_pruned_says_so() {
    on_every_engine(|vault| {
        (1..=5).try_for_each(|n| vault.write("a", n.to_string()).map(drop))?;
        assert_fails!(vault.prune(&PruneOptions::new()), Error::InvalidInput(_));
        assert_eq!(
            vault.prune(&PruneOptions::new().older_than(Duration::from_secs(3600)))?.versions,
            0
        );
        assert_eq!(
            vault.prune(&PruneOptions::new().keep(1).older_than(parse_duration("1h")?))?.versions,
            0
        );
        vault.configure("retention.keep", Some("2"))?;
        assert_eq!(vault.prune(&PruneOptions::new().dry_run(true))?.versions, 3);
        assert_eq!(kept(vault, "a").len(), 5);

        vault.prune(&PruneOptions::new())?;
        assert_eq!(kept(vault, "a"), [5, 4]);
        assert_fails!(vault.at(Seq::new(3))?.read("a"), Error::Pruned { .. });
        assert_fails!(vault.view()?.open_version("a", Version::new(3)), Error::Pruned { .. });
        assert_fails!(vault.create_branch_at("b", Seq::new(3)), Error::Pruned { .. });
        assert_fails!(vault.transaction(|tx| tx.restore("/", Seq::new(3))), Error::Pruned { .. });
        assert_eq!(vault.gc(&GcOptions::new().dry_run(true))?, vault.gc(&GcOptions::new())?);

        vault.prune(&PruneOptions::new().older_than(Duration::ZERO))?;
        assert_eq!(kept(vault, "a"), [5]);
        Ok(())
    });
}

#[test]
fn heads_fork_points_merge_bases_and_snapshots_are_kept() {
    on_every_engine(|vault| {
        let write = |branch: &Vault, line: usize| {
            let mut lines: Vec<_> = branch.read_to_string("a")?.lines().map(String::from).collect();
            lines[line] += "!";
            branch.write("a", lines.join("\n"))
        };
        vault.write("a", "0\n1\n2\n3\n4\n5\n6")?;
        write(vault, 0)?;
        vault.create_snapshot("s")?;
        write(vault, 0)?;
        write(vault, 0)?;
        vault.create_branch("side")?;
        let side = vault.on_branch("side")?;
        write(&side, 6)?;
        write(&side, 6)?;
        vault.merge("side", &MergeOptions::new())?;
        write(vault, 0)?;
        write(&side, 3)?;
        vault.prune(&PruneOptions::new().keep(1))?;
        vault.gc(&GcOptions::new())?;
        assert_eq!((kept(vault, "a"), kept(&side, "a")), (vec![6, 4, 2], vec![7, 6, 4, 2]));
        vault.merge("side", &MergeOptions::new())?;
        assert_eq!(vault.read("a")?, b"0!!!!\n1\n2\n3!\n4\n5\n6!!");

        vault.remove_branch("side")?;
        vault.remove_snapshot("s")?;
        vault.prune(&PruneOptions::new().keep(1))?;
        vault.gc(&GcOptions::new())?;
        assert_eq!(vault.view()?.stats()?.objects, 1);
        Ok(())
    });
}

fn files_holding(dir: &std::path::Path, word: &[u8]) -> usize {
    let count = |entry: std::io::Result<std::fs::DirEntry>| match entry.unwrap().path() {
        path if path.is_dir() => files_holding(&path, word),
        path => std::fs::read(path).unwrap().windows(word.len()).any(|found| found == word).into(),
    };
    std::fs::read_dir(dir).unwrap().map(count).sum()
}

#[test]
fn after_rm_prune_gc_and_compact_the_disk_shrinks_and_the_text_is_gone() {
    on_every_engine(|vault| {
        vault.write("kept", "ordinary")?;
        vault.write("d/secret", "xylophonist")?;
        vault.write("d/bulk", noise(1, 6 << 20))?;
        assert_eq!(vault.search("xylophonist")?.count(), 1);
        vault.compact()?;
        let is_local = vault.setting("url")?.is_none();
        assert!(!is_local || files_holding(&vault.host("vault"), b"xylophonist") >= 1);
        let full = vault.view()?.stats()?.disk_bytes;

        vault.remove_all("d")?;
        assert_eq!(vault.prune(&PruneOptions::new().keep(1))?.trashed, 3);
        assert!(vault.gc(&GcOptions::new())?.bytes > 6 << 20);
        let compacted = vault.compact()?;
        assert!(compacted.after + (5 << 20) < full, "{compacted:?} from {full}");
        assert_eq!(files_holding(&vault.host("vault"), b"xylophonist"), 0);
        assert_eq!(
            (vault.view()?.trash()?, paths(vault.find("ordinary"))),
            (vec![], vec!["/kept".into()])
        );
        Ok(())
    });
}

#[test]
fn a_dry_run_waits_for_no_writer() {
    on_every_engine(|vault| {
        (0..3).try_for_each(|n| vault.write("a", noise(n, 1000)).map(drop))?;
        vault.prune(&PruneOptions::new().keep(2))?;
        let _writer = vault.begin()?;
        let dry_runs = || {
            let versions = vault.prune(&PruneOptions::new().keep(1).dry_run(true))?.versions;
            Ok::<_, Error>((versions, vault.gc(&GcOptions::new().dry_run(true))?.objects))
        };
        assert_eq!(std::thread::scope(|scope| scope.spawn(dry_runs).join().unwrap())?, (1, 1));
        Ok(())
    });
}

#[test]
fn a_large_prune_lets_writers_in_and_heeds_what_they_do() -> Result<()> {
    const FILES: u64 = 2500;
    let vault = Vault::in_memory()?;
    let write =
        |text| vault.transaction(|tx| (0..FILES).try_for_each(|n| tx.write(format!("{n}"), text)));
    let (_, middle, _) = (write("old")?, write("middle")?.seq.unwrap(), write("new")?);
    let (other, last) = (vault.clone(), (FILES - 1).to_string());
    // After the prune has planned its first step, and before it applies the step, a new
    // snapshot protects half of the old versions. Later, another writer commits while
    // the prune is only partly done.
    let watched = vault.with_progress(move |progress| {
        if progress.items == 100 {
            other.create_snapshot_at("s", middle).unwrap();
        } else if progress.items == 7000 {
            assert_eq!((kept(&other, "0"), kept(&other, &last)), (vec![3, 2], vec![3, 2, 1]));
            other.write("between", "").unwrap();
        }
        std::ops::ControlFlow::Continue(())
    });
    let report = watched.prune(&PruneOptions::new().keep(1))?;
    assert_eq!((report.versions, report.receipt.seq), (FILES, Some(Seq::new(6))));
    assert_eq!(vault.at(When::Snapshot("s".into()))?.read("0")?, b"middle");
    assert_sound(&vault);
    Ok(())
}
