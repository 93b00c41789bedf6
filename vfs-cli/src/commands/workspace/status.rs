//! `vfs workspace status`

use vfs_core::{ChangeKind, ConflictKind};

use super::commit;
use crate::context::Context;
use crate::failure::Result;
use crate::output::style;

/// List what is uncommitted: added, modified, deleted or renamed
///
/// It reads only the files whose size or times have changed. A clean workspace prints nothing.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  vfs workspace status")]
pub struct Args {}

pub fn run(_: Args, cx: &mut Context) -> Result {
    let status = cx.workspace()?.status()?;
    commit::remark(&mut cx.out, status.behind, &status.skipped);
    if status.changes.is_empty() && cx.out.is_terminal() {
        cx.out.note("nothing is uncommitted");
    }
    status.changes.iter().try_for_each(|change| {
        let (colour, letter) = match change.kind {
            ChangeKind::Added => (style::ADDED, "A"),
            ChangeKind::Removed => (style::REMOVED, "D"),
            ChangeKind::Renamed => (style::HUNK, "R"),
            _ => (style::SEQ, "M"),
        };
        cx.out.item(
            |json| {
                let json = json.path(&change.path).field("change", change.kind.name());
                let json = change
                    .from
                    .iter()
                    .fold(json, |json, from| json.bytes("old_path", from.as_bytes()));
                json.field("kind", change.entry_kind.name())
                    .field("conflict", change.conflict.as_ref().map(ConflictKind::name))
            },
            |line| {
                let line = line.column(colour, letter).maybe(change.from.as_ref(), |line, from| {
                    line.column(style::PLAIN, from.as_bytes())
                });
                match &change.conflict {
                    Some(conflict) => line
                        .column(style::PLAIN, change.path.as_bytes())
                        .styled(style::WARNING, format_args!("conflict: {conflict}")),
                    None => line.path(&change.path),
                }
            },
        )
    })
}
