//! Syncing a file that grows by appends. Its versions are sent as prefixes of the longest version.

use vfs_core::*;

use super::costs::Counted;
use super::forge::*;
use super::site::*;
use crate::fixture::*;

/// Every version's bytes, read back and hashed.
fn hashes(vault: &Vault, path: &str) -> Vec<ContentHash> {
    let view = vault.view().unwrap();
    let hash = |version: Result<FileVersion>| {
        let mut bytes = Vec::new();
        let mut file = view.open_version(path, version.unwrap().version).unwrap();
        std::io::copy(&mut file, &mut bytes).unwrap();
        ContentHash::of(&bytes)
    };
    view.versions(path).unwrap().map(hash).collect()
}

fn append(vault: &Vault, bytes: &[u8], step: usize) -> Result<()> {
    let options = WriteOptions::new().append(true);
    let append = |line| vault.transaction(|tx| tx.write_with("log", line, &options)).map(drop);
    bytes.chunks(step).try_for_each(append)
}

#[test]
fn its_versions_cost_about_its_size_on_the_remote_and_in_a_clone() -> Result<()> {
    let (site, size) = (Site::new(), 600_000);
    let ann = site.peer("ann");
    append(&ann, &noise(1, size), 3000)?;
    let sent = ann.send().bytes;
    assert!(sent < 4 * size as u64, "{sent}");
    let bob = site.clone("bob");
    assert_alike(&ann, &bob);
    assert_eq!(hashes(&bob, "log"), hashes(&ann, "log"));
    let stored = bob.view()?.stats()?.stored_bytes;
    assert!(stored < 2 * size as u64, "{stored}");

    // The shorter versions were sent as prefixes of the longest. They must stay readable after the
    // longest has been pruned.
    bob.create_snapshot_at("early", Seq::new(50))?;
    bob.write("log", "rotated")?;
    bob.free_space();
    assert_sound(&bob);
    assert!(bob.at(When::Snapshot("early".into()))?.read("log")? == noise(1, size)[..150_000]);
    Ok(())
}

#[test]
fn a_push_reads_no_chain_of_deltas_for_each_version() {
    let counted = Counted::new();
    append(&counted.vault, &noise(2, 200_000), 2000).unwrap();
    let rows = counted.rows_to_push(&Site::new());
    assert!(rows < 100 * 20, "{rows}");
}

#[test]
fn appends_among_edits_branches_and_pulls_keep_every_version() -> Result<()> {
    let site = Site::new();
    let (ann, bob) = (site.peer("ann"), site.peer("bob"));
    let mut rng = fastrand::Rng::with_seed(3);
    ann.write("log", noise(0, 200_000))?;
    ann.create_branch("side")?;
    for step in 1..120 {
        let vault = if rng.u8(..4) == 0 { ann.on("side") } else { ann.vault.clone() };
        let mut bytes = vault.read("log")?;
        match rng.u8(..30) {
            0 => bytes.truncate(rng.usize(..=bytes.len())),
            1 => bytes.insert(rng.usize(..=bytes.len()), 1),
            2 => bytes.extend(noise(step, 150_000)),
            _ => bytes.extend(noise(step, rng.usize(1..3000))),
        }
        vault.write("log", bytes)?;
        if step % 40 == 0 || step == 119 {
            ann.send();
            bob.take();
        }
    }
    for other in [&bob, &site.clone("cy")] {
        assert_sound(other);
        for branch in ["main", "side"] {
            assert_eq!(hashes(&other.on(branch), "log"), hashes(&ann.on(branch), "log"));
        }
    }
    Ok(())
}

/// In such a file, a piece from the middle can have the same hash as a whole earlier version.
#[test]
fn a_file_of_one_repeated_byte_nests_no_lists() -> Result<()> {
    let site = Site::new();
    let ann = site.peer("ann");
    for name in ["a", "b"] {
        let step = if name == "a" { 100 } else { 150 };
        (1..=70).try_for_each(|count| ann.write(name, vec![0; count * step]).map(drop))?;
        ann.send();
    }
    let bob = site.clone("bob");
    assert_eq!(["a", "b"].map(|it| hashes(&bob, it)), ["a", "b"].map(|it| hashes(&ann, it)));
    Ok(())
}

#[test]
fn a_version_that_only_claims_to_be_the_start_of_the_next_is_refused() {
    let (site, text) = (Site::new(), noise(4, 9000));
    let mut forge = Forge::new(&site);
    for len in [5000, 6000, 7000, 9000] {
        let named: &[u8] = if len == 6000 { b"something else" } else { &text[..len] };
        forge.items.push((hash(named), false, text[..len].into()));
        forge.push(&[entry(9, ROOT, "log", FILE, Some(content(named, len as u64)))]);
    }
    let error = site.try_clone("bob", &CloneOptions::new()).unwrap_err().to_string();
    assert!(
        error.contains("does not have the hash") && error.contains(&"02".repeat(16)),
        "{error}"
    );
}

#[test]
fn ranged_writes_and_truncates_travel_like_any_content() -> Result<()> {
    let site = Site::new();
    let (ann, mut model, mut rng) =
        (site.peer("ann"), noise(1, 2 << 20), fastrand::Rng::with_seed(1));
    ann.write("f", &model)?;
    (0..12).try_for_each(|_| crate::service::ranges::edit(&ann, &mut model, &mut rng))?;
    ann.send();
    let bob = site.clone("bob");
    assert!(bob.read("f")? == model);
    assert_alike(&ann, &bob);
    Ok(())
}
