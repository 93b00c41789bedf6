//! A document, a patch and a pointer, on three lines. What is accepted is JSON, and a patch that is
//! refused changes nothing.
#![no_main]

use std::sync::LazyLock;

use serde::de::IgnoredAny;
use vfs_core::{Error, Vault};

static VAULT: LazyLock<Vault> = LazyLock::new(|| Vault::in_memory().unwrap());

fn assert_is_json(text: &str) {
    // serde_json does not take a byte order mark, and a document may start with one.
    let parsed = serde_json::from_str::<IgnoredAny>(text.trim_start_matches('\u{feff}'));
    assert!(parsed.is_ok(), "{text:?} is not JSON: {parsed:?}");
}

libfuzzer_sys::fuzz_target!(|text: &str| {
    let mut parts = text.splitn(3, '\n');
    let [document, patch, pointer] = [(); 3].map(|()| parts.next().unwrap_or_default());
    let mut tx = VAULT.begin().unwrap();
    match tx.set_doc("doc", document.replace('\r', "\n")) {
        Err(Error::Json { .. }) => return,
        stored => stored.unwrap(),
    }
    let before = tx.read_to_string("doc").unwrap();
    assert_is_json(&before);
    match tx.doc("doc", pointer) {
        Err(Error::Json { .. } | Error::NoSuchValue { .. }) => {}
        value => assert_is_json(&value.unwrap()),
    }
    match tx.patch_doc("doc", patch) {
        Err(Error::Json { .. } | Error::NoSuchValue { .. }) => {
            assert_eq!(tx.read_to_string("doc").unwrap(), before);
        }
        patched => assert_is_json(&patched.and_then(|()| tx.read_to_string("doc")).unwrap()),
    }
});
