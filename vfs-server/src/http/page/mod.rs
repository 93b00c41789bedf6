//! The web page: its files, which are in the binary, and the routes that only it uses. No promise
//! covers those.

mod markdown;

use hyper::http::request::Parts;
use hyper::{Method, header};
use vfs_core::ErrorCode;
use vfs_core::json::Object;

use super::dispatch::bearer;
use super::refusal::{Refusal, Result};
use super::reply::Reply;
use super::route::{Output, Route, VERSION};
use super::service::{Service, Work};

/// Only the page's own files run, and it cannot turn text into markup.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; media-src 'self'; \
    frame-src 'self'; connect-src 'self'; form-action 'none'; base-uri 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'; trusted-types 'none'";

/// The first name in the URL of each of the page's views.
const VIEWS: [&str; 9] =
    ["", "files", "search", "history", "commits", "branches", "review", "trash", "status"];

macro_rules! assets {
    ($($name:literal)*) => {
        &[$(($name, include_str!(concat!("../../../page/", $name)))),*]
    };
}

const ASSETS: &[(&str, &str)] = assets! {
    "actions.js"
    "api.js"
    "app.js"
    "chart.js"
    "commits.js"
    "conflicts.js"
    "crumbs.js"
    "dialogs.js"
    "diff.js"
    "dom.js"
    "drops.js"
    "editor.js"
    "events.js"
    "file-types.js"
    "format.js"
    "highlight.js"
    "icon.svg"
    "icons.js"
    "keys.js"
    "markdown.js"
    "paging.js"
    "paths.js"
    "place.js"
    "plan.js"
    "preview.js"
    "selection.js"
    "shell.js"
    "styles/base.css"
    "styles/files.css"
    "styles/layout.css"
    "styles/review.css"
    "tags.js"
    "uploads.js"
    "views/branches.js"
    "views/commit.js"
    "views/file-details.js"
    "views/file.js"
    "views/folder.js"
    "views/history.js"
    "views/review.js"
    "views/search.js"
    "views/sign-in.js"
    "views/status.js"
    "views/trash.js"
    "views/versions.js"
};

pub(super) const ROUTES: &[Route] = &[Route {
    own_params: &[VERSION],
    work: Work::Scan,
    ..Route::get(
        "markdown",
        "/page/markdown/{path}",
        Output::Other("application/json"),
        markdown::serve,
    )
}];

/// Answers a request that needs no token, since it tells nothing about the vault.
pub(super) fn without_token(service: &Service, request: &Parts) -> Option<Result> {
    let path = request.uri.path().strip_prefix('/')?;
    if path == "page/sign-in" && request.method == Method::POST {
        return Some(sign_in(service, request));
    }
    let is_view = VIEWS.contains(&path.split('/').next()?);
    let (name, text) = match path.strip_prefix("page/") {
        _ if ![Method::GET, Method::HEAD].contains(&request.method) => return None,
        Some(wanted) => *ASSETS.iter().find(|(name, _)| *name == wanted)?,
        None => is_view.then_some(("index.html", include_str!("../../../page/index.html")))?,
    };
    let media_type = match name.rsplit('.').next() {
        Some("js") => "text/javascript; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => "text/html; charset=utf-8",
    };
    Some(Ok(Reply::bytes(media_type, text).header(header::CONTENT_SECURITY_POLICY, POLICY)))
}

/// Gives the main token for the code in the URL that the server printed.
fn sign_in(service: &Service, request: &Parts) -> Result {
    match bearer(request).filter(|code| service.tokens.is_code(code)) {
        Some(_) => Ok(Reply::json(Object::new().field("token", service.tokens.main()))),
        None => {
            Err(Refusal::new(ErrorCode::Unauthorized, "that link has expired: enter the token"))
        }
    }
}
