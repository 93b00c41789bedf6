//! The steps from a request to its response.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::Instant;

use hyper::body::Incoming;
use hyper::http::request::Parts;
use hyper::{Method, Request, Response, StatusCode, header};
use percent_encoding::percent_decode_str;
use vfs_core::ErrorCode;

use super::call::Call;
use super::query::Query;
use super::refusal::{Refusal, Result};
use super::reply::Body;
use super::route::{Input, Route};
use super::service::{Service, Work};
use super::tokens::Grant;
use super::upload::Feeder;
use super::{hosts, page, routes};

const MAX_JSON: u64 = 8 << 20;

pub(super) async fn answer(service: Arc<Service>, request: Request<Incoming>) -> Response<Body> {
    let (is_head, started) = (request.method() == Method::HEAD, Instant::now());
    let mut route = "";
    let respond = async {
        let reply = reply(&service, request, &mut route).await?;
        Ok(match reply.work().filter(|_| !is_head) {
            Some(work) => reply.into_response(Some(service.turn(work).await?)),
            None => reply.into_response(None),
        })
    };
    let response =
        respond.await.unwrap_or_else(|refusal: Refusal| refusal.into_reply().into_response(None));
    // The log has no URL, since that may hold a file's name or a link's signature.
    tracing::debug!(target: "vfs::http", route, status = response.status().as_u16(), took = ?started.elapsed());
    response
}

async fn reply(
    service: &Arc<Service>,
    request: Request<Incoming>,
    route_id: &mut &'static str,
) -> Result {
    let (request, body) = request.into_parts();
    hosts::check(&request, &service.options.hosts)?;
    if let Some(reply) = page::without_token(service, &request) {
        return reply;
    }
    let (mut grant, query) = authenticate(service, &request)?;
    grant.read_only |= service.options.read_only;
    let (route, rest) = find_route(&request)?;
    *route_id = route.id;
    if route.writes() && grant.read_only {
        let who = if service.options.read_only { "server" } else { "token" };
        return Err(Refusal::new(ErrorCode::ReadOnly, format!("this {who} is read-only")));
    }
    let (query, rest) = (Query::parse(query, route)?, percent_decode_str(rest).collect());
    let limit = match route.input {
        Input::Nothing => 0,
        Input::Bytes => service.options.max_upload,
        Input::Json(_) => MAX_JSON,
    };
    check_headers(&request, route)?;
    let feeder = Feeder::new(body, limit, service.options.idle_timeout)?;
    let call = |upload| Call { service: service.clone(), grant, request, rest, query, upload };
    if feeder.is_small() || !matches!(route.input, Input::Bytes) {
        let _transfer =
            if feeder.is_small() { None } else { Some(service.turn(Work::Transfer).await?) };
        let call = call(feeder.read_whole().await?);
        let _turn = service.turn(route.work).await?;
        return run(route, call);
    }
    let (turn, (upload, feed)) = (service.turn(Work::Transfer).await?, feeder.stream());
    let call = call(upload);
    let (ran, ()) =
        tokio::join!(tokio::task::spawn_blocking(move || (run(route, call), turn).0), feed);
    ran.unwrap_or_else(|_| Err(fault()))
}

/// Refuses the headers that would change a request's meaning, and that its route would overlook.
fn check_headers(request: &Parts, route: &Route) -> Result<()> {
    let is_other = |name, usual: &str| {
        request
            .headers
            .get_all(name)
            .iter()
            .any(|it| !it.as_bytes().eq_ignore_ascii_case(usual.as_bytes()))
    };
    if is_other(header::CONTENT_ENCODING, "identity") {
        let refusal = Refusal::invalid("send the body as it is, without a Content-Encoding");
        return Err(refusal.status(StatusCode::UNSUPPORTED_MEDIA_TYPE));
    } else if is_other(header::TRANSFER_ENCODING, "chunked") {
        return Err(Refusal::new(
            ErrorCode::Unsupported,
            "the only Transfer-Encoding here is `chunked`",
        ));
    }
    let is_overlooked = |name: &&str| {
        request.headers.contains_key(*name) && route.headers.iter().all(|it| it.name != *name)
    };
    match ["If-Match", "If-None-Match"].into_iter().filter(|_| route.writes()).find(is_overlooked) {
        Some(name) => Err(Refusal::invalid(format!(
            "this route takes no {name}: put the condition in its body"
        ))),
        None => Ok(()),
    }
}

fn run(route: &Route, mut call: Call) -> Result {
    if route.needs_whole_vault {
        call.require_whole_vault("do that")?;
    }
    catch_unwind(AssertUnwindSafe(|| (route.run)(&mut call))).unwrap_or_else(|_| Err(fault()))
}

fn fault() -> Refusal {
    Refusal::new(ErrorCode::Engine, "the request ended in a fault of the server")
}

/// Returns what the request may do, and its query without a link's signature.
fn authenticate<'a>(service: &Service, request: &'a Parts) -> Result<(Grant, &'a str)> {
    let query = request.uri.query().unwrap_or_default();
    let (rest, last) = query.rsplit_once('&').unwrap_or(("", query));
    if let Some(signature) = last.strip_prefix("link=") {
        let target = format!("{}?{rest}", request.uri.path());
        return Ok((service.tokens.check_link(&target, signature)?, rest));
    }
    let missing = || {
        Refusal::new(
            ErrorCode::Unauthorized,
            "a request needs the header `Authorization: Bearer TOKEN`",
        )
    };
    Ok((service.tokens.check(bearer(request).ok_or_else(missing)?)?, query))
}

pub(super) fn bearer(request: &Parts) -> Option<&str> {
    let (scheme, token) =
        request.headers.get(header::AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then(|| token.trim())
}

fn find_route(request: &Parts) -> Result<(&'static Route, &str)> {
    let method = if request.method == Method::HEAD { "GET" } else { request.method.as_str() };
    let at_path =
        || routes::all().filter_map(|route| Some((route, route.matches(request.uri.path())?)));
    at_path().find(|(route, _)| route.method == method).ok_or_else(|| {
        let methods = Vec::from_iter(at_path().map(|(route, _)| route.method));
        if methods.is_empty() {
            return Refusal::new(
                ErrorCode::NotFound,
                "there is no such route: /api/v1/openapi.json lists them",
            );
        }
        let allowed = methods.join(", ").replace("GET", "GET, HEAD");
        let refusal = Refusal::invalid(format!("this route takes {allowed}"));
        refusal.status(StatusCode::METHOD_NOT_ALLOWED).header(header::ALLOW, allowed)
    })
}
