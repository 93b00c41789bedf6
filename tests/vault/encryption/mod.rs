//! Encrypted vaults. `vfs-cli/tests/reliability/encryption.rs` looks for plaintext on the disk.

mod keys;
mod moves;
mod tampering;

use std::path::PathBuf;

use vfs_core::*;

use crate::fixture::*;

fn secret(text: &str) -> Secret {
    Secret::new(text).unwrap()
}

/// Options that open a vault whose passphrase is `text`.
fn knowing(text: &str) -> VaultOptions {
    VaultOptions::new().secret(secret(text))
}

/// Options that make an encrypted vault, and that open it again without paying for Argon2.
pub fn encrypted_on(engine: &str) -> VaultOptions {
    options_for(engine).secret(secret("first")).encrypt(true)
}

/// Gives a vault blocks, chunks, a delta, history, labels, a branch and a snapshot.
fn fill(scratch: &Scratch) -> Result<()> {
    put_source_tree(&scratch.host("src"));
    put(&scratch.host("src/large"), noise(1, 700_000));
    scratch.import(scratch.host("src"), &ImportOptions::new())?;
    for last in ["first", "wombat"] {
        scratch.write("/letter", prose(9, 200) + last)?;
    }
    scratch.transaction(|tx| {
        for path in ["/letter", "/src/large"] {
            tx.tag(path, "paid")?;
            tx.set_meta(path, "year", path)?;
        }
        Ok(())
    })?;
    scratch.create_branch("draft")?;
    scratch.create_snapshot("sent").map(drop)
}

#[track_caller]
fn assert_whole(vault: &Vault, expected: &Tree) {
    assert_eq!(&tree(&vault.view().unwrap()).unwrap(), expected);
    assert_eq!(paths(vault.find("wombat tag:paid")), ["/letter"]);
    assert_sound(vault);
}

/// Every file below `dir`.
fn files_in(dir: PathBuf) -> Vec<PathBuf> {
    match std::fs::read_dir(&dir) {
        Ok(entries) => entries.flat_map(|entry| files_in(entry.unwrap().path())).collect(),
        Err(_) => vec![dir],
    }
}
