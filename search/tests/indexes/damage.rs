//! Files that are deleted, cut short or changed behind the index's back.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use fastrand::Rng;
use vfs_search::{Error, Order, Result, Tokens};

use crate::fixture::{Fixture, add, found, key, numbers, phrase, sorted, writer};

/// The checkpoint, the keys, and the answers to a few queries.
type Reading = Vec<Vec<u8>>;

fn fill(fixture: &Fixture) -> Vec<(PathBuf, Vec<u8>)> {
    let text = |n| (0..200).map(|word| format!("owl w{} ", word * n % 997)).collect::<String>();
    let texts: Vec<_> = (0..20).map(text).collect();
    let index = fixture.with(&texts.iter().map(String::as_str).collect::<Vec<_>>());
    let mut writer = writer(&*index);
    writer.remove(key(3)).unwrap();
    writer.commit(b"filled").unwrap();
    drop((writer, index));
    fixture.files()
}

fn read(fixture: &Fixture) -> Result<Reading> {
    let index = fixture.engine.open(&fixture.dir)?;
    let keys = sorted(index.keys()?).iter().flat_map(|key| key.0).collect();
    let mut reading = vec![index.checkpoint()?, keys];
    for query in ["owl", "w*", "owl w7", "owl w1*"] {
        reading.push(sorted(numbers(index.search(&phrase(query), Order::Ranked)?)?));
    }
    Ok(reading)
}

fn write(fixture: &Fixture) -> Result<()> {
    let mut writer = fixture.engine.open(&fixture.dir)?.writer(Duration::ZERO)?;
    writer.remove(key(4))?;
    writer.add(key(99), Tokens::of("owl"))?;
    writer.commit(b"later")?;
    writer.purge()
}

/// Restores `files` with one of them replaced or missing, and then reads and writes the index.
/// Returns `None` if the read reported damage.
fn with_one_changed(
    fixture: &Fixture,
    files: &[(PathBuf, Vec<u8>)],
    changed: &Path,
    bytes: Option<&[u8]>,
) -> Option<Reading> {
    fs::remove_dir_all(&fixture.dir).unwrap();
    fs::create_dir(&fixture.dir).unwrap();
    for (path, sound) in files {
        if let Some(bytes) = if path == changed { bytes } else { Some(&sound[..]) } {
            fs::write(path, bytes).unwrap();
        }
    }
    let reading = read(fixture);
    for error in reading.as_ref().err().into_iter().chain(&write(fixture).err()) {
        assert!(matches!(error, Error::Damaged(_)), "{}: {error}", changed.display());
    }
    reading.ok()
}

pub fn a_deleted_directory_is_an_empty_index(fixture: Fixture) {
    let index = fixture.with(&["old"]);
    assert_eq!(found(&*index, "old"), [0]);
    fs::remove_dir_all(&fixture.dir).unwrap();
    assert_eq!((index.checkpoint().unwrap(), found(&*index, "old")), (vec![], vec![]));
    let mut writer = writer(&*index);
    add(&mut *writer, 1, "new");
    writer.commit(b"").unwrap();
    assert_eq!(found(&*index, "new"), [1]);
}

pub fn a_lost_or_cut_file_is_reported_or_harmless(fixture: Fixture) {
    let files = fill(&fixture);
    let sound = read(&fixture).unwrap();
    for (path, bytes) in &files {
        let zeroed = vec![0; bytes.len()];
        for bytes in [None, Some(&bytes[..0]), Some(&bytes[..bytes.len() / 2]), Some(&zeroed)] {
            if let Some(reading) = with_one_changed(&fixture, &files, path, bytes) {
                let is_empty = reading.iter().all(Vec::is_empty);
                assert!(is_empty || reading == sound, "{}", path.display());
            }
        }
    }
}

pub fn a_flipped_byte_never_panics(fixture: Fixture) {
    let files = fill(&fixture);
    let sound = read(&fixture).unwrap();
    let mut rng = Rng::with_seed(1);
    let mut refused = 0;
    for _ in 0..150 {
        let (path, bytes) = rng.choice(&files).unwrap();
        let used: Vec<_> = (0..bytes.len()).filter(|&at| bytes[at] != 0).collect();
        let mut bytes = bytes.clone();
        bytes[rng.choice(used).unwrap()] ^= rng.u8(1..);
        match with_one_changed(&fixture, &files, path, Some(&bytes)) {
            None => refused += 1,
            // SQLite's pages have no checksums, so there a flip can change an answer.
            Some(reading) => assert!(reading == sound || fixture.engine.name == "fts5"),
        }
    }
    assert!(refused > 0);
}
