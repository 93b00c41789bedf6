//! Encrypting a vault that exists, decrypting it, and copying it.

use std::fs;

use vfs_core::workspace::{CommitOptions, InitOptions};

use super::*;
use crate::assert_fails;

/// Whether a stretch of the large file is in any file below `dir`.
fn shows_plaintext(dir: PathBuf) -> bool {
    let large = noise(1, 700_000);
    let has = |bytes: &[u8]| {
        large.chunks(50_000).any(|part| memchr::memmem::find(bytes, &part[..32]).is_some())
    };
    files_in(dir).iter().any(|file| has(&fs::read(file).unwrap_or_default()))
}

#[test]
fn a_vault_is_encrypted_in_place_and_decrypted_again() -> Result<()> {
    for engine in engines() {
        println!("on {engine}");
        let scratch = Scratch::new(&options_for(engine).secret(secret("first")));
        fill(&scratch)?;
        let (dir, expected) = (scratch.host("vault"), tree(&scratch.view()?)?);
        assert_eq!(shows_plaintext(dir.clone()), engine != "postgres");
        assert_fails!(
            scratch.migrate(&migration_of(&scratch).encrypt(false)),
            Error::InvalidInput(_)
        );

        let report = scratch.migrate(&migration_of(&scratch).encrypt(true))?;
        assert!(report.left_in_the_clear.iter().any(|it| it.contains("free blocks")));
        assert!(!shows_plaintext(dir.clone()));
        assert_fails!(Vault::open(&dir), Error::NoKey(_));
        assert_whole(&scratch, &expected);

        scratch.compact()?;
        scratch.migrate(&migration_of(&scratch).encrypt(false))?;
        assert_whole(&Vault::open(&dir)?, &expected);
        assert!(!dir.join("keys").exists());
    }
    Ok(())
}

#[test]
fn packs_are_sealed_anew_and_the_plain_ones_go_with_the_next_gc() -> Result<()> {
    let packs = tempfile::tempdir()?;
    let scratch = Scratch::new(&knowing("first").contents(packs.path().to_str().unwrap()));
    fill(&scratch)?;
    let expected = tree(&scratch.view()?)?;
    assert!(shows_plaintext(packs.path().into()));
    let report = scratch.migrate(&MigrateOptions::new().encrypt(true))?;
    assert!(report.left_in_the_clear.iter().any(|it| it.contains("the old packs")));
    scratch.gc(&GcOptions::new())?;
    assert!(!shows_plaintext(packs.path().into()) && !shows_plaintext(scratch.host("vault")));
    assert_whole(&knowing("first").open(scratch.host("vault"))?, &expected);

    scratch.migrate(&MigrateOptions::new().encrypt(false))?;
    scratch.gc(&GcOptions::new())?;
    assert_whole(&Vault::open(scratch.host("vault"))?, &expected);
    Ok(())
}

#[test]
fn handles_follow_a_change_of_seal_and_a_list_in_the_clear_is_refused() -> Result<()> {
    let scratch = Scratch::new(&knowing("first"));
    put(&scratch.host("work/note"), "plain");
    let (workspace, _) = scratch.init_workspace(scratch.host("work"), &InitOptions::new())?;
    let list = scratch.host("vault/workspaces/registry.json");
    let plain = fs::read(&list)?;
    for (round, encrypt) in [true, false, true].into_iter().enumerate() {
        scratch.migrate(&MigrateOptions::new().encrypt(encrypt))?;
        put(&scratch.host(&format!("work/{round}")), "new");
        workspace.commit(&CommitOptions::new())?;
        assert_eq!(fs::read(&list)?.starts_with(b"vfs-seal"), encrypt);
        assert_eq!(knowing("first").open(scratch.host("vault"))?.workspaces()?.len(), 1);
    }
    fs::write(&list, plain)?;
    fs::write(scratch.host("vault/resealing"), "")?;
    assert!(knowing("first").open(scratch.host("vault"))?.workspaces().is_err());
    Ok(())
}

#[test]
fn a_watcher_goes_on_after_the_vault_is_encrypted() -> Result<()> {
    let scratch = Scratch::new(&knowing("first"));
    put(&scratch.host("papers/letter"), "dear");
    scratch.add_source(scratch.host("papers"), &ImportOptions::new())?;
    let mut watcher = scratch.watch_sources(&backup::BackupOptions::new())?;
    scratch.migrate(&MigrateOptions::new().encrypt(true))?;
    // A file that has just been written waits for a later round.
    while texts(&scratch).is_empty() {
        assert!(watcher.wait(std::time::Duration::from_secs(60))?.is_some());
    }
    assert_eq!(texts(&scratch), ["/papers/letter=dear"]);
    Ok(())
}

#[test]
fn a_copy_stays_encrypted_unless_it_is_told_otherwise() -> Result<()> {
    let scratch = Scratch::new(&encrypted_on("sqlite"));
    fill(&scratch)?;
    scratch.keys().add(&secret("spare"))?;
    let expected = tree(&scratch.view()?)?;
    let copy_to = |name| MigrateOptions::new().into_dir(scratch.host(name));

    scratch.migrate(&copy_to("same"))?;
    assert!(!shows_plaintext(scratch.host("same")));
    assert_whole(&knowing("spare").open(scratch.host("same"))?, &expected);

    scratch.migrate(&copy_to("rekeyed").encrypt(true))?;
    assert_eq!(knowing("spare").open(scratch.host("rekeyed")).unwrap_err().code(), "wrong_key");
    assert_whole(&knowing("first").open(scratch.host("rekeyed"))?, &expected);

    scratch.migrate(&copy_to("plain").encrypt(false))?;
    assert_whole(&Vault::open(scratch.host("plain"))?, &expected);
    Ok(())
}
