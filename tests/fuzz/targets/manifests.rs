//! Edits to a workspace's manifest, with a correct checksum: `status` returns.
#![no_main]

use std::fs;
use std::path::PathBuf;
use std::sync::LazyLock;

use tempfile::TempDir;
use vfs_core::VaultOptions;
use vfs_core::workspace::{InitOptions, Workspace};

const MAGIC: &[u8] = b"vfs manifest 1\n";

struct Fixture {
    workspace: Workspace,
    manifest: PathBuf,
    /// The manifest as it was written, between its magic and its checksum.
    body: Vec<u8>,
    _dir: TempDir,
}

static FIXTURE: LazyLock<Fixture> = LazyLock::new(|| {
    let dir = tempfile::tempdir().unwrap();
    let (project, home) = (dir.path().join("project"), dir.path().join("vault"));
    fs::create_dir_all(project.join("d")).unwrap();
    fs::write(project.join("d/a"), "one").unwrap();
    std::os::unix::fs::symlink("d/a", project.join("link")).unwrap();
    let vault = VaultOptions::new().backend("lmdb").create(&home).unwrap();
    let (workspace, _) = vault.init_workspace(&project, &InitOptions::new()).unwrap();
    vault.write("incoming", "two").unwrap();
    let manifest = home.join(format!("workspaces/{}.manifest", workspace.id()));
    let saved = fs::read(&manifest).unwrap();
    let body = saved[MAGIC.len()..saved.len() - 4].to_vec();
    Fixture { workspace, manifest, body, _dir: dir }
});

libfuzzer_sys::fuzz_target!(|edits: Vec<(u16, u8, Vec<u8>)>| {
    let mut body = FIXTURE.body.clone();
    for (at, removed, inserted) in edits {
        let start = usize::from(at) % (body.len() + 1);
        body.splice(start..body.len().min(start + usize::from(removed)), inserted);
    }
    let checksum = crc32fast::hash(&body).to_be_bytes();
    fs::write(&FIXTURE.manifest, [MAGIC, &body, &checksum].concat()).unwrap();
    drop(FIXTURE.workspace.status());
});
