//! Remotes in a directory or a bucket.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use vfs_backends::objects::{MemoryStore, ObjectStore};
use vfs_backends::testing::objects::{Fault, Faulty};
use vfs_core::*;

use super::site::*;
use crate::assert_fails;
use crate::fixture::*;

pub const BUCKET: &str = "s3://bucket/remote";

/// Options under which [`BUCKET`] is `store`.
pub fn in_bucket(store: &Faulty) -> VaultOptions {
    let store = store.clone();
    VaultOptions::new().index("none").open_contents_with(move |_, _| Ok(Arc::new(store.clone())))
}

pub fn new_bucket() -> Faulty {
    Faulty::new(Arc::new(MemoryStore::new()))
}

/// A new vault, which calls the remote at `address` its origin.
pub fn joined(site: &Site, name: &str, address: &str, options: VaultOptions) -> Peer {
    let peer = Peer { url: "origin".into(), ..site.peer_with(name, options) };
    peer.add_remote("origin", address, &RemoteOptions::new()).unwrap();
    peer
}

pub fn files_in(dir: &Path) -> Vec<PathBuf> {
    let mut files = Vec::new();
    for path in fs::read_dir(dir).unwrap().map(|entry| entry.unwrap().path()) {
        if path.is_dir() { files.extend(files_in(&path)) } else { files.push(path) }
    }
    files.sort();
    files
}

fn on_disk(site: &Site, name: &str) -> Peer {
    joined(site, name, site.path("usb").to_str().unwrap(), VaultOptions::new())
}

fn hurt_files(peer: &Peer, data: bool) -> Vec<String> {
    let report = peer.check_remote("origin", &CheckOptions::new().data(data)).unwrap();
    report.problems.iter().filter_map(|it| Some(it.path.as_ref()?.to_string())).collect()
}

#[test]
fn pushes_merges_leases_and_shallow_clones_need_no_git() {
    let site = Site::new();
    let (ann, bob) = (on_disk(&site, "ann"), on_disk(&site, "bob"));
    ann.configure("sync.snapshot_commits", Some("2")).unwrap();
    ann.write("film", noise(1, 9 << 20)).and_then(|_| ann.tag("film", "t")).unwrap();
    bob.write("note", "bob").unwrap();
    let pushed = ann.send();
    assert!(pushed.flushed && pushed.log_snapshot && !pushed.is_encrypted);
    assert_fails!(bob.try_send(), Error::Behind { .. });
    assert_eq!(updates(&bob.take()), ["main: merged"]);
    bob.send();
    ann.take();
    assert_alike(&ann, &bob);

    let options = LeaseOptions::new().remote("origin");
    ann.acquire_lease("dir", &ann.actor, &options).unwrap();
    assert_fails!(bob.acquire_lease("dir/a", &bob.actor, &options), Error::Leased(_));
    ann.release_lease("dir", &ann.actor, &options).unwrap();
    bob.acquire_lease("dir/a", &bob.actor, &options).unwrap();

    let (address, shallow) = (site.path("usb"), CloneOptions::new().shallow(true));
    let cloned =
        VaultOptions::new().clone_remote(address.to_str().unwrap(), site.path("c"), &shallow);
    let (clone, report) = cloned.unwrap();
    assert!(report.log_snapshot && clone.read("film").unwrap() == noise(1, 9 << 20));
    assert_eq!(ann.check_remote("origin", &CheckOptions::new().data(true)).unwrap().problems, []);
}

#[test]
fn only_add_makes_a_remote_and_an_unplugged_disk_is_an_error() {
    let site = Site::new();
    let (ann, usb) = (on_disk(&site, "ann"), site.path("usb"));
    ann.write("a", "1").unwrap();
    fs::rename(&usb, site.path("away")).unwrap();
    assert_fails!(ann.try_send(), Error::Transport { kind: TransportFailure::Absent, .. });
    fs::create_dir(&usb).unwrap();
    assert_fails!(ann.try_send(), Error::Transport { kind: TransportFailure::Absent, .. });
    assert!(files_in(&usb).is_empty());

    let add = |name: &str, dir: &str| {
        ann.add_remote(name, site.path(dir).to_str().unwrap(), &RemoteOptions::new())
    };
    put(&site.path("papers/letter"), "dear");
    assert_fails!(add("origin", "other"), Error::NameTaken { .. });
    assert_fails!(add("second", "no/parent"), Error::Transport { .. });
    for refused in ["usb", "papers", "ann/inside"] {
        assert_fails!(add("second", refused), Error::InvalidInput(_));
    }
    let (bucket, actor) = (new_bucket(), &ann.actor);
    let pushed =
        in_bucket(&bucket).open(site.path("ann")).unwrap().push(BUCKET, actor, &SyncOptions::new());
    assert_fails!(pushed, Error::Transport { kind: TransportFailure::Absent, .. });
    assert_eq!((bucket.list_all("").unwrap(), ann.remotes().unwrap().len()), (vec![], 1));
}

