//! The passphrases of a vault.

use std::fs;

use vfs_backends::{Batch, Collection};

use super::*;
use crate::assert_fails;

#[test]
fn any_key_opens_it_and_one_always_remains() -> Result<()> {
    for engine in engines() {
        let scratch = Scratch::new(&encrypted_on(engine));
        let (dir, keys) = (scratch.host("vault"), scratch.keys());
        scratch.write("/pin", "2468")?;
        let first = keys.list()?[0].id;
        assert_fails!(keys.remove(first), Error::InvalidInput(_));
        keys.add(&secret("spare"))?;
        let third = keys.replace(&secret("third"))?;

        assert_eq!(Vault::open(&dir).unwrap_err().code(), "wrong_key");
        assert_eq!(knowing("first").open(&dir).unwrap_err().code(), "wrong_key");
        let spare = knowing("spare").open(&dir)?;
        assert_eq!(spare.read("/pin")?, b"2468");
        let own = spare.keys().list()?[0].id;
        spare.keys().remove(third)?;
        // The first handle has lost its key, so it cannot take the only one that is left.
        assert_eq!(keys.remove(own).unwrap_err().code(), "wrong_key");
        assert_eq!(spare.keys().list()?.len(), 1);
        assert_sound(&spare);
    }
    Ok(())
}

#[test]
fn either_copy_of_the_keys_is_enough_and_their_loss_is_called_damage() -> Result<()> {
    let scratch = Scratch::new(&encrypted_on("sqlite"));
    scratch.write("/pin", "2468")?;
    let (dir, spare) = (scratch.host("vault"), scratch.host("vault/keys"));
    let spoil_row = || {
        let mut batch = Batch::new();
        batch.put(Collection::new("keys"), &0_u32.to_be_bytes(), b"spoilt");
        super::tampering::commit(&*super::tampering::engine_of(&scratch), batch);
    };
    let sound = fs::read(&spare)?;
    fs::write(&spare, &sound[1..])?;
    assert_eq!(knowing("first").open(&dir)?.read("/pin")?, b"2468");
    assert_eq!(fs::read(&spare)?, sound);

    spoil_row();
    let vault = knowing("first").open(&dir)?;
    assert_eq!(vault.check(&CheckOptions::new())?.problems.len(), 1);
    vault.check(&CheckOptions::new().repair(true))?;
    assert_sound(&vault);

    spoil_row();
    fs::remove_file(&spare)?;
    assert_eq!(knowing("first").open(&dir).unwrap_err().code(), "damaged");
    Ok(())
}

/// A loss of power can come between the change of the row and that of the spare. If the old passphrase
/// then worked once more, its user would take the change to have failed.
#[test]
fn a_spare_that_is_out_of_date_opens_nothing() -> Result<()> {
    for engine in engines() {
        let mut scratch = Scratch::new(&encrypted_on(engine));
        let (dir, spare) = (scratch.host("vault"), scratch.host("vault/keys"));
        let stale = fs::read(&spare)?;
        scratch.keys().replace(&secret("second"))?;
        scratch.vault = Vault::in_memory()?;
        fs::write(&spare, &stale)?;

        assert_fails!(knowing("first").open(&dir), Error::WrongKey(_));
        assert_sound(&knowing("second").open(&dir)?);
        assert_ne!(fs::read(&spare)?, stale);
    }
    Ok(())
}

#[test]
fn a_plain_vault_has_no_keys_and_no_encrypted_one_is_made_without_a_passphrase() -> Result<()> {
    let scratch = Scratch::on("sqlite");
    assert_fails!(scratch.keys().list(), Error::InvalidInput(_));
    let dir = scratch.host("new");
    assert_fails!(VaultOptions::new().encrypt(true).create(&dir), Error::NoKey(_));
    assert!(encrypted_on("sqlite").index("fts5").create(&dir).is_err());
    assert!(!dir.exists());
    Ok(())
}
