//! What differs between two points, or between two versions of a file.

use vfs_core::json::Object;
use vfs_core::{CompareOptions, Diff, DiffOptions, Error, TextDiff, Version, View};

use super::pages;
use crate::http::call::Call;
use crate::http::refusal::Result;
use crate::http::reply::Reply;
use crate::http::route::{CURSOR, Kind, LIMIT, Output, Param, Route, param};
use crate::http::service::Work;
use crate::position::Position;

/// The most bytes of one file's hunks.
const MAX_HUNKS: usize = 1 << 20;

pub(super) const TEXT: Param = param("text", Kind::Flag, "Compares documents by their text.");
pub(super) const CONTEXT: Param =
    param("context", Kind::Number, "The lines of context around each change: 3 by default.");
pub(super) const NAMES_ONLY: Param = param("names_only", Kind::Flag, "Leaves out the hunks.");

pub(super) const ROUTES: &[Route] = &[
    Route {
        about: "List what changed between two points. By default, that is what the last commit changed.",
        own_params: &[
            param(
                "from",
                Kind::Text,
                "The older point: a branch, or as for `at`. The default is the commit before the newer.",
            ),
            param("to", Kind::Text, "The newer point. The default is the branch's head, or `at`."),
            param(
                "merge_base",
                Kind::Flag,
                "Only what `to` has changed since it last met `from`, which then defaults to main, or for a held token to its fork.",
            ),
            param("path", Kind::Text, "Only what is at or under this path."),
            param("skip_ignored", Kind::Flag, "Leaves out new files that a .gitignore matches."),
            TEXT,
            CONTEXT,
            NAMES_ONLY,
            LIMIT,
            CURSOR,
        ],
        work: Work::Scan,
        ..Route::get("diff", "/api/v1/diff", Output::Json("DiffPage"), diff)
    },
    Route {
        about: "Compare two versions of a file.",
        own_params: &[
            param("from", Kind::RequiredNumber, "The older version."),
            param("to", Kind::RequiredNumber, "The newer version."),
            TEXT,
            CONTEXT,
        ],
        work: Work::Scan,
        ..Route::get(
            "diffVersions",
            "/api/v1/version-diff/{path}",
            Output::Json("Hunks"),
            diff_versions,
        )
    },
];

fn diff(call: &mut Call) -> Result {
    let (path, is_since_base) = (call.path_in_query()?, call.query.flag("merge_base")?);
    let ([old, new], given) = match pages::position::<2>(call)? {
        Some(Position { commits: [old, new], given }) => {
            ([call.view_of_cursor(old)?, call.view_of_cursor(new)?], given)
        }
        None => (sides(call, is_since_base)?, 0),
    };
    let options = CompareOptions::new()
        .merge_base(is_since_base)
        .skip_ignored(call.query.flag("skip_ignored")?);
    let (diff, commits) = (old.compare(&new, &path, &options)?, [old.seq()?, new.seq()?]);
    if diff.changes().is_empty() && !(old.exists(&path)? || new.exists(&path)?) {
        return Err(Error::NotFound(path).into());
    }
    let page = changes(call, &diff, Position { commits, given })?
        .field("from", diff.older().seq()?.get())
        .field("to", commits[1].get())
        .field("changed", diff.changes().len())
        .field("ignored", diff.ignored_count());
    Ok(Reply::json(page))
}

fn sides(call: &Call, is_since_base: bool) -> Result<[View; 2]> {
    let view = call.view()?;
    let point = |text: &str| -> Result<View> { Ok(view.at(call.when(&view, text)?)?) };
    let new = call.query.text("to")?.map_or_else(|| Ok(view.clone()), point)?;
    let old = match (call.query.text("from")?, &call.grant.branch) {
        (Some(from), _) => point(from)?,
        (None, _) if !is_since_base => new.parent()?,
        (None, Some(held)) => view.at(view.branch_named(&held.name)?.fork.unwrap_or(new.seq()?))?,
        (None, None) => point("main")?,
    };
    Ok([old, new])
}

/// A page of the changes, each with its hunks.
pub(super) fn changes(call: &Call, diff: &Diff, position: Position<2>) -> Result<Object> {
    let (options, names_only) = (options(call)?, call.query.flag("names_only")?);
    pages::window(call, position, diff.changes(), |change| {
        let object = Object::new().change(change);
        match (!names_only).then(|| diff.text(change, &options)) {
            None => Ok(object),
            Some(Err(Error::Pruned { .. })) => {
                Ok(object.text_diff(None).field("cut", false).field("pruned", true))
            }
            Some(text) => Ok(hunks(object, text?)),
        }
    })
}

fn diff_versions(call: &mut Call) -> Result {
    let version =
        |name| call.query.number(name).map(|number| Version::new(number.unwrap_or_default()));
    let text = call.view()?.diff_versions(
        call.path()?,
        version("from")?,
        version("to")?,
        &options(call)?,
    )?;
    Ok(Reply::json(hunks(Object::new(), text)))
}

fn options(call: &Call) -> Result<DiffOptions> {
    let context = call.query.number("context")?.unwrap_or(3).try_into().unwrap_or(usize::MAX);
    Ok(DiffOptions::new().context(context).text(call.query.flag("text")?))
}

fn hunks(object: Object, mut text: TextDiff) -> Object {
    let is_cut = matches!(&text, TextDiff::Hunks(hunks) if hunks.len() > MAX_HUNKS);
    if let (TextDiff::Hunks(hunks), true) = (&mut text, is_cut) {
        hunks.truncate(
            hunks[..MAX_HUNKS].iter().rposition(|byte| *byte == b'\n').map_or(0, |end| end + 1),
        );
    }
    object.text_diff(Some(&text)).field("cut", is_cut)
}
