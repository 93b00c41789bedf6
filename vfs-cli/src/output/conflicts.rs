//! The conflicts of a merge, on its own or in a pull.

use vfs_core::Conflict;

use super::{Output, style};
use crate::failure::Result;

impl Output {
    /// `branch` is for a command that merges several.
    pub fn conflicts(
        &mut self,
        conflicts: &[Conflict],
        settled: bool,
        branch: Option<&str>,
    ) -> Result {
        conflicts.iter().try_for_each(|conflict @ Conflict { path, kind, .. }| {
            self.problem(
                |json| {
                    let json = json.conflict(conflict, settled);
                    branch.into_iter().fold(json, |json, branch| json.field("branch", branch))
                },
                |line| {
                    line.styled(style::WARNING, if settled { "settled: " } else { "conflict: " })
                        .path(path)
                        .plain(": ")
                        .name(style::PLAIN, kind.to_string())
                },
            )
        })
    }
}
