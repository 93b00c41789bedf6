//! Looking up many keys with one cursor.
//!
//! A statement, with its descent of the B-tree, costs ten times as much as stepping a cursor to the
//! next row. The keys of one call are often adjacent, as the files of a directory are, or all fall
//! in the same gap between two rows.

use rusqlite::types::ValueRef;
use rusqlite::{Connection, Result};

use super::view::GET;

const FROM: &str = "SELECT key, value FROM rows WHERE key >= ? ORDER BY key";

/// After this many consecutive rows that were not asked for, a new seek is likely to be cheaper
/// than stepping.
const MAX_STRAYS: usize = 3;

/// For each key that has a row, calls `found` with its index in `keys` and its stored value.
pub(super) fn sweep(
    db: &Connection,
    keys: &[Vec<u8>],
    mut found: impl FnMut(usize, ValueRef<'_>),
) -> Result<()> {
    let mut sorted: Vec<(&[u8], usize)> = keys.iter().map(Vec::as_slice).zip(0..).collect();
    sorted.sort_unstable();
    let (mut from, mut get) = (db.prepare_cached(FROM)?, db.prepare_cached(GET)?);
    let (mut rest, mut previous) = (&sorted[..], Vec::new());
    // When a sweep resolves few keys, the keys lie far apart, so the next ones are looked up one by
    // one. Their number doubles with each such sweep in a row.
    let (mut singly, mut penalty) = (0, 1);
    while let [(first, place), others @ ..] = rest {
        if singly > 0 || others.is_empty() {
            if let Some(row) = get.query([first])?.next()? {
                found(*place, row.get_ref(0)?);
            }
            (rest, singly) = (others, singly.max(1) - 1);
            continue;
        }

        let (mut rows, mut strays, before) = (from.query([first])?, 0, rest.len());
        previous.clear();
        while strays < MAX_STRAYS && !rest.is_empty() {
            let Some(row) = rows.next()? else { return Ok(()) };
            let key = row.get_ref(0)?.as_blob().unwrap_or_default();
            if key <= &previous[..] {
                // The key is out of order, and so damaged. Its neighbours may still be found one by
                // one.
                break;
            }
            // A row proves that the wanted keys below it are absent only after the next row has
            // confirmed that it is in order. Otherwise one flipped bit could hide all of them.
            rest = &rest[leading(rest, |wanted| wanted < &previous[..])..];
            let skipped = leading(rest, |wanted| wanted < key);
            let hits = leading(&rest[skipped..], |wanted| wanted == key);
            for (_, place) in &rest[skipped..skipped + hits] {
                found(*place, row.get_ref(1)?);
            }
            if hits > 0 {
                (rest, strays) = (&rest[skipped + hits..], 0);
            } else {
                strays += 1;
            }
            previous.clear();
            previous.extend_from_slice(key);
        }
        (singly, penalty) = if before - rest.len() > 2 { (0, 1) } else { (penalty, penalty * 2) };
    }
    Ok(())
}

/// How many keys at the front pass `test`.
fn leading(keys: &[(&[u8], usize)], test: impl Fn(&[u8]) -> bool) -> usize {
    keys.iter().take_while(|(key, _)| test(key)).count()
}
