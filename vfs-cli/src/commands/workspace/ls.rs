//! `vfs workspace ls`

use vfs_core::workspace::State;

use super::json::WorkspaceFields;
use crate::context::Context;
use crate::failure::Result;
use crate::output::style;

/// Show the family tree of workspaces, each with its branch and directory
#[derive(clap::Args)]
#[command(after_help = "Example:\n  vfs workspace ls --all")]
pub struct Args {
    /// Also show those in the trash
    #[arg(short, long)]
    all: bool,
}

pub fn run(args: Args, cx: &mut Context) -> Result {
    let vault = cx.whole_vault(false)?;
    // Looking up the current workspace updates the registry if it has moved. If the lookup fails, as it
    // does in a copy of a workspace, the list is still printed.
    let current = cx.workspace_of(&vault).ok().flatten().map(|workspace| workspace.id());
    let mut shown = Vec::new();
    for info in vault.workspaces()?.into_iter().rev() {
        let has_child = shown
            .iter()
            .any(|other: &vfs_core::workspace::WorkspaceInfo| other.parent == Some(info.id));
        if args.all || info.state != State::Trashed || has_child {
            shown.push(info);
        }
    }
    shown.iter().rev().try_for_each(|info| {
        let is_current = current == Some(info.id);
        let remarks = [
            info.is_root.then_some("root"),
            is_current.then_some("current"),
            (info.state != State::Present).then_some(info.state.name()),
        ];
        let remarks = remarks.into_iter().flatten().collect::<Vec<_>>().join(", ");
        cx.out.item(
            |json| json.workspace_info(info).field("current", is_current),
            |line| {
                line.plain("  ".repeat(info.depth))
                    .column(style::STRONG, &info.name)
                    .column(style::SEQ, &info.branch)
                    .name(style::PLAIN, info.dir.as_os_str().as_encoded_bytes())
                    .maybe((!remarks.is_empty()).then_some(&remarks), |line, remarks| {
                        line.plain('\t').styled(style::FAINT, remarks)
                    })
            },
        )
    })
}
