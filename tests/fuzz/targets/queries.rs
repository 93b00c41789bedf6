//! Any text is a query or is refused as input, and `NOT` gives exactly the rest.
#![no_main]

use std::collections::BTreeSet;
use std::sync::LazyLock;

use vfs_core::{Error, Result, SearchOptions, Vault, VaultPath};

static VAULT: LazyLock<Vault> = LazyLock::new(|| {
    let vault = Vault::in_memory().unwrap();
    vault.write("docs/a.rst", "The page cache\r\nof main.rs, don't").unwrap();
    vault.write("docs/é [1].txt", "Crème brûlée 漢字 a b").unwrap();
    vault.tag("docs/a.rst", "project/q3 report").unwrap();
    vault.set_meta("docs/a.rst", "year", "2020").unwrap();
    vault
});

fn find(query: &str) -> Result<BTreeSet<VaultPath>> {
    VAULT.find(query)?.map(|entry| Ok(entry?.path)).collect()
}

libfuzzer_sys::fuzz_target!(|query: &str| {
    let found = match find(query) {
        Err(Error::InvalidInput(_)) => return,
        found => found.unwrap(),
    };
    VAULT.view().unwrap().suggest(query, &SearchOptions::new()).unwrap();
    match VAULT.search(query) {
        Err(Error::InvalidInput(_)) => {}
        hits => hits.unwrap().for_each(|hit| drop(hit.unwrap())),
    }
    if let (Ok(same), Ok(rest)) = (find(&format!("( {query} )")), find(&format!("NOT ( {query} )")))
    {
        assert_eq!(same, found);
        assert!(rest.is_disjoint(&found));
        assert_eq!(&rest | &found, find("").unwrap());
    }
});
