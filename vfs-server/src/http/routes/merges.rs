//! Merges and reverts, and their plans.

use schemars::JsonSchema;
use serde::Deserialize;
use vfs_core::json::Object;
use vfs_core::{MergeOptions, MergePlan, MergeReport, Resolution, Seq, Side, ToVaultPath, Vault};

use super::diff::{self, CONTEXT, NAMES_ONLY, TEXT};
use super::operations::Bytes;
use super::pages;
use crate::http::call::Call;
use crate::http::conflicts;
use crate::http::refusal::{Refusal, Result};
use crate::http::reply::Reply;
use crate::http::route::{CURSOR, IDEMPOTENCY_KEY, Input, LIMIT, Output, Route};
use crate::http::service::Work;
use crate::own_branch;
use crate::position::Position;

const fn plan(
    id: &'static str,
    path: &'static str,
    about: &'static str,
    run: fn(&mut Call) -> Result,
) -> Route {
    Route {
        method: "POST",
        about,
        own_params: &[TEXT, CONTEXT, NAMES_ONLY, LIMIT, CURSOR],
        input: Input::json::<Merge>(),
        work: Work::Scan,
        ..Route::get(id, path, Output::Json("Plan"), run)
    }
}

const fn commit(
    id: &'static str,
    path: &'static str,
    about: &'static str,
    run: fn(&mut Call) -> Result,
) -> Route {
    Route {
        own_params: &[],
        headers: &[IDEMPOTENCY_KEY],
        output: Output::Json("Merged"),
        work: Work::Write,
        ..plan(id, path, about, run)
    }
}

pub(super) const ROUTES: &[Route] = &[
    Route {
        needs_whole_vault: true,
        ..plan(
            "planMerge",
            "/api/v1/merge-plan",
            "Work out a merge into the branch, and change nothing.",
            plan_merge,
        )
    },
    Route {
        needs_whole_vault: true,
        ..commit(
            "merge",
            "/api/v1/merge",
            "Merge into the branch. For exactly what a plan showed, send its `source`, and its `head` as `if_head`.",
            merge,
        )
    },
    plan(
        "planRevert",
        "/api/v1/revert-plan",
        "Work out the undoing of the commit `source`, and change nothing.",
        plan_revert,
    ),
    commit(
        "revert",
        "/api/v1/revert",
        "Undo the commit `source` in a new commit, and keep later changes.",
        revert,
    ),
];

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Merge {
    source: Source,
    /// Fails with 412 unless this is the branch's last commit.
    if_head: Option<u64>,
    /// Leaves out new files that a .gitignore matches.
    skip_ignored: Option<bool>,
    /// Settles the conflicts that no resolution names.
    favour: Option<Taken>,
    resolutions: Option<Vec<Settling>>,
}

/// The seq of a commit. A merge also takes the name of a branch or a snapshot.
#[derive(Deserialize, JsonSchema)]
#[serde(untagged, expecting = "expected a seq or a name as `source`")]
enum Source {
    Seq(u64),
    Name(String),
}

/// "Ours" is the branch that gets the commit.
#[derive(Clone, Copy, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[schemars(rename = "Side")]
enum Taken {
    Ours,
    Theirs,
}

/// Settles the conflicts at a path, by either `take` or `content`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "Resolution")]
struct Settling {
    path: Bytes,
    take: Option<Taken>,
    content: Option<Bytes>,
}

impl From<Taken> for Side {
    fn from(taken: Taken) -> Self {
        match taken {
            Taken::Ours => Self::Ours,
            Taken::Theirs => Self::Theirs,
        }
    }
}

impl Merge {
    fn options(&self) -> Result<MergeOptions> {
        let options = MergeOptions::new().skip_ignored(self.skip_ignored == Some(true));
        let options = self.if_head.map(Seq::new).into_iter().fold(options, MergeOptions::if_head);
        let options = self.favour.map(Side::from).into_iter().fold(options, MergeOptions::favour);
        self.resolutions.iter().flatten().try_fold(
            options,
            |options, Settling { path, take, content }| {
                let resolution = match (take, content) {
                    (Some(side), None) => Resolution::Take((*side).into()),
                    (None, Some(content)) => Resolution::Content(content.decode()?),
                    _ => {
                        return Err(Refusal::invalid(
                            "a resolution needs either `take` or `content`",
                        ));
                    }
                };
                Ok(options.resolve(path.to_vault_path()?, resolution))
            },
        )
    }

    fn source(&self) -> String {
        match &self.source {
            Source::Seq(seq) => seq.to_string(),
            Source::Name(name) => name.clone(),
        }
    }

    fn reverted(&self, call: &Call, vault: &Vault) -> Result<Seq> {
        let seq = self
            .source()
            .parse()
            .map_err(|_| Refusal::invalid("the `source` of a revert must be a seq"))?;
        if call.is_held() && !own_branch::has_commit(&vault.view()?, Seq::new(seq))? {
            call.require_whole_vault("revert a commit that is not in its log")?;
        }
        Ok(Seq::new(seq))
    }
}

fn plan_merge(call: &mut Call) -> Result {
    describe_plan(call, |_, vault, merge, options| Ok(vault.plan_merge(&merge.source(), options)?))
}

fn plan_revert(call: &mut Call) -> Result {
    describe_plan(call, |call, vault, merge, options| {
        Ok(vault.plan_revert(merge.reverted(call, vault)?, options)?)
    })
}

fn describe_plan(
    call: &mut Call,
    make: fn(&Call, &Vault, &Merge, &MergeOptions) -> Result<MergePlan>,
) -> Result {
    let mut merge: Merge = call.json()?;
    let position = pages::position::<2>(call)?;
    // Later pages are of the same two commits, or else they fail.
    if let Some(Position { commits: [head, source], .. }) = position {
        let is_other_source = merge.source().parse().is_ok_and(|seq: u64| seq != source.get());
        if is_other_source || merge.if_head.is_some_and(|seq| seq != head.get()) {
            return Err(Refusal::invalid("that cursor is from another plan"));
        }
        (merge.if_head, merge.source) = (Some(head.get()), Source::Seq(source.get()));
    }
    let plan = make(call, &call.writer()?, &merge, &merge.options()?)?;
    let start = position.unwrap_or(Position { commits: [plan.head(), plan.source()], given: 0 });
    let listed = if position.is_none() { usize::MAX } else { 0 };
    let page = diff::changes(call, plan.diff(), start)?
        .merge_plan(&plan)
        .objects("unsettled", conflicts::unsettled(plan.conflicts()).take(listed))
        .objects("settlements", conflicts::settled(plan.settlements()).take(listed));
    Ok(Reply::json(page))
}

fn merge(call: &mut Call) -> Result {
    let merge: Merge = call.json()?;
    Ok(describe(&call.writer()?.merge(&merge.source(), &merge.options()?)?))
}

fn revert(call: &mut Call) -> Result {
    let (merge, vault): (Merge, _) = (call.json()?, call.writer()?);
    Ok(describe(&vault.revert(merge.reverted(call, &vault)?, &merge.options()?)?))
}

fn describe(report: &MergeReport) -> Reply {
    let settlements = conflicts::settled(&report.settlements);
    Reply::json(
        Object::new()
            .merge_counts(report)
            .receipt(report.receipt)
            .objects("settlements", settlements),
    )
}
