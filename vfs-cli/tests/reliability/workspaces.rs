//! Workspace commands that race, are killed, fill the disk, or meet inaccessible directories.

use std::os::unix::process::ExitStatusExt;
use std::thread;

use crate::machine::on_a_small_disk;
use crate::site::{Run, Site, on_every_engine};

/// Runs a script that has `vfs` as a function.
fn script(site: &Site, text: &str) -> Run {
    let vfs = site.command("").get_program().to_str().unwrap().to_owned();
    let text = format!("vfs() {{ '{vfs}' \"$@\"; }}; {text}");
    Run::of(site.host_command("sh").args(["-ec", &text]))
}

#[track_caller]
fn ok(site: &Site, text: &str) -> String {
    script(site, text).exits(0).text()
}

fn with_root(site: &Site) {
    site.init();
    ok(
        site,
        "mkdir -p project/dir; echo a >project/a; echo b >project/dir/b; vfs workspace init project",
    );
}

#[test]
fn eight_processes_create_commit_and_remove_at_once() {
    on_every_engine(|site| {
        with_root(site);
        site.ok("config set lock_timeout 5min");
        thread::scope(|scope| {
            for number in 0..8 {
                let text = format!(
                    "cd project; dir=$(vfs workspace create w{number}); cd $dir; echo {number} >mine
                    vfs workspace commit; echo draft >draft; cd ../..; vfs workspace rm w{number}"
                );
                scope.spawn(move || ok(site, &text));
            }
        });
        assert_eq!(
            ok(site, "cat .workspaces/project/.trash/*/draft | wc -l; ls .workspaces/project"),
            "8\n"
        );
        let committed = ok(site, "for n in $(seq 0 7); do vfs cat mine --branch w$n; done | xargs");
        assert_eq!(committed, "0 1 2 3 4 5 6 7\n");
        ok(site, "vfs gc & vfs gc; wait $!");
        assert_eq!(ok(site, "cat .workspaces/project/.trash/*/draft | wc -l"), "8\n");
        let discard = "vfs workspace gc --discard-uncommitted";
        ok(site, &format!("{discard} & {discard}; wait $!; vfs check --data"));
        assert_eq!(ok(site, "vfs workspace ls --all | wc -l; ls -A .workspaces/project"), "1\n");
    });
}

/// Runs `vfs workspace LINE` in `dir` repeatedly, and kills it before each system call that changes
/// a directory entry, in turn. `prepare` runs before each attempt, and `verify` after each kill.
fn kill_at_each_step(prepare: &str, (dir, line): (&str, &str), verify: impl Fn(&Site)) {
    if !crate::site::can_kill_at_calls() {
        return;
    }
    let mut kills = 0;
    for calls in ["?rename,?renameat", "renameat2", "?mkdir,mkdirat", "unlinkat"] {
        for count in 1.. {
            let site = Site::new("sqlite");
            with_root(&site);
            ok(&site, prepare);
            let mut command = site.killed_before((calls, count), &format!("workspace {line}"));
            let run = Run::of(command.current_dir(site.path(dir)));
            if run.0.status.signal().is_none() {
                run.exits(0);
                break;
            }
            println!("killed before {calls} number {count}");
            verify(&site);
            kills += 1;
        }
    }
    assert!(kills >= 2);
}

const FAMILY: &str =
    "cd project; cd $(vfs workspace create one); echo draft >draft; vfs workspace create two";
const DRAFTS: &str = "cd .workspaces/project; cat one/draft two/draft; ls -A";

#[test]
fn a_killed_init_can_be_run_again() {
    let prepare = "mkdir other; echo c >other/c";
    kill_at_each_step(prepare, ("", "init other --branch other"), |site| {
        let again = "vfs workspace init other --branch other >&2; cd other; vfs workspace status";
        assert_eq!(ok(site, &format!("{again}; vfs cat c; ls -A")), "c\n.vfs-workspace\nc\n");
    });
}

#[test]
fn a_killed_create_is_whole_or_cleared_away() {
    kill_at_each_step("echo draft >project/draft", ("project", "create one"), |site| {
        let finish =
            "cd project; test -e ../.workspaces/project/one || vfs workspace create one >&2
            cd ../.workspaces/project; ls -A; cd one; vfs workspace status; cat a dir/b draft
            vfs workspace ls | wc -l";
        assert_eq!(ok(site, finish), "one\nA\t/draft\na\nb\ndraft\n2\n");
    });
}

