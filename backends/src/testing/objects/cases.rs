//! The cases of the suite. They are public only so that the macro can name them.
#![allow(missing_docs)]

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Barrier;
use std::thread;

use super::Subject;
use crate::objects::Creation::{Created, Identical, Taken};
use crate::objects::ObjectErrorKind::{NotFound, TooShort};
use crate::objects::{Listing, ObjectErrorKind, ObjectInfo, ObjectKey, Result, honours_create};
use crate::testing::Outcome;

fn key(text: &str) -> ObjectKey {
    ObjectKey::new(text).unwrap()
}

fn noise(seed: u64, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes
}

fn failure<T>(result: Result<T>) -> Option<ObjectErrorKind> {
    result.err().map(|error| error.kind())
}

pub fn a_new_store_is_empty(subject: &Subject) -> Outcome {
    let store = subject.create()?;
    assert_eq!(store.list("", None, 10)?, Listing::default());
    assert_eq!(failure(store.get_range(&key("no/such"), 0..1)), Some(NotFound));
    let error = store.get(&key("no/such")).unwrap_err();
    assert_eq!(error.kind(), NotFound);
    assert!(error.to_string().contains(store.name()), "{error}");
    Ok(())
}

pub fn objects_of_every_size_come_back(subject: &Subject) -> Outcome {
    let store = subject.create()?;
    for len in [0, 1, 4096, 65_537, (3 << 20) + 1] {
        let (key, bytes) = (key(&format!("sizes/{len}")), noise(len as u64, len));
        store.put(&key, &bytes)?;
        assert!(subject.open_again(&store)?.get(&key)? == bytes, "{key} changed");
        assert_eq!(store.list(key.as_str(), None, 1)?.objects, [ObjectInfo::new(key, len as u64)]);
    }
    Ok(())
}

pub fn the_longest_keys_work(subject: &Subject) -> Outcome {
    let store = subject.create()?;
    for key in [key(&"k".repeat(255)), key(&["a.b-c_9"; 32].join("/"))] {
        assert_eq!(store.create(&key, b"long")?, Created);
        assert_eq!(store.get(&key)?, b"long");
        assert_eq!(store.list_all(key.as_str())?, [ObjectInfo::new(key, 4)]);
    }
    Ok(())
}

pub fn a_range_is_exact_or_an_error(subject: &Subject) -> Outcome {
    let (store, full, empty, bytes) =
        (subject.create()?, key("full"), key("empty"), noise(1, 1000));
    store.put(&full, &bytes)?;
    store.put(&empty, b"")?;
    for Range { start, end } in [0..1, 0..1000, 1..999, 999..1000, 500..500] {
        assert_eq!(store.get_range(&full, start as u64..end as u64)?, bytes[start..end]);
    }
    for range in [0..1001, 999..1001, 1000..1001, 5000..6000, 0..u64::MAX, u64::MAX - 1..u64::MAX] {
        assert_eq!(failure(store.get_range(&full, range.clone())), Some(TooShort), "{range:?}");
    }
    assert_eq!(failure(store.get_range(&empty, 0..1)), Some(TooShort));
    assert_eq!(store.get_range(&key("absent"), Range { start: 7, end: 3 })?, b"");
    Ok(())
}

pub fn creating_never_replaces(subject: &Subject) -> Outcome {
    let (store, key) = (subject.create()?, key("heads/1"));
    assert_eq!(store.create(&key, b"first")?, Created);
    for other in [&b"other"[..], b"firs", b"first!", b"", &noise(1, 2 << 20)] {
        assert_eq!(store.create(&key, other)?, Taken);
    }
    assert_eq!(store.create(&key, b"first")?, Identical);
    assert_eq!(store.get(&key)?, b"first");
    store.delete(&key)?;
    assert_eq!(store.create(&key, b"")?, Created);
    assert_eq!(store.create(&key, b"")?, Identical);
    Ok(())
}

pub fn deleting_is_idempotent(subject: &Subject) -> Outcome {
    let store = subject.create()?;
    store.put(&key("d/goes"), b"1")?;
    store.put(&key("d/stays"), b"2")?;
    for name in ["d/goes", "d/goes", "never/was"] {
        store.delete(&key(name))?;
        assert_eq!(failure(store.get(&key(name))), Some(NotFound));
    }
    assert_eq!(store.list_all("")?, [ObjectInfo::new(key("d/stays"), 1)]);
    Ok(())
}

pub fn a_folder_is_not_an_object(subject: &Subject) -> Outcome {
    let store = subject.create()?;
    store.put(&key("a/b"), b"1")?;
    for name in ["a", "a/b/c"] {
        assert_eq!(failure(store.get(&key(name))), Some(NotFound));
        store.delete(&key(name))?;
    }
    assert_eq!(store.get(&key("a/b"))?, b"1");
    Ok(())
}

