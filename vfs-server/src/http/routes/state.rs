//! The vault's sizes, and its backups.

use vfs_core::json::Object;
use vfs_core::{Error, Time};

use super::pages;
use crate::http::call::Call;
use crate::http::refusal::Result;
use crate::http::reply::Reply;
use crate::http::route::{Output, Route};
use crate::http::service::Work;

const SAMPLES: i64 = 60;

pub(super) const ROUTES: &[Route] = &[
    Route {
        about: "Count what the vault holds.",
        work: Work::Scan,
        needs_whole_vault: true,
        ..Route::get("stats", "/api/v1/stats", Output::Json("Stats"), stats)
    },
    Route {
        about: "List the branch's size at up to 61 evenly spaced times since the vault was made.",
        work: Work::Scan,
        ..Route::get("listSizes", "/api/v1/sizes", Output::Json("Sizes"), sizes)
    },
    Route {
        about: "List the folders that the server's machine backs up, with their last backups and pushes.",
        needs_whole_vault: true,
        ..Route::get("listSources", "/api/v1/sources", Output::Json("Sources"), sources)
    },
];

fn stats(call: &mut Call) -> Result {
    let view = call.view()?;
    Ok(Reply::json(Object::new().stats(&view.stats()?, &view.sample_unsearchable()?)))
}

fn sizes(call: &mut Call) -> Result {
    let view = call.view()?;
    let Some(last) = view.log().next().transpose()? else { return pages::whole([]) };
    let start = view.branch_named("main")?.created.seconds() + 1;
    let span = last.time.seconds().saturating_sub(start);
    let mut seconds = Vec::from_iter(
        (0..SAMPLES).map(|step| start + span / SAMPLES * step + span % SAMPLES * step / SAMPLES),
    );
    seconds.dedup();
    let earlier = seconds.into_iter().filter(|_| span > 0).map(|second| Time::new(second, 0));
    let mut items = Vec::new();
    for (time, then) in
        earlier.map(|time| (time, view.at(time))).chain([(last.time, Ok(view.clone()))])
    {
        let then = match then {
            Err(Error::StateDropped(_) | Error::InvalidInput(_)) => continue,
            then => then?,
        };
        let (sample, stats) =
            (Object::new().time("time", time).field("seq", then.seq()?.get()), then.stats()?);
        items.push(sample.field("files", stats.files).field("logical_bytes", stats.logical_bytes));
    }
    pages::whole(items)
}

fn sources(call: &mut Call) -> Result {
    pages::whole(call.vault()?.sources()?.iter().map(|source| Object::new().source(source)))
}
