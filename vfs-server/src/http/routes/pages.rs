//! Results that come a page at a time, as `items` and `next`.

use vfs_core::json::Object;
use vfs_core::{Page, PageOptions, View};

use crate::http::call::Call;
use crate::http::refusal::{Refusal, Result};
use crate::http::reply::Reply;
use crate::position::Position;

const DEFAULT_LIMIT: u64 = 100;
const MAX_LIMIT: u64 = 1000;
/// A page of large items ends early, once it has this many bytes.
const FULL: usize = 1 << 20;

pub(super) fn limit(call: &Call) -> Result<usize> {
    match call.query.number("limit")?.unwrap_or(DEFAULT_LIMIT) {
        limit @ 1..=MAX_LIMIT => Ok(limit as usize),
        _ => Err(Refusal::invalid(format!("`limit` must be from 1 to {MAX_LIMIT}"))),
    }
}

pub(super) fn options(call: &Call) -> Result<PageOptions> {
    let cursor = call.query.text("cursor")?.map(str::parse).transpose()?;
    Ok(PageOptions::new().limit(limit(call)?).cursor(cursor))
}

pub(super) fn of<T>(
    page: &Page<T>,
    describe: impl FnMut(&T) -> vfs_core::Result<Object>,
) -> Result<Object> {
    let items = page.items.iter().map(describe).collect::<vfs_core::Result<Vec<_>>>()?;
    Ok(Object::new()
        .objects("items", items)
        .field("next", page.next.as_ref().map(ToString::to_string)))
}

/// A list that is short enough to need no pages.
pub(super) fn whole(items: impl IntoIterator<Item = Object>) -> Result {
    Ok(Reply::json(Object::new().objects("items", items)))
}

pub(super) fn position<const N: usize>(call: &Call) -> Result<Option<Position<N>>> {
    Ok(call.query.text("cursor")?.map(str::parse).transpose()?)
}

/// The view to read, and where in the result to go on.
pub(super) fn resume(call: &Call) -> Result<(View, Position<1>)> {
    if let Some(position) = position::<1>(call)? {
        return Ok((call.view_of_cursor(position.commits[0])?, position));
    }
    let view = call.view()?;
    let start = Position { commits: [view.seq()?], given: 0 };
    Ok((view, start))
}

/// The page of `all` that starts at `position`.
pub(super) fn window<T, const N: usize>(
    call: &Call,
    position: Position<N>,
    all: impl IntoIterator<Item = T>,
    mut describe: impl FnMut(T) -> vfs_core::Result<Object>,
) -> Result<Object> {
    let (mut rest, limit) = (all.into_iter().skip(position.given).peekable(), limit(call)?);
    let (mut items, mut len) = (Vec::new(), 0);
    while let Some(item) = rest.next_if(|_| items.len() < limit && len < FULL) {
        let item = describe(item)?.to_string();
        len += item.len();
        items.push(item);
    }
    let next = rest
        .peek()
        .map(|_| Position { given: position.given + items.len(), ..position }.to_string());
    Ok(Object::new().raw("items", &format!("[{}]", items.join(","))).field("next", next))
}
