//! What an encrypted vault writes, and what it leaves on the disk and in a database.

use std::collections::BTreeSet;
use std::fs;
use std::os::unix::process::CommandExt;
use std::path::Path;

use memchr::memmem;
use rustix::process::{Pid, Signal, kill_process_group};
use vfs_core::ContentHash;

use crate::kills::kill_throughout;
use crate::served::{Served, eventually, has_fuse};
use crate::site::{Run, Site, can_kill_at_calls, engines};
use crate::tree::{Tree, noise};

const WORDS: [&str; 21] = [
    "folder",
    "content",
    "name",
    "page",
    "large",
    "target",
    "actor",
    "tag",
    "key",
    "value",
    "piped",
    "message",
    "task",
    "field",
    "branch",
    "snapshot",
    "edit",
    "committed",
    "pulled",
    "spare",
    "mounted",
];

/// The words as they are written and as the index has them, plain hashes, and parts of the large file.
fn needles() -> Vec<Vec<u8>> {
    let words = WORDS.iter().flat_map(|word| [format!("Zq{word}"), format!("zq{word}")]);
    let large = noise(1, 600_000);
    let hashes = [&b"Zqcontent of a letter\n"[..], &large].map(ContentHash::of);
    let mut needles = Vec::from_iter(words.filter(|it| it.len() > 5).map(String::into_bytes));
    needles.extend(hashes.iter().map(|hash| hash.as_bytes()[..8].to_vec()));
    needles.extend(hashes.iter().map(|hash| hash.to_string()[..16].into()));
    needles.extend(large.chunks(100_000).map(|part| part[..16].to_vec()));
    needles
}

fn hex(bytes: &[u8], prefix: &str) -> String {
    bytes.iter().map(|byte| format!("{prefix}{byte:02x}")).collect()
}

/// `file: needle` for each needle in the names and bytes at or below `path`.
fn found_in(path: &Path) -> BTreeSet<String> {
    let name = path.file_name().unwrap().as_encoded_bytes();
    let bytes = [name, &fs::read(path).unwrap_or_default()].concat();
    let found = needles().into_iter().filter(|needle| memmem::find(&bytes, needle).is_some());
    let below = fs::read_dir(path).into_iter().flatten();
    found
        .map(|needle| format!("{}: {}", path.display(), needle.escape_ascii()))
        .chain(below.flat_map(|entry| found_in(&entry.unwrap().path())))
        .collect()
}

#[track_caller]
fn assert_hidden(site: &Site) {
    for dir in ["disk", "tmp", "far"] {
        assert_eq!(found_in(&site.path(dir)), BTreeSet::new());
    }
}

/// Runs `encryption.sh`, and returns the needles in anything that it wrote to the vault, the temporary
/// directory or a remote, however briefly. That is all that a kill could leave.
fn written_by_script(site: &Site, extent: &str) -> BTreeSet<String> {
    fs::write(site.path("large"), noise(1, 600_000)).unwrap();
    let program = Path::new(env!("CARGO_BIN_EXE_vfs")).parent().unwrap();
    let script = format!("PATH=$BIN:$PATH\n{}", include_str!("encryption.sh"));
    let mut strace = site.host_command("strace");
    strace.args(["-f", "--seccomp-bpf", "-y", "-xx", "-s", "2000000", "-o", "trace", "-e"]);
    strace.args(["trace=write,writev,pwrite64,pwritev", "sh", "-exc", &script, "sh", extent]);
    Run::of(strace.env("BIN", program)).exits(0);

    let places = ["disk/", "tmp/", "far/"]
        .map(|dir| format!("<{}", hex(site.path(dir).as_os_str().as_encoded_bytes(), "\\x")));
    let trace = fs::read_to_string(site.path("trace")).unwrap();
    let writes =
        Vec::from_iter(trace.lines().filter(|line| {
            places.iter().any(|place| line.split(',').next().unwrap().contains(place))
        }));
    let is_written = |needle: &&Vec<u8>| {
        let needle = hex(needle, "\\x");
        writes.iter().any(|line| memmem::find(line.as_bytes(), needle.as_bytes()).is_some())
    };
    needles().iter().filter(is_written).map(|it| it.escape_ascii().to_string()).collect()
}

#[test]
fn no_feature_writes_plaintext() {
    if can_kill_at_calls() {
        let site = Site::encrypted("sqlite");
        site.shell("mkdir far");
        site.ok("init disk/vault --encrypt --contents far/packs");
        assert_eq!(written_by_script(&site, "all"), BTreeSet::new());
        assert_hidden(&site);
        let objects = "git -C far/remote.git cat-file --batch-all-objects --batch >tmp/objects";
        site.shell(objects);
        assert_hidden(&site);
    }
}

