//! Looking for bytes in everything that a vault keeps.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use vfs_backends::{Collection, Scan};
use vfs_core::*;

use crate::fixture::open_store;

/// The name of every collection, as `docs/format.md` lists them.
pub fn collections() -> Vec<Collection> {
    let (tables, timelines) =
        include_str!("../../../docs/format.md").split_once("### Timelines").unwrap();
    let names = |text: &'static str| {
        text.lines().filter_map(|line| {
            let (number, rest) = line.strip_prefix("| ")?.split_once(" | `")?;
            number.parse::<u8>().ok().and(rest.split('`').next())
        })
    };
    let timelines = names(timelines.split("## Objects").next().unwrap());
    let timelines = timelines.flat_map(|name| [name, format!("{name}_past").leak()]);
    let collection = |name| match name {
        "contents" => Collection::of_blobs(name),
        _ => Collection::new(name),
    };
    names(tables).chain(timelines).map(collection).collect()
}

/// Every file in a vault's directory and every row in its store, each with the place where it is.
pub struct Haystack(Vec<(String, Vec<u8>)>);

impl Haystack {
    pub fn of(vault: &Vault) -> Self {
        let (dir, mut all) = (vault.dir().unwrap(), Self(Vec::new()));
        let mut store_dir = dir.clone();
        for entry in fs::read_dir(&dir).unwrap().map(Result::unwrap) {
            let name = entry.file_name().into_string().unwrap();
            if name.starts_with("store-") {
                store_dir = entry.path();
            }
            all.add_files(name.split('-').next().unwrap(), &entry.path());
        }
        let setting = |name| vault.setting(name).unwrap();
        let store = open_store(&setting("backend").unwrap(), &store_dir, setting("url"));
        let mut view = store.read().unwrap();
        for collection in collections() {
            let mut scan = Scan::all();
            loop {
                let page = view.scan(collection, &scan).unwrap();
                for (key, value) in &page.rows {
                    scan.advance_past(key);
                    all.add_row(collection.name(), key, value);
                }
                if !page.more {
                    break;
                }
            }
        }
        all
    }

    fn add_files(&mut self, place: &str, path: &Path) {
        let mut bytes = path.file_name().unwrap().as_encoded_bytes().to_vec();
        if path.is_dir() {
            fs::read_dir(path).unwrap().for_each(|it| self.add_files(place, &it.unwrap().path()));
        } else if let Ok(read) = fs::read(path) {
            bytes.extend(read);
        }
        self.0.push((format!("{place}/"), bytes));
    }

    fn add_row(&mut self, collection: &str, key: &[u8], value: &[u8]) {
        let (place, value) = match (collection, &value[..value.len() - 4]) {
            ("contents", [1, frame @ ..]) => (collection, zstd::decode_all(frame).unwrap()),
            ("contents", [3, ..]) => ("a delta", value.to_vec()),
            ("contents", [5, ..]) => ("a dictionary", value.to_vec()),
            ("contents", [7, _, rest @ ..]) => {
                let count = u32::from_be_bytes(rest[..4].try_into().unwrap()) as usize;
                ("a block", zstd::decode_all(&rest[4 + 4 * count..]).unwrap())
            }
            _ => (collection, value.to_vec()),
        };
        self.0.push((place.into(), [key, &value].concat()));
    }

    /// The collections, and the vault's files and folders with a slash, that have these bytes.
    pub fn places(&self, needle: impl AsRef<[u8]>) -> BTreeSet<&str> {
        let finder = memchr::memmem::Finder::new(needle.as_ref());
        let found = self.0.iter().filter(|(_, bytes)| finder.find(bytes).is_some());
        found.map(|(place, _)| place.as_str()).collect()
    }

    #[track_caller]
    pub fn assert_has(&self, needle: impl AsRef<[u8]>, places: &[&str]) {
        let found = self.places(&needle);
        let needle = needle.as_ref().escape_ascii();
        assert!(places.iter().all(|it| found.contains(it)), "{needle} is only in {found:?}");
    }

    #[track_caller]
    pub fn assert_lacks(&self, needle: impl AsRef<[u8]>) {
        let found = self.places(&needle);
        assert!(found.is_empty(), "{} is in {found:?}", needle.as_ref().escape_ascii());
    }
}