#[test]
fn an_import_leaves_out_the_remote_and_a_copy_without_hidden_files_is_one_too() {
    let site = Site::new();
    put(&site.path("home/letter"), "dear");
    let (address, options) = (site.path("home/usb"), ImportOptions::new().index(false));
    let ann = joined(&site, "ann", address.to_str().unwrap(), VaultOptions::new());
    ann.import(site.path("home"), &options).unwrap();
    ann.send();
    assert_eq!(texts(&ann), ["/home/letter=dear"]);

    fs::remove_dir_all(address.join(".vfs-objects")).unwrap();
    let cloned = VaultOptions::new().clone_remote(
        address.to_str().unwrap(),
        site.path("c"),
        &CloneOptions::new(),
    );
    assert_alike(&ann, &cloned.unwrap().0);
}

#[test]
fn of_racing_pushes_one_wins_and_the_others_leave_nothing() {
    let site = Site::new();
    let peers = Vec::from_iter((0..6).map(|number| on_disk(&site, &format!("peer{number}"))));
    peers
        .iter()
        .zip(0..)
        .for_each(|(peer, seed)| _ = peer.write("a", noise(seed, 50_000)).unwrap());
    let outcomes = std::thread::scope(|scope| {
        let racers = Vec::from_iter(peers.iter().map(|peer| scope.spawn(|| peer.try_send())));
        Vec::from_iter(racers.into_iter().map(|racer| racer.join().unwrap()))
    });
    let behind = outcomes.iter().filter(|it| matches!(it, Err(Error::Behind { .. }))).count();
    assert_eq!((behind, files_in(&site.path("usb/data")).len()), (5, 1), "{outcomes:?}");
    let late = on_disk(&site, "late");
    late.take();
    assert_alike(&late, &peers[outcomes.iter().position(Result::is_ok).unwrap()]);
}

#[test]
fn a_push_makes_the_same_requests_however_many_came_before() {
    let (site, bucket) = (Site::new(), new_bucket());
    let ann = joined(&site, "ann", BUCKET, in_bucket(&bucket));
    let costs = Vec::from_iter((0..30).map(|number| {
        ann.write(format!("{number:02}"), noise(number, 100)).unwrap();
        bucket.take();
        ann.send();
        let counts = bucket.take();
        (counts.calls, counts.bytes_read)
    }));
    assert!(costs[2..].iter().all(|cost| *cost == costs[1]) && costs[1].0 <= 6, "{costs:?}");
}

#[test]
fn one_file_comes_back_without_the_rest() {
    let (site, bucket) = (Site::new(), new_bucket());
    let ann = joined(&site, "ann", BUCKET, in_bucket(&bucket));
    ann.write("film", noise(1, 12 << 20)).and_then(|_| ann.write("old/gone", "x")).unwrap();
    ann.configure("sync.snapshot_commits", Some("20")).unwrap();
    for number in 0..25 {
        ann.write("old/note", number.to_string()).unwrap();
        ann.send();
    }
    ann.remove("old/gone").and_then(|_| ann.rename("old", "dir")).unwrap();
    ann.send();

    bucket.take();
    let tree = in_bucket(&bucket).in_memory().unwrap().remote_tree(BUCKET, "main").unwrap();
    let (listed, mut note) = (tree.list("dir").unwrap(), Vec::new());
    assert_eq!(
        Vec::from_iter(listed.iter().map(|it| (it.path.to_string(), it.size))),
        [("/dir/note".into(), 2)]
    );
    tree.read("dir/note", &mut note).unwrap();
    assert_eq!(note, b"24");
    assert_fails!(tree.read("old/note", &mut note), Error::NotFound(_));
    assert_fails!(tree.read("dir", &mut note), Error::IsADirectory(_));
    assert!(bucket.take().bytes_read < 100_000);
}

#[test]
fn a_fault_at_any_call_of_a_push_a_sweep_or_a_pull_loses_nothing() {
    for fault in [Fault::Error, Fault::Timeout, Fault::LostReply, Fault::ShortRead] {
        for call in 1.. {
            let (site, bucket) = (Site::new(), new_bucket());
            let [ann, bob] =
                ["ann", "bob"].map(|name| joined(&site, name, BUCKET, in_bucket(&bucket)));
            ann.write("a", noise(1, 1000)).unwrap();
            let orphan = format!("data/{:032x}", 7).parse().unwrap();
            bucket.put(&orphan, b"left by a cut push").unwrap();
            let run = || {
                ann.try_send().and_then(|_| ann.tidy_remote("origin", &GcOptions::new()))?;
                bob.try_take()
            };
            bucket.fail_at(call, fault);
            let outcome = run();
            bucket.disarm();
            println!("{fault:?} at call {call}: {outcome:?}");
            // A store that breaks its contract, and cuts a whole object short, looks damaged.
            let is_expected = |code| {
                code == ErrorCode::Transport
                    || fault == Fault::ShortRead && code == ErrorCode::BadRemote
            };
            assert!(outcome.err().is_none_or(|error| is_expected(error.code())));
            run().unwrap();
            assert_alike(&ann, &bob);
            assert_eq!(bucket.list_all("data/").unwrap().len(), 1);
            if !bucket.fired() {
                break;
            }
        }
    }
}

