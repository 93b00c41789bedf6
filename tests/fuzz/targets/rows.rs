//! Keys and records with any bytes under a correct checksum: no read, write, check or repair may
//! panic, hang or exhaust memory.
#![no_main]

use std::io::{self, Read};
use std::sync::{Arc, LazyLock};

use libfuzzer_sys::arbitrary::{self, Unstructured};
use vfs_core::backends::{Batch, Collection, MemoryBackend, Scan, StorageBackend};
use vfs_core::*;

/// The collections of `docs/format.md`.
const COLLECTIONS: &str = "format settings contents contents_meta garbage deltas staged \
    content_users commits changes branches branch_names snapshots aliases requests git_links files \
    files_past paths paths_past versions versions_past tags tags_past file_tags file_tags_past \
    tag_files tag_files_past file_meta file_meta_past trash trash_past";

#[derive(Clone)]
struct Row {
    collection: Collection,
    key: Vec<u8>,
    body: Vec<u8>,
}

static SOUND: LazyLock<[Vec<Row>; 3]> =
    LazyLock::new(|| [Codec::Bincode, Codec::MessagePack, Codec::Cbor].map(sound_rows));

fn collections() -> impl Iterator<Item = Collection> {
    COLLECTIONS.split(' ').map(|name| match name {
        "contents" => Collection::of_blobs(name),
        _ => Collection::new(name),
    })
}

fn fill(vault: &Vault) -> Result<()> {
    let text: String = (0..300).map(|line| format!("line {line}\n")).collect();
    vault.write("d/a", &text)?;
    vault.write("d/a", text + "more\n")?;
    vault.with_request(Request::new("client", 1)?).write("d/e/gone", "soon")?;
    vault.remove("d/e/gone")?;
    vault.transaction(|tx| tx.tag("d/a", "t").and_then(|_| tx.set_meta("d/a", "k", "v")))?;
    vault.create_snapshot("s")?;
    vault.create_branch("side")?;
    let side = vault.on_branch("side")?;
    side.untag("d/a", "t")?;
    side.rename("d/a", "d/e/moved")?;
    vault.write("b", "main").map(drop)
}

fn sound_rows(codec: Codec) -> Vec<Row> {
    let store = Arc::new(MemoryBackend::new());
    fill(&VaultOptions::new().codec(codec).on_backend(store.clone()).unwrap()).unwrap();
    let mut view = store.read().unwrap();
    let rows_of = |collection| {
        let page = view.scan(collection, &Scan::all()).unwrap();
        assert!(!page.more);
        let row = move |(key, value): (_, Vec<u8>)| Row {
            collection,
            key,
            body: value[..value.len() - 4].to_vec(),
        };
        page.rows.into_iter().map(row)
    };
    collections().flat_map(rows_of).collect()
}

/// Replaces a stretch of one row's key or body, in that row or in a copy of it.
fn forge(rows: &mut Vec<Row>, input: &mut Unstructured<'_>) -> arbitrary::Result<()> {
    let (mut index, how) = (input.choose_index(rows.len())?, input.arbitrary::<u8>()?);
    if how & 1 != 0 {
        rows.push(rows[index].clone());
        index = rows.len() - 1;
    }
    let row = &mut rows[index];
    if how & 0x1c == 0x1c {
        row.collection = input.choose_iter(collections().collect::<Vec<_>>())?;
    }
    let bytes = if how & 2 != 0 { &mut row.key } else { &mut row.body };
    let (start, added) = (input.int_in_range(0..=bytes.len())?, input.int_in_range(0..=11)?);
    let removed = if how & 0x20 != 0 { input.int_in_range(0..=40)? } else { added };
    bytes.splice(start..bytes.len().min(start + removed), input.bytes(added)?.iter().copied());
    Ok(())
}

fn store(rows: &[Row]) -> Option<Arc<MemoryBackend>> {
    let (store, mut batch) = (Arc::new(MemoryBackend::new()), Batch::new());
    for Row { collection, key, body } in rows {
        let key_len = (key.len() as u16).to_be_bytes();
        let seal = crc32fast::hash(&[collection.name().as_bytes(), &key_len, key, body].concat());
        batch.put(*collection, key, &[body, &seal.to_be_bytes()[..]].concat());
    }
    store.write().unwrap().commit(batch).ok().map(|()| store)
}

/// Up to the first error, after which a caller would stop.
fn drain<T>(items: Result<impl Iterator<Item = Result<T>>>) -> Vec<T> {
    items.into_iter().flatten().map_while(Result::ok).collect()
}

fn read(view: &View) {
    for entry in drain(view.walk("/")) {
        let path = &entry.path;
        drop((view.read(path), view.tags(path), view.all_meta(path), drain(view.versions(path))));
        drop(view.open(path).map(|file| io::copy(&mut file.take(1 << 20), &mut io::sink())));
    }
    drop((drain(Ok(view.log())), view.trash(), view.stats(), view.all_tags()));
    drop((view.branches(), view.snapshots(), drain(view.find("tag:t OR meta.k=v"))));
    drain(view.search("more", &SearchOptions::new().history(true)));
    drop(view.at(When::Snapshot("s".into())).and_then(|past| past.diff(view, "/")));
}

fn write(vault: &Vault) {
    drop((vault.write("d/a", "new"), vault.write("f", "new"), vault.create_branch("third")));
    drop((vault.merge("side", &MergeOptions::new()), vault.remove_all("d")));
    drop((vault.prune(&PruneOptions::new().keep(1)), vault.gc(&GcOptions::new())));
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut input = Unstructured::new(bytes);
    let mut rows = input.choose(&*SOUND).unwrap().clone();
    let repair_first = input.arbitrary().unwrap();
    while !input.is_empty() && forge(&mut rows, &mut input).is_ok() {}
    let Some(Ok(vault)) = store(&rows).map(|store| VaultOptions::new().on_backend(store)) else {
        return;
    };
    for branch in ["main", "side"] {
        drop(vault.on_branch(branch).and_then(|branch| branch.view()).map(|view| read(&view)));
    }
    drop(vault.check(&CheckOptions::new().data(true).repair(repair_first)));
    write(&vault);
});
