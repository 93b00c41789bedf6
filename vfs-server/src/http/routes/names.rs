//! Branches and snapshots.

use hyper::StatusCode;
use schemars::JsonSchema;
use serde::Deserialize;
use vfs_core::json::Object;
use vfs_core::{Receipt, Vault, When};

use super::pages;
use crate::http::call::Call;
use crate::http::refusal::{Refusal, Result};
use crate::http::reply::Reply;
use crate::http::route::{IDEMPOTENCY_KEY, Input, Output, Route};
use crate::http::service::Work;
use crate::own_branch;

const fn change(route: Route, method: &'static str, about: &'static str) -> Route {
    Route {
        method,
        about,
        headers: &[IDEMPOTENCY_KEY],
        work: Work::Write,
        needs_whole_vault: true,
        ..route
    }
}

const NAMED: Output = Output::Json("Named");

pub(super) const ROUTES: &[Route] = &[
    Route {
        about: "List the branches.",
        ..Route::get("listBranches", "/api/v1/branches", Output::Json("Branches"), branches)
    },
    Route {
        input: Input::json::<NewName>(),
        statuses: &[201],
        ..change(
            Route::get("createBranch", "/api/v1/branches", NAMED, create_branch),
            "POST",
            "Start a branch at the head of `branch`, or at `at`.",
        )
    },
    change(
        Route::get("removeBranch", "/api/v1/branches/{name}", NAMED, remove_branch),
        "DELETE",
        "Free a branch's name. Its commits stay readable until they are pruned.",
    ),
    Route {
        about: "List the snapshots.",
        ..Route::get("listSnapshots", "/api/v1/snapshots", Output::Json("Snapshots"), snapshots)
    },
    Route {
        input: Input::json::<NewName>(),
        statuses: &[201],
        ..change(
            Route::get("createSnapshot", "/api/v1/snapshots", NAMED, create_snapshot),
            "POST",
            "Name the head of `branch`, or the point `at`.",
        )
    },
    change(
        Route::get("removeSnapshot", "/api/v1/snapshots/{name}", NAMED, remove_snapshot),
        "DELETE",
        "Forget a snapshot.",
    ),
];

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct NewName {
    name: String,
}

fn present(call: &Call) -> Result<Vault> {
    match call.query.bytes("at") {
        Some(_) => Err(Refusal::invalid(
            "branches and snapshots are listed only as they are now, so this takes no `at`",
        )),
        None => call.vault(),
    }
}

fn branches(call: &mut Call) -> Result {
    let vault = present(call)?;
    let mut branches = vault.view()?.branches()?;
    branches.retain(|branch| !call.is_held() || branch.name == vault.branch());
    pages::whole(branches.iter().map(|branch| Object::new().branch(branch)))
}

fn snapshots(call: &mut Call) -> Result {
    let head = present(call)?.view()?;
    let snapshots = if call.is_held() { own_branch::snapshots(&head) } else { head.snapshots() }?;
    pages::whole(snapshots.iter().map(|snapshot| Object::new().snapshot(snapshot)))
}

fn create_branch(call: &mut Call) -> Result {
    create(call, |vault, name, at| match at {
        Some(when) => vault.create_branch_at(name, when),
        None => vault.create_branch(name),
    })
}

fn create_snapshot(call: &mut Call) -> Result {
    create(call, |vault, name, at| match at {
        Some(when) => vault.create_snapshot_at(name, when),
        None => vault.create_snapshot(name),
    })
}

fn create(
    call: &mut Call,
    make: fn(&Vault, &str, Option<When>) -> vfs_core::Result<Receipt>,
) -> Result {
    let (NewName { name }, vault) = (call.json()?, call.writer_with_at()?);
    let at = call.at(&vault.view()?)?;
    Ok(named(&name, make(&vault, &name, at)?).status(StatusCode::CREATED))
}

fn remove_branch(call: &mut Call) -> Result {
    Ok(named(call.name()?, call.writer()?.remove_branch(call.name()?)?))
}

fn remove_snapshot(call: &mut Call) -> Result {
    Ok(named(call.name()?, call.writer()?.remove_snapshot(call.name()?)?))
}

fn named(name: &str, receipt: Receipt) -> Reply {
    Reply::json(Object::new().field("name", name).receipt(receipt))
}
