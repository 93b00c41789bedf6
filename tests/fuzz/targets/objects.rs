//! Any bytes in place of a chunk, a delta, a list, a block or a dictionary, under a correct checksum: a
//! read gives the file's own bytes, or says that the vault is damaged.
#![no_main]

use std::sync::{Arc, LazyLock};

use libfuzzer_sys::arbitrary::{self, Unstructured};
use vfs_core::backends::{Batch, Collection, MemoryBackend, Scan, StorageBackend};
use vfs_core::*;

const CONTENTS: Collection = Collection::of_blobs("contents");

/// A stored object, and a file that needs it.
struct Subject {
    key: Vec<u8>,
    body: Vec<u8>,
    path: &'static str,
    bytes: Vec<u8>,
}

static SOUND: LazyLock<(Arc<MemoryBackend>, Vec<Subject>)> = LazyLock::new(|| sound().unwrap());

fn lines(count: usize) -> String {
    (0..count).map(|line| format!("static int field_{line};\n")).collect()
}

/// A vault that has every form of object.
fn sound() -> Result<(Arc<MemoryBackend>, Vec<Subject>)> {
    let (store, source) = (Arc::new(MemoryBackend::new()), tempfile::tempdir()?);
    let vault = VaultOptions::new().on_backend(store.clone())?;
    vault.write("raw", "x")?;
    vault.write("zstd", lines(400))?;
    vault.write("delta", lines(500))?;
    vault.write("delta", lines(501))?;
    vault.write("list", vec![b'7'; 300_000])?;
    for number in 0..140 {
        vault.write(number.to_string(), format!("{number}{}", lines(190)))?;
    }
    vault.gc(&GcOptions::new().retrain(true))?;
    for name in ["first", "packed"] {
        std::fs::write(source.path().join(name), format!("{name}{}", lines(900)))?;
    }
    vault.import(source.path(), &ImportOptions::new().to(VaultPath::root()))?;

    let rows = store.read()?.scan(CONTENTS, &Scan::all())?.rows;
    let mut subjects = Vec::new();
    for (form, path) in (0..).zip(["raw", "zstd", "0", "delta", "list", "0", "packed", "packed"]) {
        let bytes = vault.read(path)?;
        let is_it = |(key, value): &&(Vec<u8>, Vec<u8>)| {
            value[0] == form && (matches!(form, 5 | 7) || key == ContentHash::of(&bytes).as_bytes())
        };
        let (key, value) = rows.iter().find(is_it).expect("the vault has each form").clone();
        subjects.push(Subject { key, body: value[..value.len() - 4].to_vec(), path, bytes });
    }
    Ok((store, subjects))
}

fn put(store: &MemoryBackend, key: &[u8], body: &[u8]) {
    let checksum = crc32fast::hash(&[b"contents", &[0, 32][..], key, body].concat());
    let mut batch = Batch::new();
    batch.put(CONTENTS, key, &[body, &checksum.to_be_bytes()].concat());
    store.write().unwrap().commit(batch).unwrap();
}

/// Replaces a stretch of `body` with new bytes, or with the key of an object.
fn edit(body: &mut Vec<u8>, input: &mut Unstructured<'_>) -> arbitrary::Result<()> {
    let added = match input.ratio(1, 4)? {
        true => input.choose(&SOUND.1)?.key.clone(),
        false => input.int_in_range(0..=12).and_then(|len| input.bytes(len))?.to_vec(),
    };
    let start = input.int_in_range(0..=body.len().min(255))?;
    let removed = [added.len(), 0, 1, 40, usize::MAX][input.choose_index(5)?];
    body.splice(start..body.len().min(start.saturating_add(removed)), added);
    Ok(())
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let ((store, subjects), mut input) = (&*SOUND, Unstructured::new(bytes));
    let subject = input.choose(subjects).unwrap();
    let mut body = subject.body.clone();
    while !input.is_empty() && edit(&mut body, &mut input).is_ok() {}
    put(store, &subject.key, &body);
    match VaultOptions::new().on_backend(store.clone()).unwrap().read(subject.path) {
        Err(Error::Damaged { .. }) => {}
        read => assert!(read.unwrap() == subject.bytes, "{} has other bytes", subject.path),
    }
    put(store, &subject.key, &subject.body);
});
