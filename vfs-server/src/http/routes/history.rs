//! The log, a file's versions, and the trash.

use vfs_core::json::Object;
use vfs_core::{LogOptions, Seq};

use super::pages;
use crate::http::call::Call;
use crate::http::refusal::Result;
use crate::http::reply::Reply;
use crate::http::route::{CURSOR, Kind, LIMIT, Output, Param, Route, param};
use crate::http::service::Work;

pub(super) const UNDER: Param =
    param("path", Kind::Text, "Only the commits that changed something at or under this path.");
pub(super) const META: Param = param(
    "meta",
    Kind::Texts,
    "Only the commits with this metadata: KEY=VALUE, or KEY for any value.",
);
pub(super) const ALL: Param = param("all", Kind::Flag, "The commits of every branch.");
pub(super) const AFTER: Param = param("after", Kind::Number, "Only the commits with a higher seq.");

pub(super) const ROUTES: &[Route] = &[
    Route {
        about: "List commits, newest first.",
        own_params: &[
            UNDER,
            META,
            ALL,
            AFTER,
            param("before", Kind::Number, "Only the commits with a lower seq."),
            LIMIT,
            CURSOR,
        ],
        work: Work::Scan,
        ..Route::get("log", "/api/v1/log", Output::Json("CommitPage"), log)
    },
    Route {
        about: "List the versions of a file, or of the one that was last removed from that path, newest first.",
        own_params: &[LIMIT, CURSOR],
        work: Work::Scan,
        ..Route::get(
            "listVersions",
            "/api/v1/versions/{path}",
            Output::Json("VersionPage"),
            versions,
        )
    },
    Route {
        about: "List what was removed and can be brought back, the latest first.",
        own_params: &[LIMIT, CURSOR],
        work: Work::Scan,
        ..Route::get("listTrash", "/api/v1/trash", Output::Json("TrashPage"), trash)
    },
];

pub(super) fn log_options(call: &Call) -> Result<LogOptions> {
    let (query, all) = (&call.query, call.query.flag("all")?);
    if all {
        call.require_whole_vault("see the commits of the others")?;
    }
    let mut options = LogOptions::new().under(call.path_in_query()?).all_branches(all);
    for text in query.texts("meta") {
        let text = text?;
        options = match text.split_once('=') {
            Some((key, value)) => options.meta(key, value),
            None => options.meta_key(text),
        };
    }
    let options = query.number("after")?.map(Seq::new).into_iter().fold(options, LogOptions::after);
    Ok(query.number("before")?.map(Seq::new).into_iter().fold(options, LogOptions::before))
}

fn log(call: &mut Call) -> Result {
    let page = call.view()?.log_page(&log_options(call)?, &pages::options(call)?)?;
    pages::of(&page, |commit| Ok(Object::new().commit(commit))).map(Reply::json)
}

fn versions(call: &mut Call) -> Result {
    let ((view, position), path) = (pages::resume(call)?, call.path()?);
    pages::window(call, position, view.versions(&path)?, |it| {
        Ok(Object::new().path(&path).version(&it?))
    })
    .map(Reply::json)
}

fn trash(call: &mut Call) -> Result {
    let (view, position) = pages::resume(call)?;
    pages::window(call, position, view.trash()?, |entry| Ok(Object::new().trashed(&entry)))
        .map(Reply::json)
}
