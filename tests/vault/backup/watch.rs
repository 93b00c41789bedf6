//! Backups that follow the changes to their sources.

use std::fs;
use std::time::Duration;

use vfs_core::backup::{BackupOptions, BackupReport, Watcher};
use vfs_core::*;

use crate::fixture::*;

/// The reports up to the one after which `is_done` holds.
fn until(watcher: &mut Watcher, is_done: impl Fn() -> bool) -> Vec<BackupReport> {
    let mut reports = Vec::new();
    while !is_done() {
        reports.push(watcher.wait(Duration::from_secs(60)).unwrap().expect("nothing was noticed"));
        assert!(reports.len() < 20, "{reports:?}");
    }
    reports
}

fn watching() -> (Scratch, Watcher) {
    let vault = Scratch::new(&VaultOptions::new());
    for name in ["d/bills/a", "d/bills/b", "d/other/c", "d/gone"] {
        put(&vault.host(name), name);
    }
    vault.add_source(vault.host("d"), &ImportOptions::new().index(false)).unwrap();
    let _ = vault.backup(&BackupOptions::new()).unwrap();
    let mut watcher = vault.watch_sources(&BackupOptions::new()).unwrap();
    assert_eq!(watcher.wait(Duration::ZERO).unwrap().unwrap().sources[0].changes.unchanged, 4);
    (vault, watcher)
}

#[test]
fn only_what_changed_is_looked_at() {
    let (vault, mut watcher) = watching();
    vault.transaction(|tx| tx.tag("/d/bills/a", "paid").map(drop)).unwrap();
    fs::rename(vault.host("d/bills"), vault.host("d/accounts")).unwrap();
    fs::remove_file(vault.host("d/gone")).unwrap();
    put(&vault.host("d/new/deep/e"), "e");
    let mut reports = until(&mut watcher, || vault.exists("/d/new/deep/e").unwrap());

    // Both the renamed folder and the new one are watched now.
    put(&vault.host("d/accounts/b"), "edited");
    put(&vault.host("d/new/deep/e"), "edited");
    let wanted = [
        "/d/accounts/a=d/bills/a",
        "/d/accounts/b=edited",
        "/d/new/deep/e=edited",
        "/d/other/c=d/other/c",
    ];
    reports.extend(until(&mut watcher, || texts(&vault) == wanted));
    assert_eq!(paths(vault.find("tag:paid")), ["/d/accounts/a"]);
    assert!(reports.iter().all(|report| report.sources[0].changes.unchanged == 0), "{reports:?}");
    let whole = vault.backup(&BackupOptions::new()).unwrap();
    assert_eq!((whole.receipt.seq, whole.sources[0].changes.files_read), (None, 0));
}

#[test]
fn a_file_that_is_moved_while_it_is_written_keeps_its_tags() {
    let (vault, mut watcher) = watching();
    vault.transaction(|tx| tx.tag("/d/bills/a", "paid").map(drop)).unwrap();
    fs::rename(vault.host("d/bills/a"), vault.host("d/done")).unwrap();
    put(&vault.host("d/bills/a"), "another");
    while watcher.wait(Duration::from_millis(300)).unwrap().is_none() {
        put(&vault.host("d/done"), "not yet quiet");
    }
    assert_eq!(paths(vault.find("tag:paid")), ["/d/done"]);
}

#[test]
fn lost_events_lead_to_a_scan() {
    let (vault, mut watcher) = watching();
    let limit = fs::read_to_string("/proc/sys/fs/inotify/max_queued_events").unwrap();
    let [a, b] = ["d/bills/a", "d/bills/b"].map(|it| fs::File::open(vault.host(it)).unwrap());
    let mode = a.metadata().unwrap().permissions();
    for _ in 0..limit.trim().parse().unwrap() {
        [&a, &b].iter().for_each(|file| file.set_permissions(mode.clone()).unwrap());
    }
    put(&vault.host("d/other/c"), "unheard of");
    until(&mut watcher, || vault.read("/d/other/c").unwrap() == b"unheard of");
}

#[test]
fn a_source_that_goes_away_is_refused_once_and_taken_when_it_is_back() {
    let (vault, mut watcher) = watching();
    fs::rename(vault.host("d"), vault.host("away")).unwrap();
    let mut refusals = || watcher.wait(Duration::from_secs(60)).unwrap().unwrap().refused.len();
    assert_eq!((refusals(), refusals()), (1, 0));
    put(&vault.host("away/back"), "");
    fs::rename(vault.host("away"), vault.host("d")).unwrap();
    until(&mut watcher, || vault.exists("/d/back").unwrap());
    assert_eq!(texts(&vault).len(), 5);
}

#[test]
fn an_edit_through_a_hard_link_reaches_another_source() {
    let (vault, mut watcher) = watching();
    fs::create_dir(vault.host("e")).unwrap();
    fs::hard_link(vault.host("d/gone"), vault.host("e/twin")).unwrap();
    vault.add_source(vault.host("e"), &ImportOptions::new().index(false)).unwrap();
    until(&mut watcher, || vault.stat("/d/gone").unwrap().attributes.hard_link().is_some());
    put(&vault.host("d/gone"), "edited");
    until(&mut watcher, || vault.read("/e/twin").unwrap() == b"edited");
}

#[test]
fn an_edit_through_one_hard_link_reaches_the_others() {
    let (vault, mut watcher) = watching();
    fs::hard_link(vault.host("d/bills/a"), vault.host("d/other/twin")).unwrap();
    put(&vault.host("d/other/twin"), "edited");
    until(&mut watcher, || vault.read("/d/bills/a").unwrap() == b"edited");
    let links =
        ["/d/bills/a", "/d/other/twin"].map(|it| vault.stat(it).unwrap().attributes.hard_link());
    assert!(links[0].is_some() && links[0] == links[1]);
}
