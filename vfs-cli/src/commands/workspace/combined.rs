//! Reporting the files that a workspace and its branch had both changed.

use vfs_core::workspace::Combined;

use crate::failure::Result;
use crate::output::{Object, Output, style};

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
