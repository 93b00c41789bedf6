//! Reading the texts of hits on every core, a little ahead of the caller.
//!
//! This goes in the order of rank, a batch at a time, so the first page of hits costs a few files.

use std::collections::VecDeque;

use crate::Result;
use crate::base::parallel::fan_in;

/// The size of the first batch, and of the largest. Each is twice the one before.
const FIRST_BATCH: usize = 8;
const LARGEST_BATCH: usize = 1024;

/// What `work` makes of each item, in order. An item that is not `costly` starts no batch.
pub(super) fn map_ahead<T: Send, U: Send>(
    items: impl Iterator<Item = Result<T>> + Send,
    costly: impl Fn(&T) -> bool + Send,
    work: impl Fn(T) -> Result<U> + Send + Sync,
) -> impl Iterator<Item = Result<U>> + Send {
    let (mut items, mut ready, mut batch_len) = (items.peekable(), VecDeque::new(), FIRST_BATCH);
    std::iter::from_fn(move || {
        if ready.is_empty() {
            if !items.peek()?.as_ref().is_ok_and(&costly) {
                return Some(items.next()?.and_then(&work));
            }
            let mut made = Vec::new();
            let all = fan_in(
                items.by_ref().take(batch_len).enumerate(),
                batch_len,
                |(number, item), outbox| outbox.send((number, item.and_then(&work))),
                |one| {
                    made.push(one);
                    Ok(())
                },
            );
            made.extend(all.err().map(|error| (usize::MAX, Err(error))));
            made.sort_unstable_by_key(|(number, _)| *number);
            ready.extend(made.into_iter().map(|(_, one)| one));
            batch_len = LARGEST_BATCH.min(2 * batch_len);
        }
        ready.pop_front()
    })
}
