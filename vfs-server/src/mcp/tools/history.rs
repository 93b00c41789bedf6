//! Commits, and what they changed.

use std::collections::HashMap;

use schemars::JsonSchema;
use serde::Deserialize;
use vfs_core::{Change, Commit, CompareOptions, DiffOptions, Error, Seq, View};

use crate::mcp::answer::{or_else, page};
use crate::mcp::failure::Result;
use crate::mcp::session::Session;
use crate::mcp::tool::{Effect::Reads, Tool};
use crate::own_branch;
use crate::position::Position;

const COMMITS_IN_A_PAGE: usize = 30;

pub(super) fn tools() -> Vec<Tool> {
    vec![
        Tool::new(
            "history",
            Reads,
            history,
            "List the commits and checkpoints of the branch, or those that changed one path, newest first. A commit's number works as `at` in read_text_file, and in diff and undo.",
        ),
        Tool::new(
            "diff",
            Reads,
            diff,
            "Show what changed between two points, as a patch. By default that is all that this branch has changed since it started, or on main the last commit.",
        ),
    ]
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct History {
    /// A file, which may have been removed, or a directory. The default is /.
    path: Option<String>,
    /// From the previous page.
    cursor: Option<String>,
}

type Commits = Box<dyn Iterator<Item = vfs_core::Result<Commit>>>;

fn history(session: &mut Session, History { path, cursor }: History) -> Result {
    let (view, position) = session.resume(None, cursor.as_deref())?;
    let path = path.unwrap_or("/".into());
    let commits: Commits = match view.versions(path.clone()) {
        Err(Error::IsADirectory(dir)) if dir.is_root() => Box::new(view.log()),
        Err(Error::IsADirectory(dir)) => Box::new(view.log_under(dir)?),
        versions => Box::new(versions?.map(|version| Ok(version?.commit))),
    };
    let (mut checkpoints, prefix) = (HashMap::<Seq, String>::new(), session.snapshot_name(""));
    for snapshot in own_branch::snapshots(&view)? {
        let name = snapshot.name.strip_prefix(&prefix).unwrap_or(&snapshot.name);
        *checkpoints.entry(snapshot.seq).or_default() += &format!(" [checkpoint {name}]");
    }
    let lines = commits.map(|commit| {
        let Commit { seq, time, summary, message, .. } = commit?;
        let message =
            message.map_or(String::new(), |message| format!(" ({})", message.replace('\n', " ")));
        Ok(format!(
            "commit {seq}{}  {time}  {summary}{message}",
            checkpoints.get(&seq).map_or("", String::as_str)
        ))
    });
    or_else(page(position, COMMITS_IN_A_PAGE, lines)?, "There are no commits yet.")
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
struct Diff {
    /// The older point: a checkpoint, a commit number or a time.
    from: Option<String>,
    /// The newer point. The default is now. Without `from`, this shows what that commit changed.
    to: Option<String>,
    /// Only what is at or under this path.
    path: Option<String>,
    /// List the paths that changed, without their lines.
    #[serde(default)]
    names_only: bool,
    /// From the previous page.
    cursor: Option<String>,
}

fn diff(session: &mut Session, arguments: Diff) -> Result {
    let (head, cursor) =
        (session.head()?, arguments.cursor.as_deref().map(str::parse::<Position<2>>).transpose()?);
    let ([old, new], given) = match cursor {
        Some(Position { commits: [old, new], given }) => ([head.at(old)?, head.at(new)?], given),
        None => (sides(session, &arguments)?, 0),
    };
    let path = arguments.path.as_deref().unwrap_or("/");
    let (diff, commits) =
        (old.compare(&new, path, &CompareOptions::new())?, [old.seq()?, new.seq()?]);
    if diff.changes().is_empty() && !old.exists(path)? {
        new.stat(path)?;
    }
    let position = Position { commits, given };
    let text = if arguments.names_only {
        page(position, usize::MAX, diff.changes().iter().map(|change| Ok(status(change))))
    } else {
        let lines = diff.patch(&DiffOptions::new())?;
        page(
            position,
            usize::MAX,
            lines.map(|line| Ok(String::from_utf8_lossy(&line?.text).into_owned())),
        )
    };
    or_else(text?, &format!("Nothing differs between commits {} and {}.", commits[0], commits[1]))
}

fn sides(session: &Session, Diff { from, to, .. }: &Diff) -> Result<[View; 2]> {
    let new = session.view(to.as_deref())?;
    let old = match (from, new.branch_named(session.branch())?.fork) {
        (Some(from), _) => session.view(Some(from))?,
        (None, Some(fork)) if to.is_none() => new.at(fork)?,
        (None, _) => new.parent()?,
    };
    Ok([old, new])
}

fn status(change: &Change) -> String {
    let old = change.before.as_ref().filter(|old| old.path != change.path);
    format!(
        "{} {}{}",
        change.kind.name(),
        old.map_or(String::new(), |old| format!("{} -> ", old.path)),
        change.path
    )
}
