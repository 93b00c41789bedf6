//! Ranged writes and truncates.

use std::io::Write;
use std::sync::Arc;

use vfs_backends::MemoryBackend;
use vfs_backends::testing::Counting;
use vfs_core::*;

use crate::assert_fails;
use crate::fixture::*;

const CHUNK: usize = 256 << 10;

fn at(offset: usize) -> WriteOptions {
    WriteOptions::new().offset(offset as u64)
}

fn stored(vault: &Vault) -> Result<u64> {
    Ok(vault.view()?.stats()?.stored_bytes)
}

/// Makes the same random edit to the file `f` and to `model`.
pub fn edit(vault: &Vault, model: &mut Vec<u8>, rng: &mut fastrand::Rng) -> Result<()> {
    let size = model.len();
    let place = match rng.u8(..8) {
        0 => rng.usize(..3),
        1 => (size + 2).saturating_sub(rng.usize(..5)),
        2 => CHUNK - 2 + rng.usize(..5),
        3 => size + rng.usize(..4 * CHUNK),
        _ => rng.usize(..=size),
    };
    let len = [rng.usize(..3), rng.usize(..5000), rng.usize(..5 * CHUNK)][rng.usize(..3)];
    let bytes = if rng.u8(..5) == 0 { vec![0; len] } else { noise(rng.u64(..), len) };
    let (start, options) = match rng.u8(..6) {
        0 => {
            model.resize(place, 0);
            return vault.truncate("f", place as u64, &WriteOptions::new()).map(drop);
        }
        1 => (size, WriteOptions::new().append(true)),
        _ => (place, at(place)),
    };
    if len > 0 {
        model.resize(size.max(start + len), 0);
        model[start..start + len].copy_from_slice(&bytes);
    }
    if rng.bool() {
        return vault.write_from("f", &bytes[..], &options).map(drop);
    }
    let mut file = vault.writer("f", &options)?;
    file.write_all(&bytes)?;
    file.commit().map(drop)
}

fn follow_the_model(vault: &Vault, seed: u64, steps: usize) -> Result<()> {
    let mut rng = fastrand::Rng::with_seed(seed);
    let mut model = noise(seed, [0, 1000, 3 << 20, 7 << 20][seed as usize % 4]);
    vault.write("f", &model)?;
    for step in 0..steps {
        edit(vault, &mut model, &mut rng)?;
        assert!(vault.read("f")? == model, "seed {seed}, step {step}");
        // A write of the whole content finds every chunk and list there, and the same hash.
        let before = stored(vault)?;
        assert_eq!(vault.write("f", &model)?.seq, None, "seed {seed}, step {step}");
        assert_eq!(stored(vault)?, before, "seed {seed}, step {step}");
    }
    vault.prune(&PruneOptions::new().keep(1))?;
    vault.gc(&GcOptions::new())?;
    assert!(vault.read("f")? == model, "seed {seed}");
    Ok(())
}

#[test]
fn random_edits_give_what_they_give_a_vec() -> Result<()> {
    for seed in 0..12 {
        let vault = Vault::in_memory()?;
        follow_the_model(&vault, seed, 20)?;
        assert_sound(&vault);
    }
    Ok(())
}

#[test]
fn random_edits_work_on_every_engine() {
    on_every_engine(|vault| follow_the_model(vault, 102, 8));
}

#[test]
fn edits_in_one_transaction_build_on_each_other() {
    on_every_engine(|vault| {
        let mut model = noise(1, 3 << 20);
        vault.transaction(|tx| {
            tx.write("f", &model)?;
            tx.write_with("f", "abc", &at(1 << 20))?;
            tx.truncate("f", 5 << 19, &WriteOptions::new())?;
            tx.write_with("new/g", "x", &at(2))
        })?;
        model[1 << 20..][..3].copy_from_slice(b"abc");
        vault.gc(&GcOptions::new())?;
        assert!(vault.read("f")? == model[..5 << 19]);
        assert_eq!(vault.read("new/g")?, b"\0\0x");
        Ok(())
    });
}

#[test]
fn a_part_that_is_too_large_for_memory_is_staged() -> Result<()> {
    let (vault, part) = (Vault::in_memory()?, noise(2, 5 << 20));
    vault.write("f", "start")?;
    vault.write_with("f", &part, &at(2))?;
    assert!(vault.read("f")? == [b"st", &part[..]].concat());
    assert_sound(&vault);
    Ok(())
}

#[test]
fn what_is_stored_does_not_grow_with_the_file() -> Result<()> {
    for size in [4 << 20, 64 << 20] {
        let counting = Arc::new(Counting::new(Arc::new(MemoryBackend::new())));
        let vault = VaultOptions::new().on_backend(counting.clone())?;
        vault.write("f", noise(1, size))?;
        let chunks = vault.view()?.stats()?.objects;
        let edits: [(&str, &dyn Fn() -> Result<Receipt>); 3] = [
            ("write", &|| vault.write_with("f", noise(2, 4096), &at(size / 2))),
            ("append", &|| {
                vault.write_with("f", noise(3, 4096), &WriteOptions::new().append(true))
            }),
            ("truncate", &|| vault.truncate("f", size as u64 - 100_000, &WriteOptions::new())),
        ];
        for (name, edit) in edits {
            let before = stored(&vault)?;
            counting.take();
            edit()?;
            let (counts, bytes) = (counting.take(), stored(&vault)? - before);
            println!("{name} in {size} bytes, {chunks} objects: {bytes} bytes, {counts:?}");
            assert!(bytes < 20_000 && counts.rows_written < 300);
            // Each chunk is read once, for the file's hash, and none is looked up.
            assert!(counts.rows_read < chunks + 300);
        }
    }
    Ok(())
}

#[test]
fn a_refused_edit_changes_nothing() {
    on_every_engine(|vault| {
        vault.write("dir/f", "abc")?;
        let (plain, seq) = (WriteOptions::new(), vault.view()?.seq()?);
        for result in [
            vault.write_with("dir/f", "x", &plain.clone().offset(u64::MAX)),
            vault.write_with("dir/f", "x", &plain.clone().offset((64 << 30) + 4)),
            vault.write_with("dir/f", "x", &at(1).append(true)),
            vault.truncate("dir/f", u64::MAX, &plain),
            vault.truncate("dir/f", 1, &at(1)),
        ] {
            assert_fails!(result, Error::InvalidInput(_));
        }
        assert_fails!(vault.truncate("absent", 1, &plain), Error::NotFound(_));
        assert_fails!(vault.truncate("dir", 1, &plain), Error::IsADirectory(_));
        let stale = plain.clone().if_hash(ContentHash::of(b""));
        assert_fails!(vault.truncate("dir/f", 1, &stale), Error::HashMismatch { .. });
        vault.write_with("dir/f", "", &at(100))?;
        vault.write_with("dir/f", "b", &at(1))?;
        vault.truncate("dir/f", 3, &plain)?;
        assert_eq!(vault.view()?.seq()?, seq);
        Ok(())
    });
}
