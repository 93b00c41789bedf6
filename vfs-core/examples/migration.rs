//! Backing up a vault, and then moving it from SQLite to LMDB while a handle is open.
//!
//! Run it with `cargo run -p vfs-core --features lmdb --example migration`.

use vfs_core::{CheckOptions, Codec, MigrateOptions, Vault};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let scratch = tempfile::tempdir()?;
    let (dir, backup) = (scratch.path().join("notes.vfs"), scratch.path().join("backup.vfs"));
    let vault = Vault::open_or_create(&dir)?;
    vault.write("/plan.md", "Plan A")?;
    vault.write("/plan.md", "Plan B")?;
    let other_handle = Vault::open(&dir)?;

    vault.migrate(&MigrateOptions::new().into_dir(&backup))?;
    let report = vault.migrate(&MigrateOptions::new().backend("lmdb").codec(Codec::Cbor))?;
    println!("copied and verified {} rows", report.rows);

    other_handle.write("/plan.md", "Plan C")?;
    let view = vault.view()?;
    assert_eq!(view.stats()?.backend, "lmdb");
    assert_eq!(view.versions("/plan.md")?.count(), 3);
    assert!(vault.check(&CheckOptions::new().data(true))?.problems.is_empty());
    assert_eq!(Vault::open(&backup)?.read_to_string("/plan.md")?, "Plan B");
    Ok(())
}

#[test]
fn it_runs() {
    main().unwrap();
}
