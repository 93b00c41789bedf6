//! What a script relies on: error codes, `-q` and `VFS_LOG`.

use serde_json::{Value, json};

use crate::sandbox::{Run, Sandbox};

/// The object on the last line of standard error, without its message.
#[track_caller]
fn error_of(run: &Run) -> Value {
    let mut line: Value = run.stderr.lines().last().unwrap().parse().unwrap();
    let message = line["error"].as_object_mut().unwrap().remove("message").unwrap();
    assert!(!message.as_str().unwrap().is_empty());
    line["error"].take()
}

#[test]
fn a_failure_ends_with_its_code() {
    let vfs = Sandbox::new();
    assert_eq!(error_of(vfs.run("ls --json").exits(2)), json!({"code": "not_a_vault"}));
    vfs.run("init").succeeds();
    vfs.write("dir/a", "1");
    for (line, error) in [
        ("cat --json absent", json!({"code": "not_found", "path": "/absent"})),
        ("--json mkdir dir", json!({"code": "already_exists", "path": "/dir"})),
        (
            "--json write dir/a --if-version 7",
            json!({"code": "version_mismatch", "path": "/dir/a"}),
        ),
        ("--json -q rm dir", json!({"code": "is_a_directory", "path": "/dir"})),
        ("--json import absent", json!({"code": "not_found", "host_path": "absent"})),
        ("--json --branch absent ls", json!({"code": "not_found"})),
        ("--json find (", json!({"code": "invalid_input"})),
        ("--json ls --no-such-flag", json!({"code": "invalid_input"})),
        ("--json tag", json!({"code": "invalid_input"})),
        ("--json --at 1 rm dir/a", json!({"code": "invalid_input"})),
    ] {
        assert_eq!(error_of(vfs.run(line).exits(2).shows("")), error, "{line}");
    }
    let run = vfs.shell("vfs --json cat \"$(printf 'caf\\351')\"");
    assert_eq!(error_of(&run)["path_base64"], "L2NhZuk=");
    assert!(!vfs.run("cat absent -- --json").stderr.contains('{'));

    let run = vfs.run("--json --vault postgres://ann:hunter2@db/files ls");
    assert_eq!(error_of(&run), json!({"code": "not_a_vault"}));
    assert!(!run.stderr.contains("hunter2"), "{}", run.stderr);
}

/// A vault whose branch `other` conflicts with `main` at `/a`.
fn with_a_conflict() -> Sandbox {
    let vfs = Sandbox::with_vault();
    vfs.write("a", "base");
    vfs.run("branch create other").prints("");
    vfs.write("a", "ours");
    vfs.feed("--branch other write a", "theirs").prints("");
    vfs
}

#[test]
fn so_does_a_conflict_but_not_a_search_that_finds_nothing() {
    let vfs = with_a_conflict();
    let merge = vfs.run("merge other --json");
    assert_eq!(error_of(merge.exits(1)), json!({"code": "conflict", "path": "/a"}));
    assert_eq!(merge.each("conflict"), json!(["both-edited"]));
    assert_eq!(vfs.run("search absent --json").exits(1).stderr, "");
}

#[test]
fn quiet_leaves_warnings_errors_and_what_was_asked_for_by_name() {
    let vfs = Sandbox::new();
    vfs.host_file("notes/a.txt", "leeks");
    // The first command creates the default vault, and without `-q` it would say so.
    for line in
        ["import notes", "export notes out", "search leeks", "find -0 leeks", "stat / notes"]
    {
        vfs.run(&format!("-q {line}")).prints("");
    }
    for line in ["check", "gc", "compact", "upgrade", "diff", "ls"] {
        vfs.run(&format!("{line} --quiet")).prints("");
    }
    vfs.run("-q cat notes/a.txt").prints("leeks");
    vfs.run("-q --json import notes").has(json!({"unchanged": 1}));
    vfs.run("-q search absent").exits(1).shows("");
    vfs.run("-q import notes --exclude typo").succeeds().shows("").says("warning: ");
    vfs.run("-q cat absent").fails("no such file");

    let merge = with_a_conflict().run("-q merge other");
    assert!(merge.exits(1).says("nothing was changed").text().starts_with("conflict: /a"));
}

#[test]
fn the_log_has_each_step_and_no_name_or_content() {
    let vfs = Sandbox::with_vault();
    vfs.host_file("notes/diary.txt", "confidential");
    let run =
        vfs.shell("export VFS_LOG=trace; vfs import notes -m private; vfs search confidential");
    run.succeeds()
        .says("commit{branch=\"main\" seq=1}")
        .says("phase{name=Storing items=1 bytes=12}")
        .says("lock_wait")
        .says("catch_up{contents=1}");
    for secret in ["diary", "confidential", "private"] {
        assert!(!run.stderr.contains(secret), "{}", run.stderr);
    }
    let run = vfs.shell("VFS_LOG=vfs::lock=debug vfs mkdir a");
    assert!(!run.says("lock_wait").stderr.contains("commit"), "{}", run.stderr);
    vfs.shell("VFS_LOG=verbose vfs mkdir b").succeeds().says("warning: VFS_LOG is ignored");
}

#[cfg(all(feature = "sync", feature = "mount"))]
#[test]
fn the_log_follows_a_sync_and_a_mount() {
    let vfs = Sandbox::with_vault();
    vfs.write("diary.txt", "confidential");
    let run = vfs.shell("git init -q --bare r.git; export VFS_LOG=debug; vfs push r.git; vfs pull");
    run.succeeds().says("push{remote=\"origin\"}:send").says("pull{remote=\"origin\"}:fetch");

    if vfs.shell("test -w /dev/fuse && echo yes").text().is_empty() {
        return vfs_backends::testing::skip("FUSE cannot be used on this machine");
    }
    let run = vfs.shell(
        "VFS_LOG=trace vfs daemon start --foreground &
         trap 'vfs daemon stop --force' EXIT
         until vfs -q daemon status; do sleep 0.05; done
         vfs mount mnt; cp mnt/diary.txt mnt/diary.bak",
    );
    run.succeeds().says("call{name=\"write\" inode=").says("commit_closed_files:commit");
    assert!(!run.stderr.contains("diary") && !run.stderr.contains("confidential"));
}