#[test]
fn a_sweep_in_the_middle_of_a_push_makes_it_upload_again() {
    let (site, bucket) = (Site::new(), new_bucket());
    let [ann, bob] = ["ann", "bob"].map(|name| joined(&site, name, BUCKET, in_bucket(&bucket)));
    ann.write("film", noise(1, 20 << 20)).unwrap();
    let (sweeper, seen, swept) =
        (bob.vault.clone(), bucket.clone(), Arc::new(std::sync::OnceLock::new()));
    let note = swept.clone();
    let watched = ann.with_progress(move |progress| {
        if progress.bytes > 15 << 20 && note.get().is_none() {
            while seen.list_all("data/").unwrap().is_empty() {
                std::thread::yield_now();
            }
            note.get_or_init(|| sweeper.tidy_remote("origin", &GcOptions::new()).unwrap().bytes);
        }
        std::ops::ControlFlow::Continue(())
    });
    watched.push("origin", &ann.actor, &SyncOptions::new()).unwrap();
    assert!(swept.get().is_some_and(|bytes| *bytes >= 8 << 20), "{swept:?}");
    bob.take();
    assert_alike(&ann, &bob);
}

#[test]
fn a_remote_that_has_gone_back_is_noticed_and_its_data_is_not_swept() {
    let site = Site::new();
    let ann = on_disk(&site, "ann");
    for text in ["1", "2", "3"] {
        ann.write("a", text).unwrap();
        ann.send();
    }
    let (journal, data) = (files_in(&site.path("usb/journal")), files_in(&site.path("usb/data")));
    let last = fs::read(&journal[2]).unwrap();
    fs::remove_file(&journal[2]).unwrap();
    assert_fails!(ann.try_take(), Error::Rewritten { .. });
    assert_fails!(ann.tidy_remote("origin", &GcOptions::new()), Error::Rewritten { .. });
    fs::write(&journal[2], last).unwrap();
    ann.take();

    fs::remove_file(&journal[1]).unwrap();
    let report = ann.check_remote("origin", &CheckOptions::new()).unwrap();
    assert!(report.problems[0].detail.contains("journal/00000000000000000002"), "{report:?}");
    assert_fails!(ann.tidy_remote("origin", &GcOptions::new()), Error::BadRemote(_));
    assert_eq!(files_in(&site.path("usb/data")), data);
    // The check has left the mirror, which has the only copy of that entry.
    ann.take();
}

#[test]
fn a_check_names_the_files_that_a_missing_or_damaged_object_hurts() {
    let site = Site::new();
    let ann = on_disk(&site, "ann");
    ann.write("safe", "1").unwrap();
    ann.send();
    let before = files_in(&site.path("usb/data"));
    ann.write("dir/film", noise(1, 3 << 20)).unwrap();
    ann.send();
    let object =
        files_in(&site.path("usb/data")).into_iter().find(|it| !before.contains(it)).unwrap();
    let mut bytes = fs::read(&object).unwrap();
    bytes[3 << 19] ^= 1;
    fs::write(&object, &bytes).unwrap();
    assert_eq!(
        (hurt_files(&ann, false), hurt_files(&ann, true)),
        (vec![], vec!["/dir/film".into()])
    );
    fs::remove_file(&object).unwrap();
    assert!(!ann.check_remote("origin", &CheckOptions::new()).unwrap().problems.is_empty());
}

#[test]
fn a_repair_takes_damaged_contents_from_a_remote() {
    let (site, packs) = (Site::new(), tempfile::tempdir().unwrap());
    let options = VaultOptions::new().index("none").contents(packs.path().to_str().unwrap());
    let (vault, actor) =
        (options.create(site.path("ann")).unwrap(), Actor::generate("ann").unwrap());
    vault.write("pushed", noise(1, 5 << 20)).unwrap();
    vault.push(&site.url, &actor, &SyncOptions::new()).unwrap();
    vault.write("later", noise(2, 5 << 20)).unwrap();
    files_in(&packs.path().join("packs")).iter().for_each(|pack| fs::remove_file(pack).unwrap());

    assert_fails!(vault.repair_from("no-such-remote"), Error::Transport { .. });
    let report = vault.repair_from("origin").unwrap();
    let named = |problems: &[Problem]| {
        Vec::from_iter(problems.iter().filter_map(|it| Some(it.path.as_ref()?.to_string())))
    };
    assert_eq!(
        (named(&report.repaired), named(&report.problems)),
        (vec!["/pushed".into()], vec!["/later".into()])
    );
    assert!(vault.read("pushed").unwrap() == noise(1, 5 << 20));
}
