//! Object stores.

mod conformance;
mod directory;
mod file_systems;
mod names;
#[cfg(feature = "s3")]
mod s3;
mod wrappers;

use vfs_backends::objects::{ObjectErrorKind, ObjectKey, Result};

fn key(text: &str) -> ObjectKey {
    text.parse().unwrap()
}

/// Asserts that a call failed in this way, with `words` in its message.
#[track_caller]
fn fails<T>(result: Result<T>, kind: ObjectErrorKind, words: &str) {
    let Err(error) = result else { panic!("it succeeded, instead of failing with {words:?}") };
    assert!(error.kind() == kind && error.to_string().contains(words), "{error:?}");
}

/// Asserts that each method of a store fails in this way.
#[track_caller]
fn every_call_fails(
    store: &dyn vfs_backends::objects::ObjectStore,
    kind: ObjectErrorKind,
    words: &str,
) {
    let key = key("d/a");
    fails(store.put(&key, b"1"), kind, words);
    fails(store.create(&key, b"1"), kind, words);
    fails(store.get(&key), kind, words);
    fails(store.get_range(&key, 0..1), kind, words);
    fails(store.list("", None, 1), kind, words);
    fails(store.delete(&key), kind, words);
}
