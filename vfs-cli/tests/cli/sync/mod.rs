//! `push`, `pull`, `clone`, `remote`, `actor` and `lock`.

mod encrypted;
mod hosts;
mod prune;
mod servers;
mod settings;

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::process::Stdio;
use std::time::Instant;

use rustix::process::{Pid, Signal, kill_process, kill_process_group};
use serde_json::json;

use crate::sandbox::{Run, Sandbox, noise, words};

/// Returns a sandbox where ann's `.vfs` has one file and is pushed to `r.git`. bob's
/// clone is in `b`.
fn pair() -> Sandbox {
    let vfs = Sandbox::with_vault();
    vfs.shell(
        "git init -q --bare r.git; vfs actor create ann; vfs actor create bob; vfs actor use ann
         echo base | vfs write a; vfs push r.git; vfs clone r.git b --actor bob --backend lmdb",
    )
    .succeeds();
    vfs
}

#[test]
fn two_vaults_push_pull_and_settle_a_conflict() {
    let vfs = pair();
    vfs.run("pull").prints("Nothing is new on origin\n");
    vfs.run("push r.git").prints("Nothing to push to origin\n");
    vfs.write("a", "ann\n");
    vfs.feed("--vault b write a", "bob\n").prints("");
    let pushed = vfs.run("--vault b push");
    assert!(
        pushed.succeeds().text().starts_with("branch main: advanced\nPushed 1 commit to origin: ")
    );

    vfs.run("push").fails("vfs pull");
    vfs.run("pull").exits(1).says("new actor: bob (").says("--theirs").shows(
        "conflict: /a: edited on both sides\nbranch main: conflicted\nPulled 1 commit from origin\n",
    );
    vfs.run("branch ls").prints("main\tseq 2\norigin/main\tseq 3\ttracking\n");
    assert!(vfs.run("diff --from main --to origin/main").text().contains("-ann\n+bob\n"));
    vfs.feed("--branch origin/main write a", "").fails("cannot be written to");
    let pulled = vfs.run("pull --theirs --json");
    assert_eq!(pulled.succeeds().each("update"), json!([null, "merged", null]));
    vfs.shell("vfs push; vfs --vault b pull").succeeds();
    assert_eq!(vfs.run("--vault b log --json").each("actor"), json!(["ann", "bob", "ann"]));

    vfs.run("remote ls --json").has(json!({"name": "origin", "address": vfs.path("r.git")}));
    vfs.run("clone r.git b").fails("missing or empty");
    vfs.run("clone absent.git c").fails("git init --bare");
    vfs.run("clone b c").fails("does not appear to be a git repository");
    assert!(!vfs.path("c").exists());
    fs::remove_dir_all(vfs.path("r.git")).unwrap();
    vfs.run("gc").succeeds().says("warning: the remote origin was left as it is");
    vfs.run("remote rm origin").prints("");
    vfs.run("remote rm origin").fails("vfs remote ls");
}

#[test]
fn a_failure_of_ssh_is_passed_on_and_costs_nothing_that_was_fetched() {
    let vfs = Sandbox::with_vault();
    let through = |ssh: &str, script: &str| {
        fs::write(vfs.path("ssh"), ssh).unwrap();
        let settings = "export GIT_SSH_VARIANT=simple GIT_SSH_COMMAND=\"sh $PWD/ssh\"";
        vfs.shell(&format!("{settings}\n{script}"))
    };
    let first = "git init -q --bare r.git; echo a | vfs write a
                 vfs push host.invalid:$PWD/r.git; vfs pull";
    through("exec sh -c \"$2\"", first).succeeds();
    let fetched =
        || vfs.shell("find .vfs/mirrors -path '*/objects/*' -type f | sort").text().to_owned();
    let before = fetched();
    assert_ne!(before, "");

    let refusal = "kex: no mutual signature algorithm";
    through(&format!("echo '{refusal}' >&2; exit 255"), "vfs pull").fails(refusal);
    assert_eq!(fetched(), before);
}