#[test]
fn a_killed_commit_leaves_no_false_change() {
    kill_at_each_step("cd project; echo new >a; mv dir moved", ("project", "commit"), |site| {
        let finish =
            "cd project; vfs workspace commit >&2; vfs workspace status 2>&1; vfs cat a moved/b";
        assert_eq!(ok(site, finish), "new\nb\n");
    });
}

#[test]
fn a_killed_update_can_be_run_again() {
    let prepare = "echo draft >project/draft; echo new | vfs write a; vfs rm -r dir
        echo file | vfs write dir; echo c | vfs write more/c";
    kill_at_each_step(prepare, ("project", "update"), |site| {
        let finish = "cd project; vfs workspace update >&2; vfs workspace status 2>&1
            cat a dir draft more/c; find . | wc -l";
        assert_eq!(ok(site, finish), "A\t/draft\nnew\nfile\ndraft\nc\n7\n");
    });
}

#[test]
fn a_killed_rm_loses_no_file() {
    kill_at_each_step(FAMILY, ("", "rm one"), |site| {
        let finish = "vfs workspace rm one >&2 || :; vfs workspace restore one >&2";
        assert_eq!(ok(site, &format!("{finish}; {DRAFTS}")), "draft\ndraft\none\ntwo\n");
    });
}

#[test]
fn a_killed_restore_loses_no_file() {
    kill_at_each_step(&format!("{FAMILY}; vfs workspace rm one"), ("", "restore one"), |site| {
        let finish = "vfs workspace restore one >&2 || :; vfs gc >&2";
        assert_eq!(ok(site, &format!("{finish}; {DRAFTS}")), "draft\ndraft\none\ntwo\n");
    });
}

#[test]
fn a_killed_gc_restores_nothing_by_halves() {
    kill_at_each_step(
        &format!("{FAMILY}; vfs workspace rm two"),
        ("", "gc --discard-uncommitted"),
        |site| {
            let finish = "if vfs workspace restore two >&2; then
                (cd .workspaces/project; diff -r -x .vfs-workspace one two); vfs workspace rm two >&2
            fi
            vfs workspace gc --discard-uncommitted >&2; vfs workspace ls --all | wc -l; ls -A .workspaces/project";
            assert_eq!(ok(site, finish), "2\none\n");
        },
    );
}

#[test]
fn a_workspace_that_does_not_fit_is_not_made_and_one_that_crosses_disks_is_recognised() {
    on_a_small_disk(8, |site, _| {
        if site.engine != "sqlite" {
            return;
        }
        let prepare = "export VFS_VAULT=$PWD/vault";
        ok(
            site,
            &format!(
                "{prepare}; vfs init; mkdir p; vfs workspace init p; cd p; vfs workspace create a"
            ),
        );
        let moved = "mv .workspaces/p/a disk; cd disk/a; touch new; vfs workspace status";
        assert_eq!(ok(site, &format!("{prepare}; {moved}")), "A\t/new\n");
        ok(site, &format!("{prepare}; cd p; yes | head -c 9000000 >large; vfs workspace commit"));
        for dir in ["p", "."] {
            let create = format!(
                "{prepare}; into=$PWD/disk/new; cd {dir}; vfs workspace create b --into $into"
            );
            script(site, &create).exits(2).says("No space left");
        }
        assert_eq!(ok(site, &format!("{prepare}; ls -A disk; vfs branch ls | wc -l")), "a\n2\n");
    });
}

#[test]
fn read_only_and_unreadable_entries() {
    let site = &Site::unprivileged("sqlite");
    with_root(site);
    ok(site, "cd project; chmod 555 dir; vfs workspace commit; vfs workspace create one");
    let update = "cd project; echo c | vfs write dir/c; vfs rm dir/b; vfs workspace update >&2";
    assert_eq!(
        ok(site, &format!("{update}; ls dir; stat -c %a dir; vfs workspace status")),
        "c\n555\n"
    );

    script(site, "cd project; chmod 0 a; vfs workspace commit")
        .exits(3)
        .says("a: Permission denied");
    script(site, "cd project; vfs workspace create two").exits(2).says("a: Permission denied");
    let clear = "vfs workspace rm one >&2; vfs gc >&2; chmod 755 project/dir";
    assert_eq!(ok(site, &format!("{clear}; ls -A .workspaces/project; vfs cat a")), "a\n");
}
