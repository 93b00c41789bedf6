//! Fetching rows from the server, by key and by range, in one round trip.

use std::sync::Arc;

use super::connection::{byte_strings, column, int};
use super::fault::Fault;
use super::pool::PooledConnection;
use super::ranges::{Fetch, Fetched};
use super::store::Store;
use super::tables::{stored_key, unprefixed_key};
use crate::{Collection, Direction, Error, Result, Row};

/// How many times one call is retried on a new connection.
pub(super) const MAX_RESUMES: usize = 3;
const KEYS_PER_STATEMENT: usize = 8192;

/// The open transaction on the server that a view reads through: a reader's snapshot, or the
/// writer's lock.
pub(super) trait ServerTransaction: Send {
    fn pooled(&self) -> &PooledConnection;

    /// Replaces a lost transaction with a new one that sees the same rows. Fails with
    /// [`Error::Interrupted`] if anyone has committed since.
    fn resume(&mut self, store: &Store) -> Result<()>;
}

pub(super) struct Fetcher<T> {
    pub transaction: T,
    pub store: Arc<Store>,
}

/// Keys to look up.
#[derive(Clone, Copy, Default)]
pub(super) struct Lookup<'a> {
    pub keys: &'a [&'a [u8]],
    /// If false, each row that is found comes back with an empty value.
    pub with_values: bool,
}

impl<T: ServerTransaction> Fetcher<T> {
    /// Returns the rows of `lookup` that exist, in no order, and the first rows of each range. All
    /// ranges use the direction and limits of the first.
    pub fn fetch(
        &mut self,
        collection: Collection,
        lookup: Lookup<'_>,
        ranges: &[Fetch],
    ) -> Result<(Vec<Row>, Vec<Fetched>)> {
        let mut resumes = 0..MAX_RESUMES;
        loop {
            match self.try_fetch(collection, lookup, ranges) {
                Err(Fault::Lost(_)) if resumes.next().is_some() => {
                    self.transaction.resume(&self.store)?
                }
                answer => return answer.map_err(|fault| fault.into_error(self.store.pool.url())),
            }
        }
    }

    fn try_fetch(
        &self,
        collection: Collection,
        Lookup { keys, with_values }: Lookup<'_>,
        ranges: &[Fetch],
    ) -> Result<(Vec<Row>, Vec<Fetched>), Fault> {
        let (pooled, table) = (self.transaction.pooled(), self.store.tables.of(collection));
        let value = if with_values { "value" } else { "''::bytea" };
        let by_key = format!("SELECT key, {value} FROM {table} WHERE key = ANY($1)");
        let by_range = ranges.first().map(|first| (first, range_query(table, first.direction)));
        let stored = |key: &[u8]| stored_key(collection, key);

        let look_up = |keys: &[&[u8]]| {
            pooled.send(&by_key, vec![byte_strings(keys.iter().map(|key| stored(key)).collect())])
        };
        let key_replies: Vec<_> =
            keys.chunks(KEYS_PER_STATEMENT).map(look_up).collect::<Result<_, _>>()?;
        let range_reply = by_range.as_ref().map(|(first, query)| {
            let starts = byte_strings(ranges.iter().map(|it| stored(&it.keys.start)).collect());
            let ends = byte_strings(ranges.iter().map(|it| stored(&it.keys.end)).collect());
            pooled.send(query, vec![starts, ends, int(first.rows as i64), int(first.bytes as i64)])
        });

        let disorder =
            || Error::Damaged(format!("the keys of {} are out of order", collection.name()));
        let key_of = |row| -> Result<Vec<u8>> {
            Ok(unprefixed_key(collection, column(row, 0)?).ok_or_else(disorder)?.to_vec())
        };
        let mut answers = Vec::new();
        for reply in key_replies {
            answers.extend(reply.wait()?);
        }
        let in_ranges = range_reply.map(|reply| reply?.wait()).transpose()?.unwrap_or_default();

        let found = answers.iter().map(|row| Ok((key_of(row)?, column(row, 1)?)));
        let found = found.collect::<Result<_>>()?;
        let mut fetched: Vec<_> = ranges.iter().map(|_| Fetched::default()).collect();
        for row in &in_ranges {
            let (key, index) = (key_of(row)?, column::<i64>(row, 2)? as usize);
            // A damaged index can return a key outside the range. A scan that continued from that
            // key would never end.
            if !ranges.get(index).is_some_and(|range| range.keys.contains(&key)) {
                return Err(disorder().into());
            }
            match column(row, 1)? {
                Some(value) => fetched[index].rows.push((key, value)),
                None => fetched[index].is_cut = true,
            }
        }
        Ok((found, fetched))
    }
}

/// The query for the first rows of several ranges. Values past the byte limit come back as null;
/// the server can sum their lengths without reading them.
fn range_query(table: &str, direction: Direction) -> String {
    let order = if direction == Direction::Forward { "key" } else { "key DESC" };
    format!(
        "SELECT key, CASE WHEN total - length(value) < $4 THEN value END, place - 1
         FROM unnest($1, $2) WITH ORDINALITY AS ranges (low, high, place), LATERAL (
             SELECT key, value, sum(length(value)) OVER (ORDER BY {order} ROWS UNBOUNDED PRECEDING)
             FROM {table} WHERE key >= low AND key < high ORDER BY {order} LIMIT $3
         ) AS found (key, value, total)"
    )
}
