//! `vfs workspace init`

use std::path::PathBuf;

use vfs_core::workspace::InitOptions;

use super::commit;
use super::json::WorkspaceFields;
use crate::context::Context;
use crate::failure::Result;
use crate::output::style;

/// Import a directory into the root of a branch, and register it as a root workspace
///
/// What a .gitignore matches stays out. A --branch that does not exist is created, empty. On a
/// workspace that has lost its marker, this only puts the marker back: name its vault with --vault.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  vfs workspace init ~/src/parser
  vfs workspace init ~/src/website --branch website")]
pub struct Args {
    /// The directory on this machine
    dir: PathBuf,
}

pub fn run(args: Args, cx: &mut Context) -> Result {
    // A directory that is not there is no reason to create the default vault.
    let main = cx.whole_vault(args.dir.is_dir())?;
    let options = cx.globals.branch.iter().fold(InitOptions::new(), InitOptions::branch);
    let (workspace, report) = main.init_workspace(&args.dir, &options)?;
    let is_adopted = report.is_none();
    let report = report.unwrap_or_default();
    if cx.out.is_terminal() && workspace.dir().join(".git").is_dir() {
        cx.out.hint("add `.vfs*` to .git/info/exclude, to keep the vault's files out of git");
    }
    commit::remark(&mut cx.out, report.behind, &report.skipped);
    cx.out.access_changes(&report.access);
    cx.out.summary(
        report.receipt,
        |json| commit::json(json.workspace(&workspace), &report),
        |line| {
            let line = line
                .name(style::STRONG, workspace.dir().as_os_str().as_encoded_bytes())
                .plain(if is_adopted {
                    " is again the workspace of "
                } else {
                    " is now the root workspace of "
                })
                .name(style::PLAIN, workspace.vault().branch());
            if is_adopted { line } else { commit::counts(line.plain(": "), &report) }
        },
    )
}
