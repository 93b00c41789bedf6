//! Puts, deletes and gets.

use std::collections::BTreeMap;

use super::{BLOBS, LEFT, RIGHT, noise, read_range, row};
use crate::testing::{Outcome, Subject};
use crate::{Collection, MAX_KEY_LEN, MAX_VALUE_LEN, Page, Row, Scan};

pub fn a_new_store_is_empty(subject: &Subject) -> Outcome {
    let store = subject.create()?;
    assert!(!store.name().is_empty());
    store.commit(|_| {})?;
    store.commit(|batch| batch.delete(RIGHT, b"key"))?;
    let mut view = store.read()?;
    for collection in [LEFT, RIGHT, BLOBS] {
        assert_eq!(view.get(collection, b"key")?, None);
        assert_eq!(view.scan(collection, &Scan::all())?, Page::default());
        assert_eq!(view.scan(collection, &Scan::all().backward())?, Page::default());
    }
    Ok(())
}

pub fn the_last_change_to_a_key_wins(subject: &Subject) -> Outcome {
    let store = subject.create()?;
    for collection in [LEFT, BLOBS] {
        store.commit(|batch| batch.put(collection, b"revived", b"old"))?;
        store.commit(|batch| {
            batch.put(collection, b"twice", b"first");
            batch.put(collection, b"gone", b"first");
            batch.delete(collection, b"revived");
            batch.put(collection, b"twice", b"second");
            batch.delete(collection, b"gone");
            batch.put(collection, b"revived", b"new");
        })?;
        assert_eq!(store.rows(collection)?, [row(b"revived", b"new"), row(b"twice", b"second")]);
    }
    Ok(())
}

pub fn collections_are_separate(subject: &Subject) -> Outcome {
    let store = subject.create()?;
    let collections = ["a", "ab", "A", "a b", "select", "default"].map(Collection::new);
    let keys: [&[u8]; 4] = [b"\0", b"bc", b"c", b"\xff\xff"];
    store.commit(|batch| {
        for collection in collections {
            keys.iter().for_each(|key| batch.put(collection, key, collection.name().as_bytes()));
        }
    })?;
    store.commit(|batch| keys.iter().for_each(|key| batch.delete(collections[1], key)))?;
    for collection in collections {
        let mut expected = keys.map(|key| row(key, collection.name().as_bytes())).to_vec();
        expected.retain(|_| collection != collections[1]);
        assert_eq!(store.rows(collection)?, expected);
        expected.reverse();
        assert_eq!(read_range(&mut *store.read()?, collection, Scan::all().backward())?, expected);
    }
    Ok(())
}

pub fn values_of_every_size_come_back(subject: &Subject) -> Outcome {
    let mut store = subject.create()?;
    let mut lens = vec![0, 1, 500, 1000, 2040, 4061, 4096, 8193, 70_000, 1 << 20, MAX_VALUE_LEN];
    // The second round replaces short values with long ones, and long with short.
    for _ in 0..2 {
        let rows: Vec<Row> = (0..)
            .zip(&lens)
            .map(|(index, &len)| (vec![index; MAX_KEY_LEN], noise(len as u64, len)))
            .collect();
        store.commit(|batch| {
            for (key, value) in &rows {
                batch.put(LEFT, key, value);
                batch.put(BLOBS, key, value);
            }
        })?;
        store = subject.reopen(store)?;
        for collection in [LEFT, BLOBS] {
            for (key, value) in &rows {
                let found = store.get(collection, key)?;
                assert!(found.as_ref() == Some(value), "a value of {} bytes changed", value.len());
            }
            assert!(store.rows(collection)? == rows, "a scan differs from what was written");
        }
        lens.reverse();
    }
    Ok(())
}

