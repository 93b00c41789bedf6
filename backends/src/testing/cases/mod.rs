//! The cases of the suite. They are public only so that its macro can name them.

#![allow(missing_docs)]

pub mod races;
pub mod rows;
pub mod scans;
pub mod transactions;
pub mod upkeep;

use crate::{Collection, ReadTransaction, Result, Row, Scan};

const LEFT: Collection = Collection::new("left");
const RIGHT: Collection = Collection::new("right");
const BLOBS: Collection = Collection::of_blobs("blobs");

/// Reads all the rows of a range, checking each page against the scan's limits.
pub(super) fn read_range(
    view: &mut dyn ReadTransaction,
    collection: Collection,
    mut scan: Scan,
) -> Result<Vec<Row>> {
    let mut rows = Vec::new();
    loop {
        let page = view.scan(collection, &scan)?;
        assert!(page.rows.len() <= scan.max_rows, "a page is longer than its limit");
        assert!(!page.more || !page.rows.is_empty(), "an empty page promises more");
        if let Some((key, _)) = page.rows.last() {
            let before = scan.clone();
            scan.advance_past(key);
            assert_ne!(scan, before, "a page ends outside its range");
        }
        rows.extend(page.rows);
        if !page.more {
            return Ok(rows);
        }
    }
}

fn row(key: &[u8], value: &[u8]) -> Row {
    (key.to_vec(), value.to_vec())
}

/// Bytes that do not compress, and are the same for the same seed.
fn noise(seed: u64, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes
}
