//! What each release wrote still opens, whole. Nothing in a `format-N` folder is ever changed.

use std::fs;
use std::path::Path;
use std::process::Command;

use tempfile::TempDir;
use vfs_core::backends::testing::postgres::Server;
use vfs_core::*;

use crate::transcript::{history, trees};

const FORMAT: &str = "promises/format-1";

fn unpack(name: &str) -> TempDir {
    let dir = tempfile::tempdir().unwrap();
    let mut tar = Command::new("tar");
    tar.args(["--no-same-owner", "-xzf", &format!("{FORMAT}/{name}.tar.gz"), "-C"]).arg(dir.path());
    assert!(tar.status().unwrap().success());
    dir
}

/// A text that exists is never updated.
fn assert_reads(text: String, name: &str) {
    let path = Path::new(FORMAT).join(name);
    match fs::read_to_string(&path) {
        Ok(expected) => assert_eq!(text, expected),
        Err(_) => snapshot_testing::assert_eq_or_update(text, path),
    }
}

/// Reads and searches all of it, and then uses it as its owner would.
fn assert_whole(vault: &Vault) -> Result<()> {
    let problems = || Ok::<_, Error>(vault.check(&CheckOptions::new().data(true))?.problems);
    assert_reads(trees(vault)?, "trees.txt");
    assert_eq!(problems()?, []);
    let hits = vault.search("creme tag:dinner meta.serves>=4")?.collect::<Result<Vec<_>>>()?;
    assert_eq!(
        Vec::from_iter(hits.iter().map(|hit| hit.entry.path.to_string())),
        ["/notes/menu.md"]
    );

    vault.write("/notes/menu.md", "Bread")?;
    vault.merge("draft", &MergeOptions::new())?;
    vault.prune(&PruneOptions::new().keep(1))?;
    vault.gc(&GcOptions::new())?;
    assert_eq!(vault.read_to_string("/notes/idea.md")?, "Not merged yet\n");
    assert_eq!(problems()?, []);
    Ok(())
}

fn assert_whole_with_history(dir: &Path) -> Result<()> {
    let vault = Vault::open(dir)?;
    assert_reads(history(&vault)?, "history.txt");
    assert_eq!(vault.setting("retention.keep")?.as_deref(), Some("10"));
    let retry = vault.with_request(Request::new("cron", 17)?);
    assert!(retry.write_with("/log", "once\n", &WriteOptions::new().append(true))?.repeated);
    assert_whole(&vault)
}

#[test]
fn a_vault_on_each_embedded_engine_and_codec_opens() -> Result<()> {
    for engine in backend_names().filter(|&engine| engine != "postgres") {
        let unpacked = unpack(engine);
        for codec in ["bincode", "msgpack", "cbor"] {
            println!("on {engine}, in {codec}");
            assert_whole_with_history(&unpacked.path().join(codec))?;
        }
    }
    Ok(())
}

#[test]
fn each_is_as_whole_after_an_upgrade_that_another_handle_makes() -> Result<()> {
    for engine in backend_names().filter(|&engine| engine != "postgres") {
        let unpacked = unpack(engine);
        for codec in ["bincode", "msgpack", "cbor"] {
            println!("on {engine}, in {codec}");
            let dir = unpacked.path().join(codec);
            let earlier = Vault::open(&dir)?;
            assert_eq!(earlier.view()?.stats()?.format, 1);
            let report = Vault::open(&dir)?.upgrade()?;
            assert_eq!((report.from, report.to, earlier.view()?.stats()?.format), (1, 2, 2));
            assert_reads(history(&earlier)?, "history.txt");
            assert_reads(trees(&earlier)?, "trees.txt");
            earlier.write("/after", "the upgrade")?;
            assert_eq!(earlier.check(&CheckOptions::new())?.problems, []);
        }
    }
    Ok(())
}

#[test]
fn a_shared_vault_opens() -> Result<()> {
    let Some(server) = Server::shared() else { return Ok(()) };
    let unpacked = unpack("postgres");
    let dump = server.put("format-1.sql", &fs::read(unpacked.path().join("dump.sql")).unwrap());
    server.sql(&format!("\\i {}", dump.display()));
    let url = server.new_url();
    let url = format!("{}=format1", url.rsplit_once('=').unwrap().0);
    let vault = VaultOptions::new().url(url).create(unpacked.path().join("vault"))?;
    assert_reads(history(&vault)?, "history.txt");
    assert_eq!(vault.setting("format")?.as_deref(), Some("1"));
    assert_whole(&vault)
}

#[test]
fn a_remote_is_cloned_and_takes_a_push_signed_with_an_old_key() -> Result<()> {
    let unpacked = unpack("remote");
    let at = |name| unpacked.path().join(name);
    let ann = Keyring::at(at("keys")).find("ann")?;
    let remote = at("remote.git").display().to_string();
    for (name, shallow) in [("shallow", true), ("whole", false)] {
        let options = CloneOptions::new().shallow(shallow).trust(ann.id());
        let (vault, report) = VaultOptions::new().clone_remote(&remote, at(name), &options)?;
        assert_eq!(report.log_snapshot, shallow);
        assert_eq!(vault.fetch_leases("origin")?[0].owner, ann.id());
        assert_whole(&vault)?;
    }
    assert!(Vault::open(at("whole"))?.push("origin", &ann, &SyncOptions::new())?.commits > 0);
    Ok(())
}

#[test]
fn a_registry_of_workspaces_and_a_marker_are_read() -> Result<()> {
    let unpacked = unpack("workspace");
    let project = unpacked.path().join("project");
    let vault = Vault::open(project.join(".vfs"))?;
    let [root] = &vault.workspaces()?[..] else { panic!("there is one workspace") };
    assert_eq!((&*root.name, &*root.branch, root.is_root), ("project", "main", true));
    assert_eq!(
        vault.read_to_string("/edited")?,
        "old
"
    );
    // Unpacked on another file system, it may be taken for the workspace, moved.
    match vault.workspace_at(&project) {
        Err(Error::WorkspaceMismatch { reason, .. }) => {
            assert!(reason.contains("`project`"), "{reason}")
        }
        found => assert_eq!(found?.map(|workspace| workspace.id()), Some(root.id)),
    }
    Ok(())
}
