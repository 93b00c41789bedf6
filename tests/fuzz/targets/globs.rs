//! Any text as an exclude and as a `.gitignore`: an import goes through, or refuses the exclude as
//! input. `queries` covers the globs in a query.
#![no_main]

use std::fs;
use std::sync::LazyLock;

use tempfile::TempDir;
use vfs_core::{Error, ImportOptions, Vault};

const FILES: [&str; 5] =
    ["a", "b.md", "d/a", "d/é [1].txt", "d/e/aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa"];

static VAULT: LazyLock<Vault> = LazyLock::new(|| Vault::in_memory().unwrap());
static SOURCE: LazyLock<TempDir> = LazyLock::new(|| {
    let source = tempfile::tempdir().unwrap();
    fs::create_dir_all(source.path().join("d/e")).unwrap();
    FILES.iter().for_each(|file| fs::write(source.path().join(file), "").unwrap());
    source
});

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    fs::write(SOURCE.path().join(".gitignore"), bytes).unwrap();
    // An import waits a moment before it reads a file that has only just changed.
    let options = ImportOptions::new().dry_run(true).exclude(".gitignore");
    let ignoring = VAULT.import(SOURCE.path(), &options.clone().gitignore(true)).unwrap();
    assert_eq!(ignoring.skipped, []);
    match VAULT.import(SOURCE.path(), &options.exclude(String::from_utf8_lossy(bytes))) {
        Err(Error::InvalidInput(_)) => {}
        report => {
            let report = report.unwrap();
            let is_whole = report.added == FILES.len() as u64;
            assert!(report.unmatched_excludes.is_empty() || is_whole, "{report:?}");
        }
    }
});
