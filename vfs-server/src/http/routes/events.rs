//! Commits as they are made, as server-sent events.

use std::io::{self, Write};
use std::time::{Duration, Instant};

use hyper::header::HeaderName;
use vfs_core::json::Object;
use vfs_core::{Error, Follower, Seq};

use super::history::{AFTER, ALL, META, UNDER, log_options};
use crate::http::call::Call;
use crate::http::refusal::{Refusal, Result};
use crate::http::reply::Reply;
use crate::http::route::{Kind, Output, Route, param};
use crate::http::service::{Phase, Work};

/// How soon a stream notices that it should end.
const TICK: Duration = Duration::from_millis(200);
/// Keeps proxies from closing a quiet stream, and finds out a client that has gone.
const HEARTBEAT: Duration = Duration::from_secs(5);

pub(super) const ROUTES: &[Route] = &[Route {
    about: "Follow commits from now on, whoever makes them. Each is an event `commit`, with its seq as the id.",
    own_params: &[UNDER, META, ALL, AFTER],
    headers: &[param("Last-Event-ID", Kind::Text, "Goes on after this seq. It overrides `after`.")],
    ..Route::get("followCommits", "/api/v1/events", Output::Other("text/event-stream"), follow)
}];

fn follow(call: &mut Call) -> Result {
    let (vault, mut options) = (call.vault()?, log_options(call)?);
    if call.query.bytes("at").is_some() {
        if call.query.bytes("after").is_some() {
            return Err(Refusal::invalid("give `at` or `after`, not both"));
        }
        options = options.after(call.view()?.seq()?);
    }
    if let Some(id) = call.request.headers.get("last-event-id") {
        let seq = id.to_str().ok().and_then(|id| id.parse().ok());
        options = options
            .after(Seq::new(seq.ok_or_else(|| Refusal::invalid("Last-Event-ID must be a seq"))?));
    }
    let (follower, service, grant) =
        (vault.follow(&options)?, call.service.clone(), call.grant.clone());
    // Such a seq may be from before the vault was restored, and its client would miss commits.
    if let Err(unknown @ Error::Unknown { .. }) = vault.at(follower.position()) {
        return Err(unknown.into());
    }
    let produce = move |out: &mut dyn Write| {
        send(follower, out, || service.has_reached(Phase::Stopping) || grant.has_expired())
    };
    // The header stops nginx from holding events back.
    Ok(Reply::stream("text/event-stream", Work::Follow, produce)
        .header(HeaderName::from_static("x-accel-buffering"), "no"))
}

fn send(
    mut follower: Follower,
    out: &mut dyn Write,
    has_ended: impl Fn() -> bool,
) -> io::Result<()> {
    // An id without an event lets a client that is cut off before the first commit miss none.
    write!(out, "id: {}\n\n", follower.position())?;
    let mut last_beat = Instant::now();
    while out.flush().map(|()| !has_ended())? {
        let commits = match follower.wait(TICK) {
            Ok(commits) => commits,
            Err(error) => {
                return write!(out, "event: error\ndata: {}\n\n", Object::new().error(&error));
            }
        };
        for commit in &commits {
            write!(
                out,
                "id: {}\nevent: commit\ndata: {}\n\n",
                commit.seq,
                Object::new().commit(commit)
            )?;
        }
        if last_beat.elapsed() >= HEARTBEAT {
            last_beat = Instant::now();
            out.write_all(b":\n\n")?;
        }
    }
    Ok(())
}
