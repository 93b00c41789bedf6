//! `source`, `status` and `backup`, and the host's paths as arguments.

use serde_json::json;

use crate::sandbox::{Sandbox, engines, new_store_on};

fn with_source() -> Sandbox {
    let vfs = Sandbox::with_vault();
    vfs.host_file("papers/tax/2025.txt", "return");
    vfs.host_file("papers/lease.txt", "lease");
    vfs.shell("vfs source add papers /docs && vfs backup").succeeds();
    vfs
}

#[test]
fn the_exit_status_tells_done_partly_done_and_failed_apart() {
    let vfs = with_source();
    vfs.run("-q backup").prints("");
    vfs.host_file("photos/cat.jpg", "cat");
    std::os::unix::net::UnixListener::bind(vfs.path("photos/socket")).unwrap();
    vfs.shell("vfs -q source add photos && vfs -q backup").prints("");

    vfs.shell("mv photos away; mkdir photos; echo more >>papers/lease.txt").succeeds();
    vfs.run("-q backup").exits(3).says("photos").says("its copy in /photos stays");
    vfs.run("cat /docs/lease.txt").prints("leasemore\n");
    vfs.shell("rm -r papers away photos; mkdir photos").succeeds();
    vfs.run("backup").fails("is empty now").says("papers is missing").says("--force");
    vfs.run("--json backup").exits(2).says(r#""code":"doubtful""#);
    vfs.run("status").exits(3).says("is missing");
    vfs.run("find type:file").prints("/docs/lease.txt\n/docs/tax/2025.txt\n/photos/cat.jpg\n");
}

#[test]
#[cfg(feature = "sync")]
fn a_backup_is_pushed_and_status_knows_which_remote_lacks_it() {
    let vfs = with_source();
    vfs.shell("for r in a b; do git init -q --bare $r.git; vfs push $r.git --name $r; done")
        .succeeds();
    vfs.shell("echo more >>papers/lease.txt; mv b.git unplugged").succeeds();
    vfs.run("backup").exits(3).says("the push to b");
    let status = vfs.run("--json status").objects().remove(0);
    let seqs = [&status["backup_seq"], &status["pushed"][0]["seq"], &status["pushed"][1]["seq"]];
    assert_eq!(seqs, [&json!(2), &json!(2), &json!(1)]);
    assert!(vfs.run("status").text().contains("to b, which lacks the last backup"));

    // The next night makes up for it, though nothing has changed.
    vfs.shell("mv unplugged b.git; vfs -q backup; vfs -q clone b.git copy").succeeds();
    vfs.run("--vault copy cat /docs/lease.txt").prints("leasemore\n");
    assert!(!vfs.run("status").text().contains("lacks"));
    vfs.run("tag add /docs/lease.txt late").succeeds();
    assert!(vfs.run("status").text().contains("to a, which lacks later commits"));
    assert!(vfs.run("--json stats").objects()[0]["mirror_bytes"].as_u64() > Some(0));
    vfs.run("backup --remote c").fails("remote");
}

#[test]
fn a_name_that_another_file_has_taken_since_the_backup_is_not_tagged_or_purged() {
    let vfs = with_source();
    vfs.shell("echo more >>papers/lease.txt; vfs tag add papers/lease.txt edited").succeeds();
    vfs.shell("mv papers/tax/2025.txt papers/old.txt; echo passport >papers/tax/2025.txt")
        .succeeds();
    for line in ["tag add @ id", "meta set @ kind id", "purge @ --yes"] {
        vfs.run(&line.replace('@', "papers/tax/2025.txt")).fails("run `vfs backup` first");
    }
    vfs.run("tag add papers/old.txt tax").fails("not backed up yet");
    vfs.shell("vfs tag add /docs/tax/2025.txt tax; vfs backup").succeeds();
    vfs.shell("vfs tag add papers/tax/2025.txt id; vfs find tag:tax; vfs find tag:id")
        .prints("/docs/old.txt\n/docs/tax/2025.txt\n");
}

#[test]
fn a_file_comes_back_by_its_present_name_and_a_restore_names_the_way_to_the_disk() {
    let vfs = with_source();
    vfs.shell("mv papers/tax papers/old; echo more >>papers/old/2025.txt; vfs backup").succeeds();
    vfs.run("export papers/old/2025.txt then --at 1").succeeds().says("was /docs/tax/2025.txt");
    vfs.shell("cat then").prints("return");
    vfs.run("restore papers/old/2025.txt --version 1").succeeds().says("`vfs export` writes");
    vfs.shell("rm papers/lease.txt; vfs backup").succeeds();
    vfs.run("export papers/lease.txt out").fails("--version");
    vfs.run("trash restore papers/lease.txt").succeeds().says("only the vault has changed");
}

#[test]
fn a_backup_says_when_the_calendar_empties_the_trash_of_what_it_has_just_removed() {
    let vfs = with_source();
    let come_and_go = "seq 9 >papers/brief; vfs -q backup; rm papers/brief; vfs -q backup";
    vfs.run("config set retention.keep_yearly 1").succeeds();
    vfs.shell(come_and_go).succeeds().says("taken /docs/brief out of the trash");
    vfs.run("config set retention.older_than 7d").succeeds();
    assert_eq!(vfs.shell(come_and_go).succeeds().stderr, "");
    assert!(vfs.run("trash ls").text().contains("/docs/brief"));
}

#[test]
fn an_exclude_means_the_same_from_any_directory() {
    let vfs = Sandbox::with_vault();
    for name in ["home/a", "home/private/b", "home/sub/private/c", "home/d.log"] {
        vfs.host_file(name, "");
    }
    let script =
        "echo none >list; vfs -q source add home --exclude home/private --exclude-from list
        echo '*.log' >list; cd home/sub; vfs -q backup; vfs find type:file";
    vfs.shell(script).prints("/home/a\n/home/sub/private/c\n");
}

#[test]
fn a_host_path_in_a_source_means_its_entry() {
    let vfs = with_source();
    vfs.shell(
        "vfs tag add \"$PWD/papers/lease.txt\" home; cd papers/tax; vfs tag add 2025.txt tax",
    )
    .prints("");
    vfs.shell("cd papers/tax; vfs tag ls ../lease.txt; vfs ls .; vfs find tag:tax")
        .prints("home\n2025.txt\n/docs/tax/2025.txt\n");
    // A file that is gone from the host and from the vault's head is the one that people look for.
    vfs.shell("cd papers; rm lease.txt; vfs -q backup 2>/dev/null; vfs cat lease.txt --at 1; vfs -q log lease.txt")
        .prints("lease");
    // What the vault has under the typed path comes first.
    vfs.write("/tax/2025.txt", "the vault's own");
    vfs.shell("cd papers; vfs cat tax/2025.txt ./tax/2025.txt").prints("the vault's ownreturn");
    vfs.shell("cd papers/tax; vfs cp 2025.txt copy; echo | vfs write new; vfs stat -q /docs/tax/copy /new").prints("");
    vfs.shell("vfs rm /tax/2025.txt; cd papers; vfs cat tax/2025.txt").prints("return");
    vfs.host_file("other/f", "on a branch");
    vfs.shell("vfs -q branch create b; vfs -q --branch b source add other; vfs -q --branch b backup; vfs cat other/f")
        .prints("on a branch");
    vfs.run("rm other/f /new").fails("--branch");
    vfs.run("cat ../elsewhere").exits(2).says("..");
}

#[test]
#[cfg(feature = "workspaces")]
fn a_host_path_in_a_workspace_means_its_entry_on_that_branch() {
    let vfs = Sandbox::with_vault();
    vfs.host_file("project/src/a.c", "code");
    vfs.run("workspace init project --branch work").succeeds();
    vfs.shell(
        "vfs tag add project/src/a.c hot; cd project/src; vfs tag ls a.c; vfs cat ../src/a.c",
    )
    .prints("hot\ncode");
    // A script that writes a new path from inside a workspace still gets that path.
    vfs.shell("cd project/src; vfs write a.c <a.c; vfs cat /a.c").prints("code");
}

/// Starts `backup --watch` and defines `await TEXT PATH`, which waits until the vault has that text.
const WATCH: &str = r#"vfs backup --watch >log 2>&1 &
    trap "kill $!" EXIT
    await() {
        for _ in $(seq 600); do [ "$(vfs cat "$2" 2>&1)" = "$1" ] && return; sleep 0.2; done
        cat log; return 1
    }"#;

#[test]
fn a_watcher_lets_other_commands_in_on_every_engine() {
    std::thread::scope(|scope| {
        for engine in engines() {
            scope.spawn(move || {
                let vfs = Sandbox::new();
                vfs.host_file("d/a", "one");
                vfs.run(&format!("init --backend {}", new_store_on(engine))).succeeds();
                let script = format!(
                    "vfs -q source add d; {WATCH}
                    await one /d/a; vfs tag add d/a kept; mv d/a d/b; await one /d/b; vfs tag ls /d/b"
                );
                vfs.shell(&script).prints("kept\n");
            });
        }
    });
}

#[test]
fn a_source_with_too_many_folders_to_watch_is_scanned() {
    let vfs = Sandbox::with_vault();
    let limited =
        "unshare --map-root-user sh -ec 'echo 2 >/proc/sys/user/max_inotify_watches; sh -e script'";
    vfs.host_file("script", "echo works");
    if vfs.shell(limited).text() != "works\n" {
        return vfs_backends::testing::skip("this machine allows no user namespace");
    }
    vfs.host_file("d/1/2/3/a", "one");
    let script = format!(
        "vfs -q source add d; {WATCH}\nawait one /d/1/2/3/a; echo two >d/1/2/3/a; await two /d/1/2/3/a; cat log"
    );
    vfs.host_file("script", script);
    let log = vfs.shell(limited).succeeds().text().to_owned();
    assert_eq!(log.matches("max_user_watches").count(), 1, "{log}");
}
