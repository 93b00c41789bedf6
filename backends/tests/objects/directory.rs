//! What only a store in a directory can meet.

use std::fs::{self, File};
use std::time::{Duration, SystemTime};

use vfs_backends::objects::ObjectErrorKind::{NoStore, Other};
use vfs_backends::objects::*;
use vfs_backends::testing::Outcome;

use crate::{every_call_fails, fails, key};

#[test]
fn opening_creates_nothing_unless_asked() -> Outcome {
    let dir = tempfile::tempdir()?;
    let open = |path: &str, create| {
        StoreAddress::Directory(dir.path().join(path)).open(&StoreOptions::new().create(create))
    };
    fails(open("store", false), NoStore, "store: there is no object store here");
    fails(open("", false), NoStore, "is its disk mounted?");
    fails(open("usb/store", true), NoStore, "its parent directory does not exist");
    assert_eq!(fs::read_dir(&dir)?.count(), 0);

    let first = open("store", true)?;
    first.put(&key("a"), b"1")?;
    assert_eq!(open("store", true)?.get(&key("a"))?, b"1");
    assert_eq!(open("store", false)?.get(&key("a"))?, first.get(&key("a"))?);
    Ok(())
}

#[test]
fn racing_creators_open_one_store() -> Outcome {
    let dir = tempfile::tempdir()?;
    let open = || DirectoryStore::open_or_create(dir.path().join("store"));
    let stores =
        std::thread::scope(|scope| [(); 6].map(|()| scope.spawn(open)).map(|it| it.join()));
    for (n, store) in stores.into_iter().enumerate() {
        let store = store.unwrap()?;
        store.put(&key(&n.to_string()), b"")?;
        assert_eq!(store.list_all("")?.len(), n + 1);
    }
    Ok(())
}

#[test]
fn a_store_that_goes_away_fails_until_it_is_back() -> Outcome {
    let dir = tempfile::tempdir()?;
    let (root, away) = (dir.path().join("usb"), dir.path().join("away"));
    let store = DirectoryStore::open_or_create(&root)?;
    store.put(&key("d/a"), b"mine")?;

    fs::rename(&root, &away)?;
    every_call_fails(&store, NoStore, "no object store here");
    assert!(!root.exists());
    // A mount point stays behind.
    fs::create_dir(&root)?;
    every_call_fails(&store, NoStore, "no object store here");
    assert_eq!(fs::read_dir(&root)?.count(), 0);

    let other = DirectoryStore::open_or_create(&root)?;
    other.put(&key("d/a"), b"theirs")?;
    every_call_fails(&store, NoStore, "another object store");
    assert_eq!(other.get(&key("d/a"))?, b"theirs");

    fs::remove_dir_all(&root)?;
    fs::rename(&away, &root)?;
    assert_eq!(store.get(&key("d/a"))?, b"mine");
    Ok(())
}

#[test]
fn only_abandoned_temporary_files_are_removed() -> Outcome {
    let dir = tempfile::tempdir()?;
    DirectoryStore::open_or_create(&dir)?;
    let drafts = dir.path().join(".vfs-objects/tmp");
    let leave = |name, age| -> Outcome<File> {
        let file = File::create(drafts.join(name))?;
        file.set_modified(SystemTime::now() - Duration::from_secs(age))?;
        Ok(file)
    };
    let (_, _, in_use) = (leave("abandoned", 3600)?, leave("new", 0)?, leave("in-use", 3600)?);
    in_use.lock()?;

    let store = DirectoryStore::open(&dir)?;
    assert_eq!(store.list_all("")?, []);
    assert_eq!(fs::read_dir(&drafts)?.count(), 3);
    store.put(&key("a"), b"1")?;
    assert_eq!(store.create(&key("a"), b"2")?, Creation::Taken);
    let mut left = Vec::from_iter(fs::read_dir(&drafts)?.flatten().map(|entry| entry.file_name()));
    left.sort();
    assert_eq!(left, ["in-use", "new"]);
    Ok(())
}

#[test]
fn other_files_are_left_alone() -> Outcome {
    let dir = tempfile::tempdir()?;
    let store = DirectoryStore::open_or_create(&dir)?;
    store.put(&key("d/a"), b"1")?;
    fs::create_dir(dir.path().join("lost+found"))?;
    for name in ["lost+found/1", "d/._a", "Thumbs.db"] {
        fs::write(dir.path().join(name), "")?;
    }
    std::os::unix::fs::symlink("nowhere", dir.path().join("link"))?;
    for name in ["d", "d/a/b"] {
        fails(store.put(&key(name), b""), Other, &format!("cannot write {name}"));
    }
    for name in ["d", "d/a/b", "link"] {
        fails(store.create(&key(name), b""), Other, &format!("cannot write {name}"));
    }
    assert_eq!(store.list_all("")?, [ObjectInfo::new(key("d/a"), 1)]);
    Ok(())
}
