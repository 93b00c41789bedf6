//! `vfs workspace rm`, `restore` and `gc`

use vfs_core::workspace::{GcReport, Uncommitted, Unsaved, WorkspaceInfo};
use vfs_core::{Error, GcOptions, Time, Vault};

use super::json::WorkspaceFields;
use crate::context::Context;
use crate::failure::Result;
use crate::output::{Object, Output, some_of, style};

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
///
/// One that has uncommitted files is kept for 30 days from the first time that they are named.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  vfs workspace gc --dry-run")]
pub struct Gc {
    /// Only say what would be done
    #[arg(long)]
    dry_run: bool,
    /// Also delete, now, those that have uncommitted files
    #[arg(long)]
    discard_uncommitted: bool,
}

pub fn remove(args: Rm, cx: &mut Context) -> Result {
    let vault = open(cx)?;
    match vault.remove_workspace(&args.name) {
        Err(Error::IsRootWorkspace(_)) if args.force => {
            print(&mut cx.out, &[vault.unregister_workspace(&args.name)?], "Unregistered", "in")
        }
        removed => {
            let removed = removed?;
            removed.iter().for_each(|info| warn_of_uncommitted(&vault, info, &mut cx.out));
            print(&mut cx.out, &removed, "Moved", "to")
        }
    }
}

fn warn_of_uncommitted(vault: &Vault, info: &WorkspaceInfo, out: &mut Output) {
    let name = &info.name;
    let Uncommitted { paths, ignored, .. } = match vault.uncommitted_in(info) {
        Ok(uncommitted) => uncommitted,
        Err(error) => {
            return out
                .warning(format!("the workspace {name} may have uncommitted files: {error}"));
        }
    };
    if !paths.is_empty() {
        out.warning(format!(
            "the workspace {name} has uncommitted files: {}. `vfs gc` keeps it for 30 days, and \
             `vfs workspace restore {name}` brings it back",
            some_of(&paths)
        ));
    }
    if !ignored.is_empty() {
        out.note(format!(
            "when `vfs gc` deletes the workspace {name}, what is ignored there goes too: {}",
            some_of(&ignored)
        ));
    }
}

pub fn restore(args: Restore, cx: &mut Context) -> Result {
    let vault = open(cx)?;
    let restored = vault.restore_workspace(&args.name)?;
    for WorkspaceInfo { branch, .. } in &restored {
        if let Err(Error::Unknown { .. }) = vault.on_branch(branch) {
            cx.out.hint(format!(
                "its branch is gone: to commit there, `vfs --branch main branch create {branch}`"
            ));
        }
    }
    print(&mut cx.out, &restored, "Restored", "to")
}

pub fn gc(args: Gc, cx: &mut Context) -> Result {
    let vault = open(cx)?;
    let options = GcOptions::new().discard_uncommitted(args.discard_uncommitted);
    let report = collect(&vault, &mut cx.out, options, args.dry_run)?;
    if !cx.out.is_json() {
        return Ok(());
    }
    cx.out.object(counts(Object::default(), &report).field("dry_run", args.dry_run))
}

/// Names each workspace that goes, except in JSON, and the uncommitted files of any.
pub fn collect(
    vault: &Vault,
    out: &mut Output,
    options: GcOptions,
    dry_run: bool,
) -> Result<GcReport> {
    let report = vault.gc_workspaces(&options.dry_run(dry_run))?;
    report.skipped.iter().for_each(|skipped| out.skipped(skipped));
    for Unsaved { workspace, paths, kept_until, .. } in &report.unsaved {
        let (name, id, paths) = (&workspace.name, workspace.id, some_of(paths));
        out.warning(match kept_until {
            Some(until) => format!(
                "the removed workspace {name} is kept until {}, since it has uncommitted files: \
                 {paths}. `vfs workspace restore {id}` brings it back, and \
                 `vfs workspace gc --discard-uncommitted` deletes it now",
                Time::new(until.seconds(), 0)
            ),
            None => format!(
                "the removed workspace {name} {} deleted with its uncommitted files: {paths}",
                if dry_run { "would be" } else { "was" }
            ),
        });
    }
    if !out.is_json() {
        print(out, &report.deleted, if dry_run { "Would delete" } else { "Deleted" }, "from")?;
        let verb = if dry_run { "Would forget" } else { "Forgot" };
        print(out, &report.forgotten, verb, "that vanished from")?;
    }
    Ok(report)
}

pub fn counts(json: Object, report: &GcReport) -> Object {
    let kept = report.unsaved.iter().filter(|unsaved| unsaved.kept_until.is_some());
    json.field("workspaces_deleted", report.deleted.len())
        .field("workspaces_forgotten", report.forgotten.len())
        .field("workspaces_kept", kept.count())
}

fn open(cx: &mut Context) -> Result<Vault> {
    let vault = cx.whole_vault(false)?;
    // Looking up the current workspace updates the registry if it has moved. An error there matters
    // only if the command names that workspace.
    let _ = cx.workspace_of(&vault);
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
