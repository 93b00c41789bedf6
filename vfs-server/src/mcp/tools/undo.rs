//! Checkpoints, and taking changes back.

use schemars::JsonSchema;
use serde::Deserialize;
use vfs_core::{ErrorCode, LogOptions, MergeOptions, Seq, View};

use crate::mcp::answer::Answer;
use crate::mcp::failure::{Failure, Result};
use crate::mcp::session::Session;
use crate::mcp::tool::{Effect, Tool};
use crate::own_branch;

/// How many of others' commits an error names.
const LISTED: usize = 10;

pub(super) fn tools() -> Vec<Tool> {
    vec![
        Tool::new(
            "checkpoint",
            Effect::Adds,
            checkpoint,
            "Give the branch's present state a name, to compare with in diff or go back to with undo.",
        ),
        Tool::new(
            "undo",
            Effect::Replaces,
            undo,
            "Take changes back, in a new commit. With no arguments, this undoes your last change, and each further call the one before it.",
        ),
    ]
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Checkpoint {
    /// A new name, such as before-refactor. The default is made from the last commit's number.
    name: Option<String>,
}

fn checkpoint(session: &mut Session, Checkpoint { name }: Checkpoint) -> Result {
    let last = session.head()?.seq()?;
    let name = name.unwrap_or_else(|| format!("checkpoint-{last}"));
    if name.bytes().all(|byte| byte.is_ascii_digit()) {
        return Err(Failure::invalid(
            "a number means a commit. Give a name that has a letter in it.",
        ));
    }
    let snapshot = session.snapshot_name(&name);
    session.commit(|vault| match vault.create_snapshot(&snapshot) {
        Err(error) if error.code() == ErrorCode::AlreadyExists => Err(Failure::new(
            error.code(),
            format!("the name {name} has been used. Choose another, or give none."),
        )),
        receipt => Ok(receipt?.seq),
    })?;
    Answer::text(format!(
        "Made the checkpoint {name}. To come back here, call undo with to: \"{name}\"."
    ))
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
struct Undo {
    /// Undo just the commit of this number, and keep what came after it.
    commit: Option<u64>,
    /// Go back to this checkpoint, commit number or time.
    to: Option<String>,
    /// With `to`: put back only this file or directory, which may have been removed since.
    path: Option<String>,
    /// With `to`: also undo what others have committed since.
    #[serde(default)]
    include_others: bool,
}

fn undo(session: &mut Session, Undo { commit, to, path, include_others }: Undo) -> Result {
    match (commit, to) {
        (None, Some(to)) => go_back(session, &to, path.as_deref().unwrap_or("/"), include_others),
        (commit, None) if path.is_none() => revert(session, commit.map(Seq::new)),
        _ => Err(Failure::invalid("give either `commit`, or `to` with or without `path`.")),
    }
}

fn revert(session: &mut Session, named: Option<Seq>) -> Result {
    let none_left = "you have no change left to undo since you connected. Use history, and give `commit` or `to`.";
    let seq = named
        .or(session.undoable.last().copied())
        .ok_or_else(|| Failure::new(ErrorCode::NotFound, none_left))?;
    let head = session.head()?;
    if !own_branch::has_commit(&head, seq)? {
        return Err(Failure::new(
            ErrorCode::NotFound,
            format!("this branch has no commit {seq}. Use history to list them."),
        ));
    }
    let summary =
        head.at(seq)?.log().next().transpose()?.map(|commit| commit.summary).unwrap_or_default();
    let made = session.commit(|vault| Ok(vault.revert(seq, &MergeOptions::new())?.receipt.seq))?;
    session.undoable.retain(|undoable| *undoable != seq);
    Answer::committed(made, format_args!("Undid commit {seq}, `{summary}`"), "")
}

fn go_back(session: &mut Session, to: &str, path: &str, include_others: bool) -> Result {
    let head = session.head()?;
    let (then, now) = (head.at(session.when(&head, to)?)?.seq()?, head.seq()?);
    let others =
        if include_others { Vec::new() } else { commits_of_others(session, &head, then, path)? };
    let mut unrestored = 0;
    let seq = session.change(|tx| {
        if !others.is_empty() || (tx.seq()? != now && !include_others) {
            return Err(Failure::new(
                ErrorCode::Conflict,
                format!(
                    "that would also undo commits that you did not make since you connected{}{}. Nothing was changed. \
                     Undo your own one by one, or pass includeOthers: true if the user wants those gone too.",
                    String::from_iter(others.iter().map(|seq| format!(", {seq}"))).replacen(',', ":", 1),
                    if others.len() == LISTED { ", and perhaps more" } else { "" }
                ),
            ));
        }
        tx.restore(path, then)?;
        unrestored = tx.unrestored().len();
        Ok(())
    })?;
    let except = if unrestored > 0 {
        format!(", except for {unrestored} ignored files whose old content was not kept")
    } else {
        String::new()
    };
    Answer::committed(seq, format_args!("{path} is back as it was at commit {then}{except}"), "")
}

/// The latest few that changed something under `path` after `then`.
fn commits_of_others(session: &Session, head: &View, then: Seq, path: &str) -> Result<Vec<Seq>> {
    let mut found = Vec::new();
    for commit in head.log_with(&LogOptions::new().after(then))? {
        let seq = commit?.seq;
        if !session.has_made(seq) && !head.at(seq)?.parent()?.diff(&head.at(seq)?, path)?.is_empty()
        {
            found.push(seq);
        }
        if found.len() == LISTED {
            break;
        }
    }
    Ok(found)
}
