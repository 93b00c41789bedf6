//! `vfs workspace rm`, `restore` and `gc`

use vfs_core::workspace::WorkspaceInfo;
use vfs_core::{Error, GcOptions, Vault};

use crate::context::Context;
use crate::failure::Result;
use crate::output::{Output, style};

/// Move a workspace and its descendants to .trash beside each; their branches stay
#[derive(clap::Args)]
#[command(after_help = "Example:\n  vfs workspace rm fix-leak")]
pub struct Rm {
    /// The workspace's name, id or directory
    name: String,
    /// For a root: unregister it, and leave its directory and descendants where they are
    #[arg(long)]
    force: bool,
}

/// Bring a workspace back from the trash, with the descendants that went with it
#[derive(clap::Args)]
#[command(after_help = "Example:\n  vfs workspace restore fix-leak")]
pub struct Restore {
    /// The workspace's name or id
    name: String,
}

/// Delete removed workspaces for good, and forget vanished ones; `vfs gc` does this too
#[derive(clap::Args)]
#[command(after_help = "Example:\n  vfs workspace gc --dry-run")]
pub struct Gc {
    /// Only say what would be done
    #[arg(long)]
    dry_run: bool,
}

pub fn remove(args: Rm, cx: &mut Context) -> Result {
    let vault = open(cx)?;
    match vault.remove_workspace(&args.name) {
        Err(Error::IsRootWorkspace(_)) if args.force => {
            print(&mut cx.out, &[vault.unregister_workspace(&args.name)?], "Unregistered", "in")
        }
        removed => {
            let removed = removed?;
            if cx.out.is_terminal() {
                cx.out.note("the next `vfs gc` deletes that, with any uncommitted edits");
            }
            print(&mut cx.out, &removed, "Moved", "to")
        }
    }
}

pub fn restore(args: Restore, cx: &mut Context) -> Result {
    let restored = open(cx)?.restore_workspace(&args.name)?;
    print(&mut cx.out, &restored, "Restored", "to")
}

pub fn gc(args: Gc, cx: &mut Context) -> Result {
    let vault = open(cx)?;
    let [deleted, forgotten] = collect(&vault, &mut cx.out, args.dry_run)?;
    if !cx.out.is_json() {
        return Ok(());
    }
    cx.out.item(
        |json| {
            json.field("workspaces_deleted", deleted)
                .field("workspaces_forgotten", forgotten)
                .field("dry_run", args.dry_run)
        },
        |line| line,
    )
}

/// Names each workspace that goes, except in JSON. Returns how many were deleted and forgotten.
pub fn collect(vault: &Vault, out: &mut Output, dry_run: bool) -> Result<[usize; 2]> {
    let report = vault.gc_workspaces(&GcOptions::new().dry_run(dry_run))?;
    report.skipped.iter().for_each(|skipped| out.skipped(skipped));
    if !out.is_json() {
        print(out, &report.deleted, if dry_run { "Would delete" } else { "Deleted" }, "from")?;
        let verb = if dry_run { "Would forget" } else { "Forgot" };
        print(out, &report.forgotten, verb, "that vanished from")?;
    }
    Ok([report.deleted.len(), report.forgotten.len()])
}

fn open(cx: &mut Context) -> Result<Vault> {
    let vault = cx.whole_vault(false)?;
    // Looking notices if this one was moved. What is wrong with it matters only if it is named.
    let _ = Context::workspace_of(&vault);
    Ok(vault)
}

fn print(out: &mut Output, workspaces: &[WorkspaceInfo], verb: &str, preposition: &str) -> Result {
    workspaces.iter().try_for_each(|info| {
        out.item(
            |json| json.workspace_info(info),
            |line| {
                line.plain(format_args!("{verb} the workspace "))
                    .name(style::STRONG, &info.name)
                    .plain(format_args!(" {preposition} "))
                    .name(style::PLAIN, info.dir.as_os_str().as_encoded_bytes())
            },
        )
    })
}
