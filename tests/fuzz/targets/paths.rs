//! Any bytes are a path or are refused. A path cannot climb, and names the file written to it.
#![no_main]

use vfs_core::{Error, Vault, VaultPath};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let path = match VaultPath::new(bytes) {
        Err(Error::InvalidPath { .. }) => return,
        path => path.unwrap(),
    };
    assert!(path.names().all(|name| !matches!(name, b"." | b"..") && !name.contains(&0)));
    assert_eq!(VaultPath::new(path.as_bytes()).unwrap(), path);
    assert!(path.to_string().starts_with('/'));
    let (Some(parent), Some(name)) = (path.parent(), path.name()) else {
        return assert!(path.is_root());
    };
    assert_eq!(parent.join(name).unwrap(), path);
    assert_eq!(path.strip_prefix(&parent), Some(name));

    let vault = Vault::in_memory().unwrap();
    vault.write(&path, bytes).unwrap();
    assert_eq!(vault.read(&path).unwrap(), bytes);
    let listed: Vec<_> = vault.list(&parent).unwrap().map(|entry| entry.unwrap().path).collect();
    assert_eq!(listed, [path]);
});
