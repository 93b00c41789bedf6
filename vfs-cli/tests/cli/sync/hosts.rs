//! Real git hosts: each protocol and repository format, limits, logins, banners and stale locks.

use serde_json::json;

use super::servers::{Http, Server};
use crate::sandbox::{Sandbox, noise};

/// A vault with one file, and an empty `r.git` that `git init` has made with these options.
fn with_remote(options: &str) -> Sandbox {
    let vfs = Sandbox::with_vault();
    vfs.shell(&format!("git init -q --bare {options} r.git; echo one | vfs write a")).succeeds();
    vfs
}

pub fn has_reftable() -> bool {
    let made = Sandbox::new().shell("git init -q --ref-format=reftable r 2>&1 || true");
    if !made.stdout.is_empty() {
        vfs_backends::testing::skip("this git has no reftable format");
    }
    made.stdout.is_empty()
}

/// Pushes, clones into `b`, and syncs a change back. It also uses a log snapshot and a lease.
#[track_caller]
pub fn round_trip(vfs: &Sandbox, url: &str, flushed: bool) {
    let pushed =
        vfs.shell(&format!("vfs config set sync.snapshot_commits 1; vfs push --json '{url}'"));
    let report = pushed.succeeds().objects().pop().unwrap();
    assert_eq!(
        (&report["flushed"], &report["log_snapshot"]),
        (&json!(flushed), &json!(true)),
        "{url}"
    );
    let script = format!(
        "{{ vfs clone --shallow '{url}' b; echo two | vfs --vault b write a; vfs --vault b push; vfs pull
            vfs lock acquire a --remote origin; vfs lock release a --remote origin; }} >&2
         vfs cat a"
    );
    vfs.shell(&script).succeeds().shows("two\n");
}

#[test]
fn a_path_and_a_file_url_are_flushed_however_they_are_spelled() {
    let vfs = with_remote("");
    vfs.shell("mv r.git 'my r.git'").succeeds();
    round_trip(&vfs, &format!("file://{}", vfs.path("my%20r").display()), true);

    let vfs = with_remote("");
    vfs.shell("git init -q --separate-git-dir apart tree").succeeds();
    round_trip(&vfs, "tree", true);
}

#[test]
fn a_git_daemon_without_atomic_pushes_serves_and_is_not_said_to_flush() {
    let vfs = with_remote("");
    vfs.shell("git -C r.git config receive.advertiseAtomic false").succeeds();
    let server = Server::daemon(&vfs);
    round_trip(&vfs, &server.url, false);
    vfs.write("a", "three");
    assert!(vfs.run("push").succeeds().text().contains("does not confirm that it is on disk"));
}

#[test]
fn a_sha256_remote_serves_over_http() {
    let vfs = with_remote("--object-format=sha256");
    round_trip(&vfs, &Server::http(&vfs, Http::default()).url, false);
}

#[test]
fn a_reftable_remote_serves_and_names_its_stale_lock() {
    if has_reftable() {
        let vfs = with_remote("--ref-format=reftable --object-format=sha256");
        round_trip(&vfs, "r.git", true);
        vfs.shell("touch r.git/reftable/tables.list.lock; vfs rm a; vfs push")
            .fails("reftable/tables.list.lock");
    }
}

#[test]
fn an_ssh_account_with_a_shell_flushes() {
    let vfs = with_remote("");
    let Some(server) = Server::ssh(&vfs, "") else { return };
    round_trip(&vfs, &server.url, true);
}

#[test]
fn an_ssh_account_that_runs_only_git_is_asked_to_flush_once() {
    let vfs = with_remote("");
    let log = vfs.path("commands").display().to_string();
    let command = "\"$SSH_ORIGINAL_COMMAND\"";
    let only_git = format!("ForceCommand echo {command} >>{log}; exec git shell -c {command}");
    let Some(server) = Server::ssh(&vfs, &only_git) else { return };
    round_trip(&vfs, &server.url, false);
    // Each of the two vaults tried to run a shell once.
    vfs.shell("grep -c '^sh -c' commands").prints("2\n");
}

