//! Order, bounds and pages.

use super::{BLOBS, LEFT, RIGHT, noise, read_range};
use crate::testing::subject::Scratch;
use crate::testing::{Outcome, Subject};
use crate::{MAX_KEY_LEN, Result, Scan};

/// Keys with awkward bytes and lengths, in sorted order.
const KEYS: [&[u8]; 12] = [
    b"\0",
    b"\0\0",
    b"A",
    b"a",
    b"a\0",
    b"a%",
    b"a\xff",
    b"a\xff\xff",
    b"b",
    b"\x80",
    b"\xff",
    &[0xff; MAX_KEY_LEN],
];

/// A store with `KEYS` in `LEFT`, and also in collections created before and after it, to catch a
/// scan that leaves its collection.
fn filled(subject: &Subject) -> Outcome<Scratch> {
    let store = subject.create()?;
    for collection in [BLOBS, LEFT, RIGHT] {
        store.commit(|batch| KEYS.iter().rev().for_each(|key| batch.put(collection, key, key)))?;
    }
    Ok(store)
}

fn assert_yields(store: &Scratch, scan: Scan, wanted: impl Fn(&[u8]) -> bool) -> Result<()> {
    let mut view = store.read()?;
    let mut expected: Vec<&[u8]> = KEYS.into_iter().filter(|key| wanted(key)).collect();
    for scan in [scan.clone(), scan.backward()] {
        let rows = read_range(&mut *view, LEFT, scan.clone())?;
        assert_eq!(rows.iter().map(|(key, _)| key).collect::<Vec<_>>(), expected, "{scan:?}");
        assert!(rows.iter().all(|(key, value)| key == value));
        expected.reverse();
    }
    Ok(())
}

pub fn keys_sort_as_unsigned_bytes(subject: &Subject) -> Outcome {
    Ok(assert_yields(&filled(subject)?, Scan::all(), |_| true)?)
}

pub fn bounds_hold_in_both_directions(subject: &Subject) -> Outcome {
    let store = filled(subject)?;
    let absent: [&[u8]; 5] = [b"", b"a\x01", b"c", &[b'a'; 2000], &[0xff; 2000]];
    let bounds = || KEYS.into_iter().chain(absent);
    for start in bounds() {
        for end in bounds().map(Some).chain([None]) {
            let scan = Scan::range(start.to_vec(), end.map(<[u8]>::to_vec));
            assert_yields(&store, scan, |key| start <= key && end.is_none_or(|end| key < end))?;
        }
    }
    Ok(())
}

pub fn a_prefix_scan_stops_at_its_prefix(subject: &Subject) -> Outcome {
    let store = filled(subject)?;
    for prefix in KEYS.into_iter().chain([&b""[..], b"_", b"%"]) {
        assert_yields(&store, Scan::prefix(prefix), |key| key.starts_with(prefix))?;
    }
    Ok(())
}

pub fn pages_keep_to_their_limits(subject: &Subject) -> Outcome {
    let store = filled(subject)?;
    for rows in [1, 2, 5, KEYS.len(), KEYS.len() + 1] {
        assert_yields(&store, Scan::all().max_rows(rows), |_| true)?;
    }
    store.commit(|batch| {
        (0..24).for_each(|n| batch.put(BLOBS, &[b'n', n], &noise(n.into(), 256 << 10)));
    })?;
    let mut view = store.read()?;
    let page = view.scan(BLOBS, &Scan::prefix(b"n"))?;
    assert!(page.more && page.rows.len() < 24, "one page holds 6 MiB");
    assert_eq!(read_range(&mut *view, BLOBS, Scan::prefix(b"n"))?.len(), 24);
    Ok(())
}