#[test]
fn a_key_is_made_on_first_use_and_stays_in_its_file() {
    let vfs = Sandbox::with_vault();
    let keys = vfs.home().join(".config/vfs/keys");
    vfs.write("a", "");
    assert!(!keys.exists(), "a command that does not sign needs no key");
    vfs.shell("git init -q --bare r.git; vfs push r.git").succeeds().says("created the actor");
    let actor =
        vfs.run("actor ls --json").has(json!({"current": true, "own": true})).objects().remove(0);
    vfs.shell("vfs migrate --into copy; vfs clone r.git b; echo | vfs write b").succeeds();
    vfs.run("log -n 1 --json").has(json!({"actor": actor["label"], "signer": null}));
    vfs.run("--vault b log --json").has(json!({"actor": actor["label"], "signer": actor["id"]}));

    let key = fs::read_dir(&keys).unwrap().next().unwrap().unwrap().path();
    assert_eq!(fs::metadata(&key).unwrap().permissions().mode() & 0o777, 0o600);
    let text = fs::read_to_string(&key).unwrap();
    let secret = text.trim().rsplit('"').nth(1).unwrap();
    let everything =
        "{ find . -type f -exec cat {} +; git -C r.git cat-file --batch-all-objects --batch; }";
    let stored = vfs.shell(everything).stdout;
    let raw: Vec<_> =
        (0..32).map(|at| u8::from_str_radix(&secret[2 * at..][..2], 16).unwrap()).collect();
    assert!(!stored.windows(32).any(|found| found == raw || *found == secret.as_bytes()[..32]));

    fs::set_permissions(&key, PermissionsExt::from_mode(0o644)).unwrap();
    vfs.run("push").fails("0600");
    fs::set_permissions(&key, PermissionsExt::from_mode(0o600)).unwrap();
    fs::write(&key, text.replace(" = ", " ")).unwrap();
    assert!(!vfs.run("push").fails("not an actor's key").stderr.contains(secret));
}

#[test]
fn actors_are_created_used_and_trusted() {
    let vfs = pair();
    vfs.run("actor create ann").fails("already");
    vfs.run("actor use cy").fails("vfs actor create");
    vfs.run("actor trust cy").fails("64 hex digits");
    vfs.run("config set sync.accept some").fails("any, trusted");
    vfs.shell("vfs config set sync.accept trusted; vfs --vault b rm a; vfs --vault b push")
        .succeeds();
    let bob = vfs.run("actor ls --json").each("id")[1].as_str().unwrap().to_owned();
    vfs.run("pull").fails(&format!("vfs actor trust {bob}"));
    vfs.run(&format!("actor trust {bob}")).prints("");
    vfs.run("pull").succeeds();
    assert_eq!(vfs.run("actor ls --json").each("trusted"), json!([false, true]));
    vfs.run("actor trust bob --revoke --json").has(json!({"id": bob, "trusted": false}));
    vfs.shell("echo | VFS_ACTOR=bob vfs write c; vfs log -n 1 --json").has(json!({"actor": "bob"}));
}

#[test]
fn leases_warn_refuse_and_have_one_winner() {
    let vfs = pair();
    vfs.run("lock acquire a --remote origin --for 2h").prints("/a\tann\tuntil TIME\ton origin\n");
    vfs.run("--vault b lock acquire / --remote origin").exits(1).says("/a: leased to ann");
    vfs.feed("--vault b write a", "1").succeeds().says("warning: /a: leased to ann");
    vfs.run("--vault b config set lock.policy require").prints("");
    vfs.feed("--vault b write a", "2").fails("leased to ann");
    vfs.run("--vault b lock release a --remote origin").fails("--force");
    vfs.run("lock release a").fails("--remote");
    vfs.run("lock release a --remote origin").prints("");
    vfs.run("--vault b lock ls --remote origin").prints("");

    for (other, place) in [("b", "/x --remote origin"), (".vfs", "/y")] {
        let racers = [".vfs", other].map(|vault| {
            let mut racer = vfs.command(words(&format!("--vault {vault} lock acquire {place}")));
            racer.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap()
        });
        let mut codes = racers.map(|mut racer| racer.wait().unwrap().code());
        codes.sort();
        assert_eq!(codes, [Some(0), Some(1)]);
    }
    assert_eq!(vfs.run("lock ls --json").each("remote"), json!(["origin", null]));
}

