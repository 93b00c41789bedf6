//! A real git remote whose log is correctly signed, and whose commits say anything. A pull is
//! refused and changes nothing, or leaves a vault that passes `check`.
#![no_main]

#[path = "../../vault/sync/forge.rs"]
mod forge;
#[expect(dead_code, reason = "only the tests put vaults beside the repository")]
#[path = "../../vault/sync/repository.rs"]
mod repository;

use forge::{Bytes, DIRECTORY, FILE, Forge, ROOT, SYMLINK};
use libfuzzer_sys::arbitrary::{self, Unstructured};
use repository::Repository;
use vfs_core::*;

/// A chunk, a list of chunks, or a content that no pack holds.
fn content(
    forge: &mut Forge<'_>,
    input: &mut Unstructured<'_>,
) -> arbitrary::Result<Option<Bytes>> {
    let bytes = *input.choose(&[&b"a"[..], b"{}", b"a\0b", b""])?;
    Ok(match input.int_in_range(0..=7)? {
        0 => Some(forge::content(b"elsewhere", input.int_in_range(0..=9)?)),
        1 => {
            let (part, whole) = (forge.chunk(bytes).unwrap_or_default(), bytes.repeat(2));
            let parts = vec![part; input.int_in_range(1..=3)?];
            forge.items.push((forge::hash(&whole), true, forge::list(&parts)));
            Some(forge::content(&whole, whole.len() as u64))
        }
        _ => forge.chunk(bytes),
    })
}

fn push(forge: &mut Forge<'_>, number: u8, input: &mut Unstructured<'_>) -> arbitrary::Result<()> {
    let mut entries = Vec::new();
    for id in ROOT..5 {
        let (parent, name) =
            (input.int_in_range(ROOT..=4)?, *input.choose(&["a", "b", "root", ".."])?);
        let mut entry = match input.int_in_range(0..=7)? {
            0..4 => continue,
            4 => forge::removal(id),
            5 => forge::entry(id, parent, name, DIRECTORY, None),
            kind => {
                forge::entry(id, parent, name, [FILE, SYMLINK][kind - 6], content(forge, input)?)
            }
        };
        if input.int_in_range(0..=15)? == 15 {
            let at = input.choose_index(entry.len())?;
            entry[at] = input.arbitrary()?;
        }
        entries.push(entry);
    }
    forge.parent = Some(number - input.int_in_range(0..=number)?);
    forge.push(&entries);
    Ok(())
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let (remote, mut input) = (Repository::new("sha1"), Unstructured::new(bytes));
    let mut forge = Forge::new(&remote);
    forge.version = input.int_in_range(1..=2).unwrap();
    (0..3)
        .take_while(|&number| !input.is_empty() && push(&mut forge, number, &mut input).is_ok())
        .count();

    let vault = Vault::in_memory().unwrap();
    match vault.pull(&remote.url, &SyncOptions::new()) {
        Err(Error::BadRemote(_)) => assert_eq!(vault.view().unwrap().stats().unwrap().commits, 0),
        pulled => drop(pulled.unwrap()),
    }
    assert_eq!(vault.check(&CheckOptions::new().data(true)).unwrap().problems, []);
});
