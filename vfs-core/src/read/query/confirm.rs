//! Confirming in their texts the candidates that the index cannot vouch for.
//!
//! This goes in the order of rank, a batch at a time, so the first page of hits costs a few files.

use std::collections::VecDeque;

use vfs_search::internal::Pattern;

use super::text::Texts;
use crate::Result;
use crate::base::model::{Content, VaultPath};
use crate::base::parallel::fan_in;

/// The size of the first batch, and of the largest. Each is twice the one before.
const FIRST_BATCH: usize = 8;
const LARGEST_BATCH: usize = 1024;

/// The hits that share one content.
pub(super) struct Group<T> {
    pub hits: Vec<T>,
    /// The content, and a path to name in an error, if they are hits only if its text matches.
    pub doubt: Option<(Content, VaultPath)>,
}

/// The hits of `groups`, in order, without those whose text does not match `pattern`.
pub(super) fn confirmed<T: Send>(
    groups: impl Iterator<Item = Result<Group<T>>> + Send,
    texts: Texts,
    pattern: Pattern,
) -> impl Iterator<Item = Result<T>> + Send {
    let check = move |group: Result<Group<T>>| match group? {
        Group { hits, doubt: None } => Ok(hits),
        Group { hits, doubt: Some((content, path)) } => {
            let text = texts.of(content).map_err(|error| error.at(&path))?;
            Ok(if pattern.matches(&text) { hits } else { Vec::new() })
        }
    };
    let (mut groups, mut ready, mut batch_len) = (groups.peekable(), VecDeque::new(), FIRST_BATCH);
    std::iter::from_fn(move || {
        while ready.is_empty() {
            let mut checked = Vec::new();
            if matches!(groups.peek()?, Ok(Group { doubt: Some(_), .. })) {
                let all = fan_in(
                    groups.by_ref().take(batch_len).enumerate(),
                    batch_len,
                    |(number, group), outbox| outbox.send((number, check(group))),
                    |one| {
                        checked.push(one);
                        Ok(())
                    },
                );
                checked.extend(all.err().map(|error| (usize::MAX, Err(error))));
                checked.sort_unstable_by_key(|(number, _)| *number);
                batch_len = LARGEST_BATCH.min(2 * batch_len);
            } else {
                checked.push((0, check(groups.next()?)));
            }
            for (_, hits) in checked {
                match hits {
                    Ok(hits) => ready.extend(hits.into_iter().map(Ok)),
                    Err(error) => ready.push_back(Err(error)),
                }
            }
        }
        ready.pop_front()
    })
}