#[test]
fn no_engine_gets_plaintext() {
    for engine in engines().filter(|_| can_kill_at_calls()) {
        let site = Site::encrypted(engine);
        site.init();
        assert_eq!(written_by_script(&site, "some"), BTreeSet::new());
        assert_hidden(&site);
    }
}

#[test]
fn a_plain_vault_shows_what_the_other_tests_look_for_and_stops_once_it_is_encrypted() {
    if can_kill_at_calls() {
        let site = Site::encrypted("sqlite");
        site.ok("init disk/vault");
        let written = written_by_script(&site, "some");
        assert!(written.contains("Zqbranch") && written.len() > 25, "{written:?}");
        assert!(found_in(&site.vault).len() > 25);
        let before = site.ok("find --json");
        site.run("migrate --encrypt").exits(0).says("still in the clear");
        assert_hidden(&site);
        assert_eq!(site.ok("find --json"), before);
        site.ok("check --data");
        assert!(site.ok("source ls").contains("src") && site.ok("workspace ls").contains("work"));
    }
}

#[cfg(feature = "postgres")]
#[test]
fn a_database_gets_no_plaintext_and_a_second_machine_needs_only_the_passphrase() {
    use vfs_backends::testing::postgres::Server;

    let Some(server) = Server::shared().filter(|_| can_kill_at_calls()) else { return };
    let (site, url) = (Site::encrypted("postgres"), server.new_url());
    site.ok(&format!("init disk/vault --encrypt --backend postgres --url {url}"));
    assert_eq!(written_by_script(&site, "some"), BTreeSet::new());
    let dump = server.dump(&url);
    assert!(dump.len() > 1_200_000);
    for needle in needles() {
        assert!(!dump.contains(&hex(&needle, "")), "{}", needle.escape_ascii());
    }
    site.ok(&format!("init disk/second --backend postgres --url {url}"));
    assert_eq!(site.ok("--vault disk/second search -l Zqedit"), "/src/Zqfolder/Zqname.txt\n");
    assert_hidden(&site);
}

#[test]
fn the_daemon_lends_its_key_and_a_killed_mount_leaves_no_plaintext() {
    for engine in engines().filter(|it| ["sqlite", "sled"].contains(it) && has_fuse()) {
        let site = Site::encrypted(engine);
        site.init();
        fs::write(site.path("large"), noise(1, 600_000)).unwrap();
        let site = Served::new(&site);
        site.ok("mount mnt");
        let found = site.sh("unset VFS_PASSWORD
            echo Zqmounted >mnt/Zqname; cp large mnt/Zqlarge; sync mnt/*; vfs search -l Zqmounted");
        assert_eq!(found, "/Zqname\n");
        site.try_sh("unset VFS_PASSWORD; vfs key ls").exits(2).says("passphrase");
        site.run("migrate --decrypt").exits(2).says("daemon");
        site.kill();
        assert_hidden(&site);
        site.try_sh("unset VFS_PASSWORD; vfs --json ls").exits(2).says("wrong_key");
        assert_eq!(site.ok("cat Zqname"), "Zqmounted\n");
    }
}

#[test]
fn a_killed_migration_leaves_a_whole_vault_and_then_no_plaintext() {
    let site = Site::encrypted("sqlite");
    site.ok("init disk/vault");
    let tree = Tree::texts("Zqfolder", 1, 0..200).with("Zqlarge", noise(1, 600_000));
    site.source(&tree);
    site.shell("mv src Zqtarget");
    site.ok("import Zqtarget /");
    kill_throughout(&site, "migrate --encrypt", || {
        assert_eq!(site.verified(), tree);
        if !site.ok("stats --json").contains("\"encrypted\":true") {
            site.ok("migrate --encrypt");
        }
        site.ok("gc");
        assert_hidden(&site);
    });
}

#[test]
fn the_mirror_of_a_plain_remote_does_not_outlast_a_killed_push() {
    let site = Site::encrypted("sqlite");
    site.init();
    site.feed("write Zqlarge", noise(1, 600_000)).exits(0);
    // The remote's hook waits, so the mirror is full when the push is killed.
    site.shell(
        "git init -q --bare plain.git; hook=plain.git/hooks/pre-receive
         printf '#!/bin/sh\\ntouch ../reached; sleep 200\\n' >$hook; chmod +x $hook",
    );
    site.ok("remote add plain plain.git");
    let mut push = site.command("push plain").process_group(0).spawn().unwrap();
    eventually(|| site.path("reached").exists());
    kill_process_group(Pid::from_child(&push), Signal::KILL).unwrap();
    push.wait().unwrap();
    let mirrors = || site.shell("ls disk/vault/mirrors");
    assert!(mirrors().contains(".plain"));
    eventually(|| site.ok("ls") == "Zqlarge\n" && mirrors() == "lock\n");
    assert_hidden(&site);
}
