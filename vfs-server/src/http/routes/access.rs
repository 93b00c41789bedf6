//! What a token allows, and making narrower ones.

use hyper::{StatusCode, Uri};
use schemars::JsonSchema;
use serde::Deserialize;
use vfs_core::Time;
use vfs_core::json::Object;

use crate::http::call::Call;
use crate::http::refusal::{Refusal, Result};
use crate::http::reply::Reply;
use crate::http::route::{Input, Kind, Output, Route, param};
use crate::http::tokens::{Grant, HeldBranch};

/// Long enough to watch a film, whose player asks for more of it as it goes.
const LINK_SECONDS: i64 = 4 * 3600;
const LINKABLE: [&str; 2] = ["/api/v1/files/", "/api/v1/archive/"];

pub(super) const ROUTES: &[Route] = &[
    Route {
        about: "Say what this token allows.",
        ..Route::get("access", "/api/v1/access", Output::Json("Access"), access)
    },
    Route {
        about: "Make a narrower token. Only the main token may.",
        method: "POST",
        input: Input::json::<NewToken>(),
        statuses: &[201],
        ..Route::get("createToken", "/api/v1/tokens", Output::Json("Token"), create_token)
    },
    Route {
        about: "Sign the URL of a file or an archive, so that it can be read for four hours without a token.",
        own_params: &[param(
            "url",
            Kind::RequiredText,
            "The URL's path and query, exactly as they will be sent.",
        )],
        ..Route::get("createLink", "/api/v1/link", Output::Json("Link"), create_link)
    },
];

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct NewToken {
    read_only: Option<bool>,
    /// Holds it to this branch. It ends when the branch is removed.
    branch: Option<String>,
    /// How long it lasts, such as `30d` or `2 hours`. By default it lasts as long as the main token.
    expires_in: Option<String>,
}

fn describe(grant: &Grant) -> Object {
    Object::new()
        .field("read_only", grant.read_only)
        .field("held_to", grant.branch.as_ref().map(|held| &held.name))
        .field("expires", grant.expires.map(|seconds| Time::new(seconds, 0).to_string()))
}

fn access(call: &mut Call) -> Result {
    let vault = call.vault()?;
    // A vault in a `.vfs` goes by the name of the folder that it is in.
    let dir =
        vault.dir().map(|dir| if dir.ends_with(".vfs") { dir.with_file_name("") } else { dir });
    let name = dir.as_ref().and_then(|dir| dir.file_name()).map(|name| name.to_string_lossy());
    let access =
        describe(&call.grant).field("main", call.grant.is_main).field("branch", vault.branch());
    Ok(Reply::json(
        access
            .field("name", name)
            .field("survives_restart", call.service.options.token.is_some())
            .field("max_upload", call.service.options.max_upload),
    ))
}

fn create_token(call: &mut Call) -> Result {
    if !call.grant.is_main {
        return Err(Refusal::forbidden("only the main token can make others"));
    } else if call.query.bytes("branch").or(call.query.bytes("at")).is_some() {
        return Err(Refusal::invalid(
            "a token's `branch` goes in the body, and it cannot be held to a time",
        ));
    }
    let NewToken { read_only, branch, expires_in } = call.json()?;
    let view = call.vault()?.view()?;
    let branch = branch.map(|name| view.branch_named(&name)).transpose()?;
    // It can move to any commit, so its past does not keep to one line.
    if branch.as_ref().is_some_and(|branch| branch.tracking) {
        return Err(Refusal::invalid("a token cannot be held to a tracking branch"));
    }
    let life = expires_in.as_deref().map(vfs_core::parse_duration).transpose()?;
    let grant = Grant {
        read_only: read_only == Some(true) || call.grant.read_only,
        branch: branch.as_ref().map(HeldBranch::from),
        expires: life
            .map(|life| Time::now().seconds() + life.as_secs().min(u32::MAX.into()) as i64),
        is_main: false,
    };
    Ok(Reply::json(describe(&grant).field("token", call.service.tokens.derive(&grant)?))
        .status(StatusCode::CREATED))
}

fn create_link(call: &mut Call) -> Result {
    if call.query.bytes("branch").or(call.query.bytes("at")).is_some() {
        return Err(Refusal::invalid(
            "a link's `branch` and `at` go inside `url`, percent-encoded",
        ));
    }
    let url = call.query.text("url")?.unwrap_or_default();
    let uri =
        url.parse::<Uri>().ok().filter(|_| LINKABLE.iter().any(|start| url.starts_with(start)));
    let uri = uri.ok_or_else(|| {
        Refusal::invalid(format!(
            "`url` must be percent-encoded, and start with {}",
            LINKABLE.join(" or ")
        ))
    })?;
    let expires =
        (Time::now().seconds() + LINK_SECONDS).min(call.grant.expires.unwrap_or(i64::MAX));
    let grant = Grant { read_only: true, expires: Some(expires), ..call.grant.clone() };
    let query = uri.query().unwrap_or_default();
    let target = format!("{}?{query}", uri.path());
    let link = format!(
        "{target}{}link={}",
        if query.is_empty() { "" } else { "&" },
        call.service.tokens.link(&target, &grant)
    );
    Ok(Reply::json(Object::new().field("url", link).time("expires", Time::new(expires, 0))))
}
