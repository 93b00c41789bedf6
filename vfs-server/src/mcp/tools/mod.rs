//! The tools. Those of the reference filesystem server have its names and arguments.

mod change;
mod edit;
mod history;
mod list;
mod read;
mod search;
mod undo;

use super::tool::Tool;

pub(super) fn all() -> Vec<Tool> {
    [
        read::tools,
        list::tools,
        change::tools,
        edit::tools,
        search::tools,
        history::tools,
        undo::tools,
    ]
    .into_iter()
    .flat_map(|tools| tools())
    .collect()
}
