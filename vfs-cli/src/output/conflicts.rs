//! The conflicts of a merge, a pull or a workspace, and how they were settled.

use vfs_core::{Choice, Conflict, Error, Settlement, Side, VaultPath};

use super::{Line, Object, Output, style};
use crate::failure::Result;

impl Output {
    /// `branch` is for a command that merges several.
    pub fn conflicts(&mut self, conflicts: &[Conflict], branch: Option<&str>) -> Result {
        conflicts.iter().try_for_each(|conflict| {
            self.problem(
                |json| with_branch(json.conflict(conflict, false), branch),
                |line| describe(line, "conflict: ", conflict),
            )
        })
    }

    pub fn settlements(&mut self, settlements: &[Settlement], branch: Option<&str>) -> Result {
        self.warn_of_mixed_texts(settlements);
        settlements.iter().try_for_each(|settlement| {
            self.problem(
                |json| with_branch(json.settlement(settlement), branch),
                |line| describe(line, "settled: ", &settlement.conflict).plain(outcome(settlement)),
            )
        })
    }

    pub fn warn_of_mixed_texts(&mut self, settlements: &[Settlement]) {
        for Settlement { conflict, choice, .. } in settlements.iter().filter(|it| it.is_mixed) {
            let (path, side) = (&conflict.path, choice.name());
            self.warning(format!(
                "{path}: --{side} wins only the lines that conflict, so the file has edits from both \
                 sides; --take-{side} takes the whole file"
            ));
        }
    }

    /// Their path for the entry if it is not ours, and the parts of a marked-up text that are between
    /// markers, with their line numbers.
    pub fn conflicting_lines(&mut self, conflict: &Conflict) -> Result {
        let moved = conflict.theirs.as_ref().filter(|theirs| theirs.path != conflict.path);
        if let Some(theirs) = moved.filter(|_| !self.is_json()) {
            self.line(|line| line.plain("        theirs is at ").path(&theirs.path))?;
        }
        let Some(text) = conflict.marked.as_deref().filter(|_| !self.is_json()) else {
            return Ok(());
        };
        let mut is_inside = false;
        for (number, text) in (1..).zip(text.split(|&byte| byte == b'\n')) {
            is_inside |= text.starts_with(b"<<<<<<< ours");
            if is_inside {
                self.line(|line| {
                    let line = line.styled(style::LINE_NUMBER, format_args!("{number:>6}  "));
                    line.content(style::PLAIN, text.strip_suffix(b"\r").unwrap_or(text))
                })?;
            }
            is_inside &= !text.starts_with(b">>>>>>> theirs");
        }
        Ok(())
    }

    /// The marked-up text of the conflict at `path`, byte for byte.
    pub fn marked(&mut self, conflicts: &[Conflict], path: &VaultPath) -> Result {
        let is_there = |conflict: &&Conflict| {
            conflict.path == *path || conflict.theirs.as_ref().is_some_and(|it| it.path == *path)
        };
        let found = conflicts
            .iter()
            .filter(is_there)
            .max_by_key(|it| (it.marked.is_some(), it.path == *path));
        let problem = match found {
            Some(conflict) if self.is_json() => {
                return self.only_json(|json| json.conflict(conflict, false));
            }
            Some(Conflict { marked: Some(text), .. }) => return self.bytes(text),
            Some(conflict) => format!("has no lines to mark: {}", conflict.kind),
            None => "has no conflict".into(),
        };
        Err(Error::InvalidInput(format!("{path}: {problem}")).into())
    }
}

fn with_branch(json: Object, branch: Option<&str>) -> Object {
    branch.into_iter().fold(json, |json, branch| json.field("branch", branch))
}

fn describe(line: Line, label: &str, Conflict { path, kind, .. }: &Conflict) -> Line {
    line.styled(style::WARNING, label).path(path).plain(": ").name(style::PLAIN, kind.to_string())
}

fn outcome(settlement: &Settlement) -> &'static str {
    match (settlement.choice, settlement.is_mixed) {
        (Choice::Favoured(Side::Ours), true) => {
            "; kept our lines there, and took their other edits"
        }
        (Choice::Favoured(Side::Theirs), true) => {
            "; took their lines there, and kept our other edits"
        }
        (Choice::Favoured(Side::Ours) | Choice::Took(Side::Ours), _) => "; kept ours",
        (Choice::Favoured(Side::Theirs) | Choice::Took(Side::Theirs), _) => "; took theirs",
        _ => "; took the given bytes",
    }
}
