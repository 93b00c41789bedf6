//! Ranges of keys, and the limits on one page of a range.

use crate::Page;

/// The keys and values of one page stay within this, unless it is a single row.
const MAX_PAGE_BYTES: usize = 1 << 20;

/// The order in which a scan yields keys.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Direction {
    /// Lowest key first.
    Forward,
    /// Highest key first.
    Backward,
}

/// A range of keys to read, a page at a time.
///
/// ```
/// # use vfs_backends::{Collection, MemoryBackend, Scan, StorageBackend};
/// # let mut view = MemoryBackend::new().read()?;
/// let mut scan = Scan::prefix(b"docs/");
/// loop {
///     let page = view.scan(Collection::new("paths"), &scan)?;
///     // Use `page.rows` here.
///     match page.rows.last() {
///         Some((key, _)) if page.more => scan.advance_past(key),
///         _ => break,
///     }
/// }
/// # Ok::<(), vfs_backends::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Scan {
    /// The lowest key in the range, whatever the direction.
    pub start: Vec<u8>,
    /// The lowest key above the range, or `None` to run to the end of the collection.
    pub end: Option<Vec<u8>>,
    /// Which end of the range comes first.
    pub direction: Direction,
    /// The most rows in a page. If the range has any rows, a page holds at least one.
    pub max_rows: usize,
}

impl Scan {
    /// Every key.
    pub fn all() -> Self {
        Self::range(Vec::new(), None)
    }

    /// The keys that start with `prefix`.
    pub fn prefix(prefix: &[u8]) -> Self {
        let end = prefix.iter().rposition(|&byte| byte != u8::MAX).map(|last| {
            let mut end = prefix[..=last].to_vec();
            end[last] += 1;
            end
        });
        Self::range(prefix.to_vec(), end)
    }

    /// The keys from `start`, inclusive, to `end`, exclusive.
    pub fn range(start: Vec<u8>, end: Option<Vec<u8>>) -> Self {
        Self { start, end, direction: Direction::Forward, max_rows: usize::MAX }
    }

    /// Yields the highest key first.
    #[must_use]
    pub fn backward(mut self) -> Self {
        self.direction = Direction::Backward;
        self
    }

    /// Ends each page after this many rows. Zero counts as one.
    #[must_use]
    pub fn max_rows(mut self, rows: usize) -> Self {
        self.max_rows = rows.max(1);
        self
    }

    /// Narrows the range to what follows `key` in the scan's direction.
    pub fn advance_past(&mut self, key: &[u8]) {
        match self.direction {
            Direction::Forward if key >= self.start.as_slice() => self.start = [key, &[0]].concat(),
            Direction::Backward if self.end.as_deref().is_none_or(|end| key < end) => {
                self.end = Some(key.to_vec());
            }
            _ => {}
        }
    }

    /// Whether the range is empty or inverted.
    pub fn is_empty(&self) -> bool {
        self.end.as_ref().is_some_and(|end| *end <= self.start)
    }
}

/// Fills a [`Page`] for an engine, within a scan's row limit and about 1 MiB.
#[derive(Debug)]
pub struct PageBuilder {
    page: Page,
    bytes: usize,
    max_rows: usize,
}

impl PageBuilder {
    /// An empty page for `scan`.
    pub fn new(scan: &Scan) -> Self {
        Self { page: Page::default(), bytes: 0, max_rows: scan.max_rows }
    }

    /// Adds the range's next row if it fits. Returns whether the page has room for another.
    pub fn push(&mut self, key: &[u8], value: impl AsRef<[u8]> + Into<Vec<u8>>) -> bool {
        self.bytes += key.len() + value.as_ref().len();
        let fits = !self.page.more && self.bytes <= MAX_PAGE_BYTES;
        if fits || self.page.rows.is_empty() {
            self.page.rows.push((key.to_vec(), value.into()));
        }
        self.page.more = !fits || self.page.rows.len() >= self.max_rows;
        !self.page.more
    }

    /// The page.
    pub fn finish(self) -> Page {
        self.page
    }
}
