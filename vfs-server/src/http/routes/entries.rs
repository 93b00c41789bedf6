//! Listings, and what is known of one entry.

use base64::prelude::{BASE64_URL_SAFE_NO_PAD as BASE64, Engine};
use vfs_core::json::Object;
use vfs_core::{Error, Kind, Seq};

use super::pages;
use crate::http::call::Call;
use crate::http::refusal::{Refusal, Result};
use crate::http::reply::Reply;
use crate::http::route::{self, CURSOR, LIMIT, Output, Route, param};

pub(super) const ROUTES: &[Route] = &[
    Route {
        about: "List a directory, in the order of the names' bytes.",
        own_params: &[
            param("after", route::Kind::Text, "Starts after this name, which no entry need have."),
            LIMIT,
            CURSOR,
        ],
        ..Route::get("list", "/api/v1/list/{path}", Output::Json("EntryPage"), list)
    },
    Route {
        about: "Describe an entry, with its tags and metadata.",
        ..Route::get("stat", "/api/v1/stat/{path}", Output::Json("Details"), stat)
    },
    Route {
        about: "List the branch's tags.",
        ..Route::get("listTags", "/api/v1/tags", Output::Json("Tags"), tags)
    },
];

/// The cursor is the commit that the first page was read at, and the last name so far.
fn list(call: &mut Call) -> Result {
    let (view, after) = match call.query.text("cursor")? {
        Some(cursor) => {
            let parts = cursor
                .split_once('.')
                .and_then(|(seq, name)| seq.parse().ok().zip(BASE64.decode(name).ok()));
            let (seq, name) =
                parts.ok_or_else(|| Refusal::invalid("that cursor is not from a listing"))?;
            (call.view_of_cursor(Seq::new(seq))?, name)
        }
        None => (call.view()?, call.query.bytes("after").unwrap_or_default().to_vec()),
    };
    let (seq, mut rest) = (view.seq()?, view.list_after(call.path()?, after)?);
    let entries = rest.by_ref().take(pages::limit(call)?).collect::<vfs_core::Result<Vec<_>>>()?;
    let last = entries.last().and_then(|entry| entry.path.name()).filter(|_| rest.next().is_some());
    let items = entries
        .iter()
        .map(|entry| Ok(Object::new().entry(entry).field("tags", view.tags(&entry.path)?)));
    let page = Object::new().objects("items", items.collect::<vfs_core::Result<Vec<_>>>()?);
    Ok(Reply::json(page.field("next", last.map(|name| format!("{seq}.{}", BASE64.encode(name))))))
}

fn stat(call: &mut Call) -> Result {
    let view = call.view()?;
    let entry = view.stat(call.path()?)?;
    let path = &entry.path;
    let mut object = Object::new().entry(&entry).time("created", entry.created);
    if entry.kind == Kind::Symlink {
        object = unless_pruned(view.read_link(path))?
            .iter()
            .fold(object, |object, it| object.bytes("target", it));
    }
    let object = object
        .field("content_type", unless_pruned(view.content_type(path))?)
        .field("tags", view.tags(path)?)
        .field("meta", view.all_meta(path)?)
        .field("in_source", matches!(call.vault()?.path_in_source(path), Ok(Some(_))));
    Ok(Reply::json(object.attributes(&entry.attributes)))
}

fn unless_pruned<T>(read: vfs_core::Result<T>) -> Result<Option<T>> {
    match read {
        Err(Error::Pruned { .. }) => Ok(None),
        read => Ok(Some(read?)),
    }
}

fn tags(call: &mut Call) -> Result {
    pages::whole(call.view()?.all_tags()?.iter().map(|tag| Object::new().tag(tag)))
}
