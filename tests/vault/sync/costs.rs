//! Counts the rows that a merge, a push and a clone read, which must be proportional to the work.

use std::sync::Arc;

use vfs_backends::MemoryBackend;
use vfs_backends::testing::Counting;
use vfs_core::*;

use super::site::*;

pub struct Counted {
    pub vault: Vault,
    counting: Arc<Counting>,
}

impl Counted {
    pub fn new() -> Self {
        let counting = Arc::new(Counting::new(Arc::new(MemoryBackend::new())));
        Self { vault: VaultOptions::new().on_backend(counting.clone()).unwrap(), counting }
    }

    pub fn rows_read<T>(&self, work: impl FnOnce(&Vault) -> Result<T>) -> u64 {
        self.counting.take();
        work(&self.vault).unwrap();
        self.counting.take().rows_read
    }

    pub fn rows_to_push(&self, site: &Site) -> u64 {
        let actor = Actor::generate("ann").unwrap();
        self.rows_read(|vault| vault.push(&site.url, &actor, &SyncOptions::new()))
    }
}

#[test]
fn a_merge_costs_the_same_after_any_number_of_them_and_a_push_follows_their_number() {
    let costs = |merges: u32| -> Result<_> {
        let (counted, mut last) = (Counted::new(), 0);
        let vault = &counted.vault;
        vault.create_branch("side")?;
        // Both sides create the directory, so the merge records an alias that the push has to send.
        vault.write("dir/main", "")?;
        for number in 0..merges {
            vault.on_branch("side")?.write(format!("dir/{number}"), "")?;
            last = counted.rows_read(|vault| vault.merge("side", &MergeOptions::new()));
        }
        Ok((last, counted.rows_to_push(&Site::new())))
    };
    let [small, large] = [25, 100].map(|merges| costs(merges).unwrap());
    assert_eq!(large.0, small.0);
    assert!(large.1 < small.1 * 9 / 2, "{small:?} {large:?}");
}

#[test]
fn a_push_of_a_chain_of_branches_follows_its_length() {
    let costs = |length: u32| -> Result<_> {
        let (counted, site) = (Counted::new(), Site::new());
        let mut last = counted.vault.clone();
        last.transaction(|tx| tx.write("dir/old", "").and(tx.tag("dir/old", "red").map(drop)))?;
        counted.rows_to_push(&site);
        for number in 0..length {
            last.create_branch(&format!("b{number}"))?;
            last = last.on_branch(&format!("b{number}"))?;
            last.write(format!("dir/{number}"), number.to_string())?;
        }
        let rows = counted.rows_to_push(&site);
        assert_alike(&last, &site.clone("bob").on(&format!("b{}", length - 1)));
        Ok(rows)
    };
    let [small, large] = [12, 48].map(|length| costs(length).unwrap());
    assert!(large < small * 9 / 2, "{small} {large}");
}

#[test]
fn changes_deep_in_a_chain_of_branches_travel() -> Result<()> {
    let site = Site::new();
    let ann = site.peer("ann");
    let mut last = ann.vault.clone();
    last.transaction(|tx| (0..4).try_for_each(|file| tx.write(format!("dir/{file}"), "")))?;
    for number in 0..12_u8 {
        let earlier = last.clone();
        last.create_branch(&format!("b{number}"))?;
        last = last.on_branch(&format!("b{number}"))?;
        let (file, tag) = (format!("dir/{}", number % 4), format!("t{}", number % 2));
        last.transaction(|tx| match number % 3 {
            0 => tx.write(&file, [number]).and(tx.tag(&file, &tag).map(drop)),
            1 => tx.set_meta("dir", "key", &tag).and(tx.delete_tag("t0").map(drop).or(Ok(()))),
            _ => tx.remove(&file).and(tx.write(&file, "again")),
        })?;
        earlier.transaction(|tx| {
            tx.write("dir/0", "after the fork").and(tx.tag("dir", "late").map(drop))
        })?;
    }
    ann.send();
    let bob = site.clone("bob");
    (0..12)
        .map(|number| format!("b{number}"))
        .for_each(|it| assert_alike(&ann.on(&it), &bob.on(&it)));
    Ok(())
}
