//! A lazy scan.

use std::vec;

use vfs_backends::{Direction, Row, Scan};

use super::{Session, TableId};
use crate::Result;

const FIRST_PAGE: usize = 32;
const LARGEST_PAGE: usize = 2048;

/// Iterates over the raw rows of a range, without verifying their checksums. Pages start small and
/// grow, so that a short answer reads little. Iteration ends after an engine error.
pub(crate) struct Cursor {
    session: Session,
    table_id: TableId,
    /// What is still to be fetched.
    rest: Option<Scan>,
    page: vec::IntoIter<Row>,
}

impl Cursor {
    pub(super) fn new(session: Session, table_id: TableId, scan: Scan) -> Self {
        let first_page = scan.max_rows.min(FIRST_PAGE);
        let rest = (!scan.is_empty()).then(|| scan.max_rows(first_page));
        Self { session, table_id, rest, page: Vec::new().into_iter() }
    }

    /// Says that the rows before `start` are not needed. A forward scan then leaves them out, unless
    /// it has already fetched some of them.
    pub(crate) fn may_skip_to(&mut self, start: Vec<u8>) {
        if self.page.len() == 0 {
            self.rest = self.rest.take().and_then(|mut rest| {
                if rest.direction == Direction::Forward && start > rest.start {
                    (rest.start, rest.max_rows) = (start, FIRST_PAGE);
                }
                (!rest.is_empty()).then_some(rest)
            });
        }
    }
}

impl Iterator for Cursor {
    type Item = Result<Row>;

    fn next(&mut self) -> Option<Self::Item> {
        if let Some(row) = self.page.next() {
            return Some(Ok(row));
        }
        let mut scan = self.rest.take()?;
        let page = match self.session.page(self.table_id, &scan) {
            Ok(page) => page,
            Err(error) => return Some(Err(error)),
        };
        if let Some((last, _)) = page.rows.last().filter(|_| page.more) {
            let before = scan.clone();
            if self.session.is_encrypted && self.table_id.is_scattered() {
                // The key may sort before the start, and still be the one to go on from.
                scan.start.clear();
            }
            scan.advance_past(last);
            // Damaged pages can return keys out of order, which would repeat this page for ever.
            if scan == before {
                return Some(Err(super::row::damage(self.table_id, last, "is out of order")));
            }
            let rows = (scan.max_rows * 4).min(LARGEST_PAGE);
            self.rest = (!scan.is_empty()).then(|| scan.max_rows(rows));
        }
        self.page = page.rows.into_iter();
        self.page.next().map(Ok)
    }
}
