//! `vfs workspace create`

use std::path::PathBuf;

use vfs_core::workspace::{CreateOptions, Method};

use super::json::WorkspaceFields;
use crate::context::Context;
use crate::failure::Result;
use crate::output::{counted, style};

/// Start a branch and a directory for it, and print the directory
///
/// Inside a workspace it clones that one, uncommitted edits included. Outside one, or with another
/// --branch or with --at, it is filled from the vault.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  cd \"$(vfs workspace create fix-leak)\"
  vfs workspace create --into /scratch/agents --copy-all")]
pub struct Args {
    /// The name of the branch and of the directory [default: a readable one]
    name: Option<String>,
    /// Where it goes [default: .workspaces/<root's name> beside the root, else here]
    #[arg(long, value_name = "PARENT")]
    into: Option<PathBuf>,
    /// Also clone .git and the ignored files, such as a build's output
    #[arg(long)]
    copy_all: bool,
}

pub fn run(args: Args, cx: &mut Context) -> Result {
    let (vault, at) = cx.vault_and_point()?;
    let mut options = CreateOptions::new().copy_all(args.copy_all);
    options = args.name.into_iter().fold(options, CreateOptions::name);
    options = args.into.into_iter().fold(options, CreateOptions::parent_dir);
    options = at.into_iter().fold(options, CreateOptions::at);
    let created = match cx.workspace_of(&vault)? {
        Some(source) if source.vault().branch() == vault.branch() => source.fork(&options)?,
        _ => vault.create_workspace(&options)?,
    };
    created.skipped.iter().for_each(|skipped| cx.out.skipped(skipped));
    cx.out.special_files_left_out(&created.special_files);
    cx.out.access_changes(&created.access);
    let files = counted(created.files, "file");
    let (method, note) = match created.method {
        Method::Reflink => ("reflink", format!("cloned {files} by reflink")),
        Method::Copy => ("copy", format!("cloned {files} by a parallel copy")),
        _ => ("branch", format!("wrote {files} from the branch {}", vault.branch())),
    };
    cx.out.note(note);
    cx.out.receipt(created.receipt, |json| {
        json.workspace(&created.workspace)
            .field("method", method)
            .field("files", created.files)
            .field("skipped", created.skipped.len())
    })?;
    if cx.out.is_json() {
        return Ok(());
    }
    cx.out.line(|line| {
        line.name(style::PLAIN, created.workspace.dir().as_os_str().as_encoded_bytes())
    })
}
