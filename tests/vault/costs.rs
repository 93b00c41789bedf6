//! Counts the rows that operations touch. The counts must not grow with unrelated data
//! in the vault.

use std::sync::Arc;

use vfs_backends::testing::Counting;
use vfs_backends::{MemoryBackend, StorageBackend};
use vfs_core::*;

use crate::fixture::*;

type Operation = (&'static str, fn(&Vault) -> Result<()>);

const OPERATIONS: &[Operation] = &[
    ("stat", |vault| vault.stat("hot/file").map(drop)),
    ("read", |vault| vault.read("hot/file").map(drop)),
    ("write", |vault| vault.write("hot/file", "new").map(drop)),
    ("list", |vault| vault.list("churn")?.try_for_each(|entry| entry.map(drop))),
    ("files with a tag", |vault| vault.find("tag:rare")?.try_for_each(|entry| entry.map(drop))),
    ("stats", |vault| vault.view()?.stats().map(drop)),
    ("snapshot", |vault| vault.create_snapshot("s").map(drop)),
    ("branch", |vault| vault.create_branch("b").map(drop)),
    ("move a directory", |vault| vault.rename("full", "moved").map(drop)),
    ("copy a file", |vault| vault.copy("large", "copy").map(drop)),
    ("write on a branch", |vault| vault.on_branch("b")?.write("hot/file", "b").map(drop)),
    ("diff", |vault| vault.at(When::Snapshot("s".into()))?.diff(&vault.view()?, "/").map(drop)),
    ("merge", |vault| vault.merge("b", &MergeOptions::new()).map(drop)),
    ("gc", |vault| vault.gc(&GcOptions::new()).map(drop)),
];

/// Returns the rows that each operation reads and writes. `size` scales the unrelated data.
fn costs(store: Arc<dyn StorageBackend>, size: usize) -> Result<Vec<(&'static str, u64, u64)>> {
    let counting = Arc::new(Counting::new(store));
    let vault = VaultOptions::new().on_backend(counting.clone())?;
    (0..size).try_for_each(|n| vault.write("hot/file", n.to_string()).map(drop))?;
    vault.transaction(|tx| {
        tx.write("large", noise(1, size * 300))?;
        tx.write("churn/stays", "")?;
        tx.tag("churn/stays", "rare")?;
        (0..size).try_for_each(|n| {
            tx.write(format!("churn/{n}"), "")?;
            tx.write(format!("full/{n}"), n.to_string())?;
            tx.tag(format!("full/{n}"), "usual").map(drop)
        })
    })?;
    vault.transaction(|tx| (0..size).try_for_each(|n| tx.remove(format!("churn/{n}"))))?;
    let measure = |(name, operation): &Operation| {
        counting.take();
        operation(&vault)?;
        let counts = counting.take();
        Ok((*name, counts.rows_read, counts.rows_written))
    };
    let mut costs = OPERATIONS.iter().map(measure).collect::<Result<Vec<_>>>()?;
    VaultOptions::new().on_backend(counting.clone())?;
    costs.push(("open", counting.take().rows_read, 0));
    Ok(costs)
}

#[test]
fn ten_thousand_versions_files_and_removals_cost_what_two_do() {
    let [small, large] =
        [2, 10_000].map(|size| costs(Arc::new(MemoryBackend::new()), size).unwrap());
    assert_eq!(large, small);
    assert!(
        small.iter().all(|(_, read, written)| (1..100).contains(&(read + written))),
        "{small:?}"
    );
}

#[test]
fn every_engine_has_the_same_costs() {
    let expected = costs(Arc::new(MemoryBackend::new()), 2).unwrap();
    on_every_store(|fresh| {
        // A prefetched row is counted twice, so a remote backend needs a baseline of its own.
        let is_remote = fresh().read().unwrap().is_remote();
        let expected = if is_remote { &costs(fresh(), 2).unwrap() } else { &expected };
        assert_eq!(&costs(fresh(), 200).unwrap(), expected);
    });
}