pub fn pages_are_in_key_order_from_any_start(subject: &Subject) -> Outcome {
    let store = subject.create()?;
    // A slash sorts between the dot and the digits.
    let names = ["a-b", "a.b", "a/a-", "a/a/a", "a/a0", "a/b", "a0", "a_", "ab/c", "b"];
    let all = names.map(|name| ObjectInfo::new(key(name), name.len() as u64));
    names.iter().rev().try_for_each(|name| store.put(&key(name), name.as_bytes()))?;

    for prefix in ["", "a", "a/", "a/a", "a.", "b", "b/", "c", "A", "/", "../", "a//"] {
        for (start, limit) in
            [(None, 3), (Some("0"), usize::MAX), (Some("a/a"), 0), (Some("a0"), 2)]
        {
            let (mut after, mut found) = (start.map(key), Vec::new());
            let is_wanted = |object: &&ObjectInfo| {
                object.key.as_str().starts_with(prefix) && Some(object.key.as_str()) > start
            };
            loop {
                let page = store.list(prefix, after.as_ref(), limit)?;
                assert!(page.objects.len() <= limit.max(1), "a page is over its limit");
                assert!(!page.more || !page.objects.is_empty(), "an empty page has more");
                after = page.objects.last().map(|last| last.key.clone());
                found.extend(page.objects);
                if !page.more || found.len() > all.len() {
                    break;
                }
            }
            let wanted = Vec::from_iter(all.iter().filter(is_wanted).cloned());
            assert_eq!(found, wanted, "prefix {prefix:?}, after {start:?}");
        }
    }
    Ok(())
}

pub fn random_calls_through_two_handles_match_a_model(subject: &Subject) -> Outcome {
    let store = subject.create()?;
    let other = subject.open_again(&store)?;
    let (mut random, mut model) = (fastrand::Rng::with_seed(19), BTreeMap::new());
    for _ in 0..120 {
        let handle = if random.bool() { &*store } else { &*other };
        let key = key(&format!("{}/{}", random.u8(..2), random.u8(..3)));
        let bytes = noise(random.u64(..2), random.usize(..3));
        match random.u8(..5) {
            0 => {
                handle.put(&key, &bytes)?;
                model.insert(key, bytes);
            }
            1 => {
                let wanted = model
                    .get(&key)
                    .map_or(Created, |old| if *old == bytes { Identical } else { Taken });
                assert_eq!(handle.create(&key, &bytes)?, wanted);
                model.entry(key).or_insert(bytes);
            }
            2 => {
                handle.delete(&key)?;
                model.remove(&key);
            }
            3 => {
                let found = handle.get(&key).map_err(|error| error.kind());
                assert_eq!(found, model.get(&key).cloned().ok_or(NotFound));
            }
            _ => {
                let wanted = model
                    .iter()
                    .map(|(key, bytes)| ObjectInfo::new(key.clone(), bytes.len() as u64));
                assert_eq!(handle.list_all("")?, Vec::from_iter(wanted));
            }
        }
    }
    Ok(())
}

pub fn racing_creators_have_one_winner(subject: &Subject) -> Outcome {
    const RACERS: u64 = 6;
    let store = subject.create()?;
    let handles = (0..RACERS).map(|_| subject.open_again(&store)).collect::<Result<Vec<_>>>()?;
    for round in 0..6 {
        let (key, start) = (key(&format!("race/{round}/head")), Barrier::new(handles.len()));
        // Racers share their bytes in pairs, so that equal bytes cannot make two winners.
        let bytes = |racer: usize| noise(racer as u64 / 2, 2000);
        let outcomes = thread::scope(|scope| {
            let racers = Vec::from_iter(handles.iter().enumerate().map(|(racer, handle)| {
                let (key, start, bytes) = (&key, &start, bytes(racer));
                scope.spawn(move || {
                    start.wait();
                    handle.create(key, &bytes)
                })
            }));
            racers.into_iter().map(|racer| racer.join().unwrap()).collect::<Result<Vec<_>>>()
        })?;
        let winner = outcomes.iter().position(|outcome| *outcome == Created).expect("nobody won");
        let mut wanted = vec![Taken; handles.len()];
        (wanted[winner], wanted[winner ^ 1]) = (Created, Identical);
        assert_eq!(outcomes, wanted);
        assert!(store.get(&key)? == bytes(winner), "the object is not the winner's");
    }
    Ok(())
}

pub fn readers_never_see_part_of_an_object(subject: &Subject) -> Outcome {
    let (store, key) = (subject.create()?, key("changing"));
    let versions = [noise(1, 300_000), noise(2, 200_000)];
    store.put(&key, &versions[0])?;
    thread::scope(|scope| {
        let writer = scope.spawn(|| (1..12).try_for_each(|n| store.put(&key, &versions[n % 2])));
        loop {
            assert!(versions.contains(&store.get(&key)?), "a read gave neither version");
            let listed = store.list_all("")?;
            assert!(
                matches!(listed[..], [ObjectInfo { size: 300_000 | 200_000, .. }]),
                "{listed:?}"
            );
            if writer.is_finished() {
                return Ok(writer.join().unwrap()?);
            }
        }
    })
}

pub fn the_probe_passes_and_leaves_nothing(subject: &Subject) -> Outcome {
    let store = subject.create()?;
    assert!(honours_create(&*store)?);
    assert_eq!(store.list_all("")?, []);
    Ok(())
}
