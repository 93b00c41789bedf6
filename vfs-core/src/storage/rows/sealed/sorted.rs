//! Scans of keys with sealed names, which the engine has in no useful order.
//!
//! The numbers at the start of such keys are in the clear. The rows that share them are a *group*, such
//! as the entries of one directory. A scan reads whole groups, and sorts them.

use vfs_backends::{
    Collection, Direction, Error, Page, PageBuilder, ReadTransaction, Result, Row, Scan,
};

use super::plan::Plan;
use super::row_cipher::RowCipher;

/// A walk has a scan under way for each directory that it is in, and each branch below the view.
const KEPT: usize = 32;
const FIRST_PAGE: usize = 64;

/// The windows that scans have not come to the end of.
#[derive(Default)]
pub(super) struct Windows(Vec<Window>);

/// All the rows of some consecutive groups.
struct Window {
    collection: Collection,
    start: Vec<u8>,
    end: Option<Vec<u8>>,
    /// Sorted. The keys are open, and the values still sealed.
    rows: Vec<Row>,
}

/// The stored range of the groups that `scan` touches.
pub(super) fn groups_of(scan: &Scan, head: usize) -> Scan {
    let end = scan.end.as_ref().and_then(|end| match end.len() > head {
        true => Scan::prefix(&end[..head]).end,
        false => Some(end.clone()),
    });
    Scan::range(group(&scan.start, head).to_vec(), end).max_rows(scan.max_rows.max(FIRST_PAGE))
}

fn group(key: &[u8], head: usize) -> &[u8] {
    &key[..head.min(key.len())]
}

/// Whether a range that stops at `end` goes as far as one that stops at `other`.
fn reaches(end: &Option<Vec<u8>>, other: &Option<Vec<u8>>) -> bool {
    end.as_ref().is_none_or(|end| other.as_ref().is_some_and(|other| other <= end))
}

impl Windows {
    pub(super) fn scan(
        &mut self,
        (engine, cipher): (&mut dyn ReadTransaction, &RowCipher),
        (plan, head): (&Plan, usize),
        scan: &Scan,
    ) -> Result<Page> {
        let (mut rest, is_forward) = (scan.clone(), scan.direction == Direction::Forward);
        while !rest.is_empty() {
            let kept =
                self.0.iter().position(|it| it.collection == plan.stored && it.serves(&rest));
            let window = match kept {
                Some(position) => self.0.swap_remove(position),
                None => Window::read((&mut *engine, cipher), (plan, head), &rest)?,
            };
            let position = |bound: &Vec<u8>| window.rows.partition_point(|(key, _)| key < bound);
            let within =
                position(&rest.start)..rest.end.as_ref().map_or(window.rows.len(), position);
            let (mut rows, mut page) = (window.rows[within.clone()].iter(), PageBuilder::new(scan));
            while let Some((key, value)) = if is_forward { rows.next() } else { rows.next_back() }
                && page.push(key, cipher.open_value(plan, key, value.clone()))
            {}
            let (mut page, is_last) = (page.finish(), reaches(&window.end, &rest.end));
            page.more |= !is_last;
            match window.end {
                Some(end) if page.rows.is_empty() && !is_last => rest.start = end,
                _ if page.rows.len() == within.len() => return Ok(page),
                _ => {
                    self.keep(window);
                    return Ok(page);
                }
            }
        }
        Ok(Page::default())
    }

    fn keep(&mut self, window: Window) {
        self.0.push(window);
        self.0.sort_by_key(|window| std::cmp::Reverse(window.rows.len()));
        self.0.truncate(KEPT);
    }
}

impl Window {
    fn serves(&self, scan: &Scan) -> bool {
        self.start <= scan.start
            && match scan.direction {
                Direction::Forward => self.end.as_ref().is_none_or(|end| scan.start < *end),
                Direction::Backward => reaches(&self.end, &scan.end),
            }
    }

    /// Reads at least the first group that `scan` touches, or for a backward scan all of them.
    fn read(
        (engine, cipher): (&mut dyn ReadTransaction, &RowCipher),
        (plan, head): (&Plan, usize),
        scan: &Scan,
    ) -> Result<Self> {
        let mut stored = groups_of(scan, head);
        let (start, mut end, mut rows) =
            (stored.start.clone(), stored.end.clone(), Vec::<Row>::new());
        loop {
            let Page { rows: page, more } = engine.scan(plan.stored, &stored)?;
            let last = page.last().filter(|_| more).map(|(key, _)| key.clone());
            rows.extend(page);
            let Some(last) = last else { break };
            let unfinished = group(&last, head);
            if last < stored.start {
                return Err(Error::Damaged(format!(
                    "the keys of {} are out of order",
                    plan.stored.name()
                )));
            } else if scan.direction == Direction::Forward && group(&rows[0].0, head) < unfinished {
                rows.retain(|(key, _)| group(key, head) < unfinished);
                end = Some(unfinished.to_vec());
                break;
            }
            stored.advance_past(&last);
            stored.max_rows = stored.max_rows.saturating_mul(4);
        }
        rows.iter_mut().for_each(|(key, _)| *key = cipher.open_key(plan, std::mem::take(key)));
        rows.sort_unstable_by(|a, b| a.0.cmp(&b.0));
        Ok(Self { collection: plan.stored, start, end, rows })
    }
}
