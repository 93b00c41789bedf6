//! The routes. Each file has a table of them, and the functions that answer them.

mod access;
mod archive;
mod changes;
mod diff;
mod entries;
mod events;
mod files;
mod history;
mod merges;
mod names;
mod operations;
mod pages;
mod search;
mod state;

use super::route::Route;

pub(super) fn all() -> impl Iterator<Item = &'static Route> {
    [
        files::ROUTES,
        entries::ROUTES,
        archive::ROUTES,
        changes::ROUTES,
        search::ROUTES,
        history::ROUTES,
        diff::ROUTES,
        events::ROUTES,
        names::ROUTES,
        merges::ROUTES,
        state::ROUTES,
        access::ROUTES,
        super::openapi::ROUTES,
        super::page::ROUTES,
    ]
    .into_iter()
    .flatten()
}