#[test]
fn a_long_banner_hides_no_error_and_is_taken_for_none() {
    let vfs = with_remote("");
    vfs.host_file(
        "banner",
        "Use without permission, or over your quota, is recorded.\n".repeat(200),
    );
    let banner = format!("Banner {}", vfs.path("banner").display());
    let Some(server) = Server::ssh(&vfs, &banner) else { return };
    let missing = vfs.run(&format!("push {}/absent", server.url));
    assert!(missing.fails("does not appear to be a git repository").stderr.len() < 2000);

    vfs.write("large", noise(1 << 20));
    vfs.shell(&format!("git -C r.git config receive.maxInputSize 900k; vfs push {}", server.url))
        .succeeds();
    vfs.shell(
        "ssh-keygen -q -t ed25519 -N '' -f other; mv other.pub ssh/user.pub
               sed -i 's|ssh/user$|ssh/host|' ssh/client; vfs pull",
    )
    .fails("Permission denied (publickey)");
}

#[test]
fn a_web_server_that_limits_a_request_gets_the_push_in_parts() {
    for hangs_up in [false, true] {
        let vfs = with_remote("");
        let http = Http { max_body_len: Some(1 << 20), hangs_up, ..Http::default() };
        let server = Server::http(&vfs, http);
        vfs.write("large", noise(2 << 20));
        vfs.shell(&format!("vfs push {0}; vfs clone {0} b", server.url)).succeeds();
        assert!(vfs.run("--vault b cat large").stdout == noise(2 << 20));
    }
}

#[test]
fn a_helper_gets_the_user_name_of_the_url_and_its_own_variables() {
    let vfs = with_remote("");
    let server = Server::http(&vfs, Http { login: Some("ann:hunter2"), ..Http::default() });
    vfs.host_file("helper", "grep -qx username=ann && echo password=$GIT_TOKEN");
    let [plain, named, whole] =
        ["", "ann@", "ann:hunter2@"].map(|login| server.url.replace("//", &format!("//{login}")));
    let script = format!(
        "git config --global credential.helper \"!sh $PWD/helper\"; export GIT_TOKEN=hunter2
         {{ vfs push {whole}; vfs pull {named}; vfs pull {whole}; vfs rm a; vfs push
            vfs clone {named} b; vfs --vault b pull; }} >&2
         vfs remote ls; ! grep -r hunter2 .vfs b"
    );
    vfs.shell(&script).succeeds().shows(&format!("origin\t{named}\n"));
    vfs.run(&format!("clone {plain} c")).fails("could not read Username");
}

#[test]
fn a_lock_file_that_stays_is_named_and_one_that_goes_is_waited_for() {
    let vfs = with_remote("");
    vfs.host_file(
        "r.git/hooks/pre-receive",
        "#!/bin/sh\necho >>attempts; test ! -e ../hook || . ../hook",
    );
    vfs.host_file("r.git/refs/vfs/log.lock", "");
    vfs.shell("chmod +x r.git/hooks/pre-receive; vfs push r.git")
        .fails("refs/vfs/log.lock")
        .says("hint: a git that was killed");
    vfs.shell("wc -l <r.git/attempts").prints("3\n");
    vfs.host_file("hook", "test $(wc -l <attempts) = 4 || rm refs/vfs/log.lock");
    vfs.run("push r.git").succeeds();
}

#[test]
fn a_hook_that_refuses_is_quoted_however_much_it_says() {
    let vfs = with_remote("");
    let hook = "#!/bin/sh\nseq 2000; echo 'error: closed for repairs'; seq 2000; exit 1";
    vfs.host_file("r.git/hooks/pre-receive", hook);
    vfs.shell("chmod +x r.git/hooks/pre-receive; vfs push r.git")
        .fails("closed for repairs")
        .says("hooks and quota");
}
