//! Several changes in one commit.

use schemars::JsonSchema;
use serde::Deserialize;
use vfs_core::json::Object;

use super::operations::Operation;
use crate::http::call::{Call, transaction};
use crate::http::refusal::Result;
use crate::http::reply::Reply;
use crate::http::route::{IDEMPOTENCY_KEY, Input, Output, Route};
use crate::http::service::Work;

pub(super) const ROUTES: &[Route] = &[Route {
    about: "Make all these changes in one commit, or none of them. An error has the `index` of the one that failed.",
    method: "POST",
    headers: &[IDEMPOTENCY_KEY],
    input: Input::json::<Changes>(),
    work: Work::Write,
    ..Route::get("change", "/api/v1/changes", Output::Json("Changed"), change)
}];

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Changes {
    changes: Vec<Operation>,
}

fn change(call: &mut Call) -> Result {
    let (Changes { changes }, vault) = (call.json()?, call.writer()?);
    // Reading documents can take minutes, and must not happen under the writer lock.
    if changes.iter().any(Operation::needs_the_index) {
        vault.view()?.update_index()?;
    }
    let (unrestored, receipt) = transaction(&vault, |tx| {
        for (index, operation) in changes.iter().enumerate() {
            let applied = operation.apply(tx, call, vault.branch());
            applied.map_err(|refusal| refusal.with(|body| body.field("index", index)))?;
        }
        Ok(Vec::from_iter(tx.unrestored().iter().map(|path| Object::new().path(path))))
    })?;
    Ok(Reply::json(Object::new().receipt(receipt).objects("unrestored", unrestored)))
}
