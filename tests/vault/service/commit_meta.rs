//! Metadata on commits.

use vfs_core::*;

use crate::assert_fails;
use crate::fixture::*;

/// Each commit's `key=value` pairs, oldest commit first.
pub fn metas(vault: &Vault) -> Vec<String> {
    let pairs = |commit: Result<Commit>| {
        Vec::from_iter(commit.unwrap().meta.iter().map(|(key, value)| format!("{key}={value}")))
    };
    let mut all = Vec::from_iter(vault.view().unwrap().log().map(|it| pairs(it).join(" ")));
    all.reverse();
    all
}

pub fn requires_the_feature(vault: &Vault) -> bool {
    let config = std::fs::read_to_string(vault.dir().unwrap().join("config.toml")).unwrap();
    config.contains(r#"requires = ["commit-meta"]"#)
}

#[test]
fn the_first_commit_with_metadata_adds_the_feature() {
    on_every_engine(|vault| {
        let other = Vault::open(vault.host("vault"))?;
        let tagged = vault.with_commit_meta("tool", "x").with_commit_meta("task", "7");
        vault.write("a", "1")?;
        assert_eq!(tagged.write("a", "1")?.seq, None);
        assert!(!requires_the_feature(vault));

        let staged = vault.stage(&noise(1, 17 << 20)[..])?;
        tagged.with_commit_meta("tool", "").write("a", "2")?;
        assert!(requires_the_feature(vault));
        vault.transaction(|tx| tx.write_staged("b", staged, &WriteOptions::new()))?;
        tagged.create_snapshot("s")?;
        assert_eq!(metas(&other), ["", "task=7 tool=", "", "task=7 tool=x"]);
        assert_eq!(other.view()?.versions("a")?.next().unwrap()?.commit.meta["task"], "7");
        other.write("a", "3").map(drop)
    });
}

#[test]
fn it_survives_every_codec_and_all_upkeep() {
    on_every_engine(|vault| {
        vault.with_commit_meta("tâche", "a\0\nb").write("a", "1")?;
        vault.write("a", "2")?;
        for &codec in Codec::ALL.iter().rev() {
            vault.migrate(&migration_of(vault).codec(codec))?;
            assert_sound(vault);
        }
        vault.prune(&PruneOptions::new().keep(1))?;
        vault.gc(&GcOptions::new())?;
        vault.compact()?;
        assert_eq!(vault.check(&CheckOptions::new().repair(true))?.repaired, []);
        assert_eq!(metas(vault), ["tâche=a\0\nb", "", ""]);
        assert!(requires_the_feature(vault));
        Ok(())
    });
}

#[test]
fn a_repair_drops_metadata_that_cannot_be_read() -> Result<()> {
    use vfs_backends::{Batch, Collection, MemoryBackend, StorageBackend};
    let backend = std::sync::Arc::new(MemoryBackend::new());
    let vault = VaultOptions::new().on_backend(backend.clone())?;
    vault.with_commit_meta("task", "7").write("a", "1")?;
    let mut batch = Batch::new();
    batch.put(Collection::new("commit_meta"), &1u64.to_be_bytes(), b"damaged");
    backend.write()?.commit(batch)?;
    assert_fails!(vault.view()?.log().next().unwrap(), Error::Damaged { .. });
    assert_eq!(vault.check(&CheckOptions::new().repair(true))?.repaired.len(), 1);
    assert_sound(&vault);
    vault.with_commit_meta("task", "8").write("a", "2")?;
    assert_eq!(metas(&vault), ["", "task=8"]);
    assert_sound(&vault);
    Ok(())
}

#[test]
fn metadata_past_a_limit_is_refused() -> Result<()> {
    let vault = Vault::in_memory()?;
    let many =
        |keys| (0..keys).fold(vault.clone(), |it, n| it.with_commit_meta(&format!("{n}"), ""));
    let long = |len| vault.with_commit_meta("k", &"v".repeat(len));
    let keys = ["", "a=b", "a\0", &"k".repeat(256)].map(|key| vault.with_commit_meta(key, "v"));
    for handle in keys.into_iter().chain([many(65), long(64 << 10)]) {
        assert_eq!(handle.write("a", "1").unwrap_err().code(), "invalid_input");
    }
    assert!(!vault.exists("a")?);
    many(64).write("a", "1")?;
    long((64 << 10) - 1).write("a", "2").map(drop)
}
