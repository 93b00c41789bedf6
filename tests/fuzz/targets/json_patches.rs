//! A document, a patch and a pointer, on three lines. What is accepted is JSON, and a patch that is
//! refused changes nothing.
#![no_main]

use std::sync::LazyLock;

use serde::de::IgnoredAny;
use vfs_core::{Error, Vault};

static VAULT: LazyLock<Vault> = LazyLock::new(|| Vault::in_memory().unwrap());

fn assert_is_json(text: &str) {
    let parsed = serde_json::from_str::<IgnoredAny>(text);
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
    let before = tx.read("doc").unwrap();
    // A document may be in UTF-16, so its text comes from `doc` and not from its bytes.
    assert_is_json(&tx.doc("doc", "").unwrap());
    match tx.doc("doc", pointer) {
        Err(Error::Json { .. } | Error::NoSuchValue { .. }) => {}
        value => assert_is_json(&value.unwrap()),
    }
    match tx.patch_doc("doc", patch) {
        Err(Error::Json { .. } | Error::NoSuchValue { .. }) => {
            assert_eq!(tx.read("doc").unwrap(), before);
        }
        patched => assert_is_json(&patched.and_then(|()| tx.doc("doc", "")).unwrap()),
    }
});
