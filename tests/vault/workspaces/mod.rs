//! Workspaces: keeping a directory and its branch in step as each of them changes.

mod commits;
mod merges;
mod model;
mod updates;

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use vfs_core::workspace::{CommitOptions, CommitReport, Workspace};
use vfs_core::*;

use crate::fixture::{Scratch, put};

/// Creates a root workspace on `main`. Each file in it has its own path as its content.
fn root(scratch: &Scratch, paths: &[&str]) -> Workspace {
    let dir = scratch.host("project");
    fs::create_dir(&dir).unwrap();
    paths.iter().for_each(|path| put(&dir.join(path), path));
    scratch.init_workspace(dir, &workspace::InitOptions::new()).unwrap().0
}

/// Runs a test on the default engine only, for behaviour that does not depend on the engine.
fn on_one_engine(test: impl Fn(&Scratch) -> Result<()>) {
    let scratch = Scratch::new(&VaultOptions::new());
    test(&scratch).unwrap();
    crate::fixture::assert_sound(&scratch);
}

fn commit(workspace: &Workspace) -> CommitReport {
    workspace.commit(&CommitOptions::new()).unwrap()
}

/// A line for each change, such as `Renamed /a /b`.
fn status(workspace: &Workspace) -> Vec<String> {
    let status = workspace.status().unwrap();
    assert_eq!(status.skipped, []);
    let line = |change: workspace::Change| {
        let from = change.from.map_or(String::new(), |from| format!("{from} "));
        let conflict = change.conflict.map_or(String::new(), |it| format!(" {}", it.name()));
        format!("{:?} {from}{}{conflict}", change.kind, change.path)
    };
    status.changes.into_iter().map(line).collect()
}

fn mv(workspace: &Workspace, from: &str, to: &str) {
    fs::rename(workspace.dir().join(from), workspace.dir().join(to)).unwrap();
}

fn text(workspace: &Workspace, path: &str) -> String {
    fs::read_to_string(workspace.dir().join(path)).unwrap()
}

type Contents = BTreeMap<String, (Kind, u32, Vec<u8>)>;

fn on_disk(top: &Path) -> Contents {
    let (mut contents, mut dirs) = (Contents::new(), vec![top.to_owned()]);
    while let Some(dir) = dirs.pop() {
        for path in fs::read_dir(dir).unwrap().map(|entry| entry.unwrap().path()) {
            let found = path.symlink_metadata().unwrap();
            let (kind, bytes) = match fs::read_link(&path) {
                Ok(target) => (Kind::Symlink, target.into_os_string().into_encoded_bytes()),
                Err(_) if found.is_dir() => (Kind::Directory, Vec::new()),
                Err(_) => (Kind::File, fs::read(&path).unwrap()),
            };
            let name = format!("/{}", path.strip_prefix(top).unwrap().display());
            contents.insert(name, (kind, found.permissions().mode() & 0o7777, bytes));
            dirs.extend(found.is_dir().then_some(path));
        }
    }
    contents
        .retain(|path, _| path != "/.vfs-workspace" && !path.starts_with("/.vfs-workspace.saved"));
    contents
}

fn on_branch(vault: &Vault) -> Contents {
    let view = vault.view().unwrap();
    let describe = |Entry { path, kind, mode, .. }| {
        let bytes = view.read(&path).or_else(|_| view.read_link(&path)).unwrap_or_default();
        (path.to_string(), (kind, mode, bytes))
    };
    view.walk("/").unwrap().skip(1).map(Result::unwrap).map(describe).collect()
}
