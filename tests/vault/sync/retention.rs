//! Prunes, `gc` and repairs between syncs.

use vfs_core::*;

use super::site::*;
use crate::fixture::*;

#[test]
fn a_version_that_was_pruned_before_its_push_travels_as_pruned() -> Result<()> {
    let site = Site::new();
    let ann = site.peer("ann");
    ann.write("a", noise(1, 100_000))?;
    ann.write("a", "harmless")?;
    ann.prune(&PruneOptions::new().keep(1))?;
    assert!(ann.send().bytes < 2000);
    let bob = site.clone("bob");
    assert_eq!(bob.versions("a"), ["pruned", "harmless"]);
    crate::assert_fails!(bob.create_branch_at("old", Seq::new(1)), Error::Pruned { .. });
    assert_alike(&ann, &bob);
    Ok(())
}

#[test]
fn what_one_side_has_collected_comes_back_when_the_other_needs_it() -> Result<()> {
    let site = Site::new();
    let (ann, old) = (site.peer("ann"), noise(1, 600_000));
    let first = ann.transaction(|tx| tx.write("a", &old).and(tx.write("b", "old")))?.seq.unwrap();
    ann.transaction(|tx| tx.write("a", "new").and(tx.write("b", "new")))?;
    ann.send();
    let bob = site.clone("bob");
    bob.free_space();
    assert_eq!(bob.versions("b"), ["pruned", "new"]);

    ann.transaction(|tx| tx.restore("b", first))?;
    ann.create_branch_at("old", first)?;
    assert!(ann.send().bytes < 2000);
    bob.take();
    assert_eq!(bob.read("b")?, b"old");
    bob.free_space();
    assert!(bob.on("old").read("a")? == old);
    assert_alike(&ann.on("old"), &bob.on("old"));
    Ok(())
}

#[test]
fn content_that_first_travelled_as_pruned_is_sent_once_a_head_has_it() -> Result<()> {
    let site = Site::new();
    let ann = site.peer("ann");
    let first = ann.write("a", "old")?.seq.unwrap();
    ann.write("a", "new")?;
    ann.migrate(&MigrateOptions::new().into_dir(site.path("backup")))?;
    ann.free_space();
    ann.send();

    let backup = site.adopt("backup", Vault::open(site.path("backup"))?);
    backup.take();
    backup.create_branch_at("old", first)?;
    backup.send();
    ann.take();
    for peer in [&ann, &site.clone("bob")] {
        assert_eq!(texts(&peer.on("old")), ["/a=old"]);
        assert_sound(peer);
    }
    Ok(())
}

#[test]
fn a_prune_keeps_the_base_of_the_next_pull() -> Result<()> {
    let site = Site::new();
    let ann = site.peer("ann");
    ann.write("text", "1\n2\n3\n")?;
    ann.send();
    let bob = site.clone("bob");
    bob.write("text", "1\n2\nthree\n")?;
    bob.send();
    ann.write("text", "one\n2\n3\n")?;
    ann.free_space();
    std::fs::remove_dir_all(site.path("ann/mirrors")).unwrap();
    ann.take();
    assert_eq!(texts(&ann), ["/text=one\n2\nthree\n"]);
    Ok(())
}

#[test]
fn a_repair_has_the_maps_of_global_ids_made_anew() -> Result<()> {
    use backends::{Batch, Collection, MemoryBackend, Scan, StorageBackend};
    let (site, store) = (Site::new(), std::sync::Arc::new(MemoryBackend::new()));
    let (ann, bob) = (site.peer("ann"), VaultOptions::new().on_backend(store.clone())?);
    ann.write("dir/a", "one")?;
    ann.send();
    bob.pull(&site.url, &SyncOptions::new())?;
    let mut batch = Batch::new();
    for (name, lost) in [("global_files", 0), ("global_commits", 0), ("branches", 1)] {
        let rows = store.read()?.scan(Collection::new(name), &Scan::all())?.rows;
        rows[lost..].iter().for_each(|(key, _)| batch.delete(Collection::new(name), key));
    }
    store.write()?.commit(batch)?;
    assert_ne!(bob.check(&CheckOptions::new())?.problems, []);
    assert_eq!(bob.check(&CheckOptions::new().repair(true))?.problems, []);

    ann.write("dir/a", "two")?;
    ann.send();
    assert_eq!(bob.pull("origin", &SyncOptions::new())?.commits, 1);
    assert_alike(&ann, &bob.on_branch("origin/main")?);
    assert_eq!(bob.view()?.versions("dir/a")?.count(), 2);
    Ok(())
}

#[test]
fn a_record_that_a_repair_makes_up_is_still_the_remotes_file() -> Result<()> {
    use backends::{Batch, Collection, MemoryBackend, Scan, StorageBackend};
    let (site, store) = (Site::new(), std::sync::Arc::new(MemoryBackend::new()));
    let (ann, bob) = (site.peer("ann"), VaultOptions::new().on_backend(store.clone())?);
    ann.transaction(|tx| tx.write("dir/a", "one").and(tx.write("dir/b", "one")))?;
    ann.write("dir/b", "two")?;
    ann.send();
    bob.pull(&site.url, &SyncOptions::new())?;
    let (files, mut batch) = (Collection::new("files"), Batch::new());
    let rows = store.read()?.scan(files, &Scan::all())?.rows;
    rows[1..].iter().for_each(|(key, _)| batch.delete(files, key));
    store.write()?.commit(batch)?;
    assert_eq!(bob.check(&CheckOptions::new().repair(true))?.problems, []);

    ann.write("dir/a", "three")?;
    ann.send();
    bob.write("dir/b", "four")?;
    bob.pull("origin", &SyncOptions::new())?;
    bob.push("origin", &Actor::generate("bob")?, &SyncOptions::new())?;
    ann.take();
    assert_eq!(texts(&ann), ["/dir/a=three", "/dir/b=four"]);
    assert_eq!(ann.versions("dir/b"), ["one", "two", "four"]);
    Ok(())
}

#[test]
fn a_pushed_secret_is_left_behind_by_the_documented_steps() -> Result<()> {
    let (site, fresh) = (Site::new(), Site::new());
    let ann = site.peer("ann");
    ann.write("a", "secret")?;
    ann.send();
    ann.write("a", "harmless")?;
    ann.remove_remote("origin")?;
    ann.free_space();
    ann.push(&fresh.url, &ann.actor, &SyncOptions::new())?;
    assert_eq!(fresh.clone("bob").versions("a"), ["pruned", "harmless"]);
    Ok(())
}