pub fn batched_reads_match_single_ones(subject: &Subject) -> Outcome {
    let store = subject.create()?;
    let too_long = [b'a'; 4 * MAX_KEY_LEN];
    let keys: [&[u8]; 6] = [b"b", b"absent", b"a", b"b", b"", &too_long];
    for collection in [LEFT, BLOBS] {
        store.commit(|batch| {
            batch.put(collection, b"a", b"");
            batch.put(collection, b"b", b"2");
        })?;
        let mut view = store.read()?;
        let values = [Some(b"2".to_vec()), None, Some(vec![]), Some(b"2".to_vec()), None, None];
        assert_eq!(view.get_many(collection, &keys)?, values);
        assert_eq!(view.contains_many(collection, &keys)?, values.map(|value| value.is_some()));
        assert!(view.get_many(collection, &[])?.is_empty());
        let scans = [Scan::prefix(b"b"), Scan::prefix(b"c"), Scan::all().backward().max_rows(1)];
        let pages = view.scan_many(collection, &scans)?;
        let rows: Vec<_> = pages.into_iter().map(|page| page.rows).collect();
        assert_eq!(rows, [vec![row(b"b", b"2")], vec![], vec![row(b"b", b"2")]]);
    }
    Ok(())
}

pub fn many_keys_are_found_however_they_lie(subject: &Subject) -> Outcome {
    let store = subject.create()?;
    let mut random = fastrand::Rng::with_seed(2);
    // Runs of neighbours with gaps between them, and another collection on either side.
    let is_stored = |number: u16| number % 500 < 300 && !number.is_multiple_of(7) && number < 2800;
    store.commit(|batch| {
        for number in (0..3000).filter(|&number| is_stored(number)) {
            for collection in [LEFT, BLOBS, RIGHT] {
                batch.put(collection, &number.to_be_bytes(), &number.to_le_bytes());
            }
        }
    })?;
    let mut view = store.read()?;
    for round in 0..120 {
        let (start, spread) = (random.u16(..3000), [1, 4, 40, 400, 3000][round % 5]);
        let numbers: Vec<_> =
            (0..random.usize(..200)).map(|_| start + random.u16(..spread)).collect();
        let keys: Vec<_> = numbers.iter().map(|number| number.to_be_bytes()).collect();
        let keys: Vec<&[u8]> = keys.iter().map(|key| &key[..]).collect();
        let value = |&number: &u16| is_stored(number).then(|| number.to_le_bytes().to_vec());
        let values: Vec<_> = numbers.iter().map(value).collect();
        let collection = [LEFT, BLOBS, RIGHT][round % 3];
        assert_eq!(view.get_many(collection, &keys)?, values);
        let present: Vec<_> = values.iter().map(Option::is_some).collect();
        assert_eq!(view.contains_many(collection, &keys)?, present);
    }
    Ok(())
}

pub fn random_commits_match_a_model(subject: &Subject) -> Outcome {
    let store = subject.create()?;
    let mut random = fastrand::Rng::with_seed(1);
    let mut model = [LEFT, RIGHT, BLOBS].map(|collection| (collection, BTreeMap::new()));
    let mut views = Vec::new();
    for round in 0..40 {
        store.commit(|batch| {
            for _ in 0..random.usize(1..60) {
                let (collection, rows) = &mut model[random.usize(..3)];
                let key: Vec<u8> = (0..random.usize(1..4)).map(|_| random.u8(..4) * 85).collect();
                if random.u8(..3) == 0 {
                    batch.delete(*collection, &key);
                    rows.remove(&key);
                } else {
                    let longest = if random.bool() { 40 } else { 6000 };
                    let value = noise(random.u64(..), random.usize(..longest));
                    batch.put(*collection, &key, &value);
                    rows.insert(key, value);
                }
            }
        })?;
        if round % 5 == 4 {
            views.push((round, store.read()?, model.clone()));
        }
    }
    for (round, mut view, model) in views {
        for (collection, rows) in model {
            let mut expected: Vec<Row> = rows.into_iter().collect();
            let forward = read_range(&mut *view, collection, Scan::all().max_rows(7))?;
            assert!(forward == expected, "{collection:?} differs after commit {round}");
            expected.reverse();
            let backward = read_range(&mut *view, collection, Scan::all().backward())?;
            assert!(backward == expected, "{collection:?} differs backward after commit {round}");
        }
    }
    Ok(())
}