#[test]
fn git_is_steered_by_no_address_and_no_variable_and_no_password_is_kept() {
    let vfs = pair();
    vfs.shell("git init -q --bare ./--dashed.git; git init -q --bare decoy.git").succeeds();
    vfs.run("push -- --absent").fails("no repository is there");
    let mut push = vfs.command(words("push -- --dashed.git"));
    for name in ["GIT_DIR", "GIT_OBJECT_DIRECTORY", "GIT_COMMON_DIR", "GIT_WORK_TREE"] {
        push.env(name, vfs.path("decoy.git"));
    }
    Run::of(push.env("GIT_NAMESPACE", "other")).succeeds();
    vfs.shell(
        "git -C ./--dashed.git for-each-ref --format='%(refname)'; git -C decoy.git count-objects",
    )
    .prints("refs/vfs/log\n0 objects, 0 kilobytes\n");

    // git rewrites this URL to a local path, and is allowed no transport except local paths.
    let url = "https://ann:hunter2@host.invalid/";
    let config = format!("[url \"{}\"]\ninsteadOf = {url}\n", vfs.path("").display());
    fs::write(vfs.home().join(".gitconfig"), config).unwrap();
    let run = |line: String| Run::of(vfs.command(words(&line)).env("GIT_ALLOW_PROTOCOL", "file"));
    run(format!("clone {url}r.git c")).succeeds();
    vfs.run("--vault c remote ls").prints("origin\thttps://host.invalid/r.git\n");
    assert!(!run(format!("pull {url}absent.git")).fails("host.invalid").stderr.contains("hunter2"));
    vfs.shell("! grep -r hunter2 c .vfs").prints("");

    Run::of(vfs.command(["pull"]).env("PATH", "/nowhere")).fails("cannot run the `git` program");
}

/// Runs `line` repeatedly and kills it later each time, until a run finishes first. Calls `inspect`
/// after each kill.
fn kill_at_every_stage(vfs: &Sandbox, line: &str, with_git: bool, inspect: impl Fn()) {
    let started = Instant::now();
    vfs.run("--vault b pull").succeeds();
    let mut wait = started.elapsed() / 8;
    loop {
        let mut command = vfs.command(words(line));
        let mut child =
            command.process_group(0).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
        std::thread::sleep(wait);
        let kill = if with_git { kill_process_group } else { kill_process };
        kill(Pid::from_child(&child), Signal::KILL).unwrap();
        if child.wait().unwrap().code().is_some() {
            return;
        }
        inspect();
        wait = wait.mul_f32(1.3);
    }
}

#[test]
fn a_push_a_pull_or_a_clone_that_is_killed_shows_all_or_nothing() {
    let vfs = pair();
    vfs.shell("vfs clone r.git c; vfs branch create side; echo | vfs write b").succeeds();
    vfs.write("large", noise(3 << 20));
    let listing = |vault: &str| {
        let run =
            vfs.shell(&format!("vfs --vault {vault} ls; vfs --vault {vault} branch ls | cut -f1"));
        run.text().replace('\n', " ")
    };
    let (before, after) = ("a main origin/main ", "a b large main origin/main origin/side side ");
    let is_whole = |vault: &str| {
        vfs.run(&format!("--vault {vault} check")).succeeds();
        assert!([before, after].contains(&&*listing(vault)), "{}", listing(vault));
    };
    // Do not kill the remote's own git. It would survive on a real git host, and killing it could
    // leave its refs locked.
    kill_at_every_stage(&vfs, "push", false, || {
        vfs.run("--vault b pull").succeeds();
        is_whole("b");
    });
    kill_at_every_stage(&vfs, "--vault c pull", true, || is_whole("c"));
    kill_at_every_stage(&vfs, "clone r.git d", true, || {
        assert!(!vfs.path("d/config.toml").exists() || listing("d") == after);
    });
    vfs.run("push").prints("Nothing to push to origin\n");
    assert_eq!([".vfs", "c", "d"].map(listing), [after; 3]);
    assert!(vfs.run("--vault d cat large").stdout == noise(3 << 20));
}
