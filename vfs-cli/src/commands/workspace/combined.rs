//! Reporting the files that a workspace and its branch had both changed.

use vfs_core::workspace::{Combined, Workspace};

use crate::failure::Result;
use crate::output::{Object, Output, style};

/// Runs a commit or an update. If it fails after it has overwritten an edit, says where the copy is.
pub(super) fn naming_copies<T>(
    out: &mut Output,
    workspace: &Workspace,
    run: impl FnOnce() -> vfs_core::Result<T>,
) -> vfs_core::Result<T> {
    let before = workspace.latest_copies();
    run().inspect_err(|_| {
        if let Some(dir) = workspace.latest_copies().filter(|dir| Some(dir) != before.as_ref()) {
            out.needed_note(format!("your edited files as they were are in {}", dir.display()));
        }
    })
}

/// With `--json` all of this is in the command's one object, so only the remarks are printed.
pub(super) fn print(out: &mut Output, combined: &Combined) -> Result {
    for saved in &combined.copies {
        out.needed_note(format!(
            "{}: your file as it was is in {}",
            saved.path,
            saved.copy.display()
        ));
    }
    if out.is_json() {
        out.warn_of_mixed_texts(&combined.settlements);
        return Ok(());
    }
    for path in &combined.merged {
        out.line(|line| line.styled(style::HUNK, "merged: ").path(path))?;
    }
    out.settlements(&combined.settlements, None)
}

pub(super) fn json(
    object: Object,
    Combined { merged, settlements, copies, .. }: &Combined,
) -> Object {
    let copies = copies.iter().map(|it| Object::new().path(&it.path).host_path("copy", &it.copy));
    object
        .objects("merged", merged.iter().map(|path| Object::new().path(path)))
        .objects("settlements", settlements.iter().map(|it| Object::new().settlement(it)))
        .objects("copies", copies)
}
