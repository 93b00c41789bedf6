//! Vaults that require a feature from a later release. See `docs/format.md`.

use std::sync::Arc;

use vfs_backends::{Batch, Collection, MemoryBackend, StorageBackend};
use vfs_core::*;

use crate::fixture::{Scratch, put};

fn put_row(batch: &mut Batch, collection: &'static str, key: u32, body: &[u8]) {
    let key = key.to_be_bytes();
    let checksum = crc32fast::hash(&[collection.as_bytes(), &[0, 4], &key, body].concat());
    batch.put(Collection::new(collection), &key, &[body, &checksum.to_be_bytes()].concat());
}

/// An empty vault of format 1.
pub fn store_of_format_1() -> Arc<MemoryBackend> {
    let backend = Arc::new(MemoryBackend::new());
    VaultOptions::new().on_backend(backend.clone()).unwrap();
    let (settings, key, mut batch) =
        (Collection::new("settings"), 1u32.to_be_bytes(), Batch::new());
    let counters = backend.read().unwrap().get(settings, &key).unwrap().unwrap();
    batch.delete(settings, &key);
    put_row(&mut batch, "settings", 0, &counters[..counters.len() - 4]);
    put_row(&mut batch, "format", 0, b"\0\0\0\x01bincode");
    backend.write().unwrap().commit(batch).unwrap();
    backend
}

#[track_caller]
fn assert_lacks_teleport<T>(result: Result<T>) {
    let Err(error) = result else { panic!("it was not refused") };
    assert!(matches!(&error, Error::NewerFeature { feature, .. } if feature == "teleport"));
    assert_eq!(error.code(), "newer_format");
}

#[test]
fn a_feature_in_the_config_is_refused_by_name() {
    let scratch = Scratch::on("sqlite");
    let config = scratch.host("vault/config.toml");
    let text = std::fs::read_to_string(&config).unwrap();
    put(&config, text.replace("requires = []", "requires = [\"teleport\"]"));
    assert_lacks_teleport(scratch.write("a", "1"));
    assert_lacks_teleport(Vault::open(scratch.host("vault")));
}

#[test]
fn a_feature_in_the_rows_stops_a_handle_that_is_open_already() -> Result<()> {
    let backend = Arc::new(MemoryBackend::new());
    let vault = VaultOptions::new().on_backend(backend.clone())?;
    vault.write("a", "1")?;

    let (settings, key, mut batch) =
        (Collection::new("settings"), 1u32.to_be_bytes(), Batch::new());
    let counters = backend.read()?.get(settings, &key)?.unwrap();
    batch.delete(settings, &key);
    put_row(&mut batch, "settings", 2, &counters[..counters.len() - 4]);
    put_row(&mut batch, "format", 0, b"\0\0\0\x02bincode\0teleport");
    backend.write()?.commit(batch)?;

    assert_lacks_teleport(vault.write("a", "2"));
    assert_lacks_teleport(vault.gc(&GcOptions::new()));
    assert_lacks_teleport(vault.check(&CheckOptions::new().repair(true)));
    assert_lacks_teleport(VaultOptions::new().on_backend(backend));
    Ok(())
}
