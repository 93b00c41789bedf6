//! A disk that fills up, through the vault's own growth or another program's.

use crate::machine::{Disk, on_a_small_disk};
use crate::site::{Run, Site};
use crate::tree::{Tree, noise};

const MIB: usize = 1 << 20;

fn kept() -> Tree {
    Tree::texts("docs", 1, 0..20)
}

/// Fills a vault with [`kept`], and with a directory `bulk` that the test can delete.
fn fill(site: &Site) -> Tree {
    let mut tree = kept();
    site.init();
    // Import in parts, because sled needs nine times a commit's size in free space.
    for part in 0..3 {
        tree = tree.with(&format!("bulk/part-{part}"), noise(part, MIB));
        site.import(&tree);
    }
    tree
}

#[track_caller]
fn assert_refused(run: &Run) {
    let messages = run.exits(2).says("hint: free some space").messages();
    assert!(messages.contains("is full") || messages.contains("free disk space"), "{messages}");
}

/// Asserts that vfs commands alone can free disk space, and that the vault then accepts writes.
#[track_caller]
fn assert_shrinks(site: &Site, disk: &Disk<'_>) {
    // Count the reserve file too, because some of the freed space is used to refill it.
    let room = || disk.free() + site.vault.join("reserve").metadata().map_or(0, |file| file.len());
    let before = room();
    for line in ["rm -r bulk", "prune --older-than 0s", "gc", "compact"] {
        println!("`{line}` with {} bytes free", disk.free());
        site.ok(line);
    }
    assert!(room() > before + MIB as u64, "from {before} to {} bytes of room", room());
    site.feed("write note", "room again").exits(0);
    assert_eq!(site.verified(), kept().with("note", "room again"));
}

#[test]
fn an_import_that_does_not_fit_changes_nothing() {
    on_a_small_disk(32, |site, disk| {
        let tree = fill(site);
        site.source(&Tree::texts("new", 2, 0..20).with("new/huge", noise(3, 33 * MIB)));
        assert_refused(&site.run("import src /"));
        assert_eq!(site.verified(), tree);
        assert_shrinks(site, disk);
    });
}

#[test]
fn a_vault_that_is_written_to_the_brim_can_be_made_smaller() {
    on_a_small_disk(32, |site, disk| {
        let mut tree = fill(site);
        disk.fill(8 * MIB as u64);
        for size in [3 * MIB, MIB / 2, MIB / 16] {
            loop {
                let number = tree.0.len();
                let (path, bytes) = (format!("bulk/{number}"), noise(number as u64, size));
                let run = site.feed(&format!("write {path}"), &bytes);
                if run.code() != Some(0) {
                    break assert_refused(&run);
                }
                tree = tree.with(&path, bytes);
            }
        }
        assert_eq!(site.verified(), tree);
        assert_shrinks(site, disk);
    });
}

#[test]
fn a_write_that_fits_only_once_does_not_use_up_the_reserve() {
    on_a_small_disk(32, |site, disk| {
        fill(site);
        // The write fits in an engine's log, but there is no room to copy it from there
        // to the main files.
        disk.fill(9 * MIB as u64);
        let run = site.feed("write bulk/large", noise(3, 31 * MIB / 4));
        if run.code() != Some(0) {
            assert_refused(&run);
        }
        assert_shrinks(site, disk);
    });
}

#[test]
fn a_vault_on_a_disk_that_others_filled_can_be_made_smaller() {
    on_a_small_disk(32, |site, disk| {
        let tree = fill(site);
        disk.fill(0);
        assert_eq!(site.verified(), tree);
        assert_refused(&site.feed("write more", noise(3, MIB)));
        assert_shrinks(site, disk);
    });
}

#[test]
fn the_reserve_outlasts_a_program_that_takes_every_free_byte() {
    on_a_small_disk(32, |site, disk| {
        fill(site);
        disk.fill(0);
        assert_refused(&site.feed("write more", noise(3, MIB)));
        disk.fill(0);
        site.ok("rm bulk/part-0");
        disk.fill(0);
        assert_shrinks(site, disk);
    });
}

#[test]
fn a_migration_or_compaction_without_room_leaves_the_vault_whole() {
    on_a_small_disk(64, |site, disk| {
        let tree = fill(site).with("bulk/second", noise(3, 2 * MIB));
        site.import(&tree);
        let migrate = format!("migrate --to {}", site.next_engine());
        // First there is too little room to start, and then enough to start but not to finish.
        for left in [0, 5 * MIB + MIB / 32] {
            for line in [&migrate, "migrate --into disk/copy", "compact"] {
                println!("`{line}` with {left} bytes free");
                disk.fill(left as u64);
                let run = site.run(line);
                if run.code() != Some(0) || (left == 0 && line != "compact") {
                    assert_refused(&run);
                    assert!(!site.path("disk/copy").exists());
                }
                assert_eq!(site.stores().len(), 1);
            }
            assert_eq!(site.verified(), tree);
        }
        disk.unfill();
        site.ok(&migrate);
        assert_eq!(site.verified(), tree);
    });
}

#[test]
fn an_export_that_does_not_fit_leaves_no_short_file() {
    on_a_small_disk(32, |site, disk| {
        let tree = fill(site);
        disk.fill(MIB as u64);
        let run = site.run("export / disk/out");
        assert!(matches!(run.says("No space left").code(), Some(2 | 3)), "{}", run.messages());
        assert_eq!(tree.clone().and(&Tree::read(&site.path("disk/out"))), tree);
    });
}
