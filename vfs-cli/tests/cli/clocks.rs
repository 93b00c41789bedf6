//! Commits that were made under a wrong clock.

use serde_json::json;

use crate::sandbox::{Sandbox, can_fake_time};

/// Returns a vault in which `/a` was set to 40, 30, 20 and 10, each that many days ago. Between the
/// second and third writes, one commit was made with a clock that was off by `error`.
fn with_one_commit_at(error: &str) -> Sandbox {
    let vfs = Sandbox::new();
    vfs.shell_at("-50d", "vfs init").succeeds();
    for days in [40, 30, 20, 10] {
        vfs.shell_at(&format!("-{days}d"), &format!("printf {days} | vfs write a")).succeeds();
        if days == 30 {
            vfs.shell_at(error, "echo wrong | vfs write other").succeeds();
        }
    }
    vfs
}

fn assert_dates_are_right(vfs: &Sandbox, vault: &str) {
    for (days, held) in [(35, "40"), (25, "30"), (15, "20"), (5, "10")] {
        vfs.run(&format!("--vault {vault} cat a --at '{days} days ago'")).prints(held);
    }
    vfs.run(&format!("--vault {vault} cat other --at now")).prints("wrong\n");
    vfs.run(&format!("--vault {vault} cat other --at '35 days ago'")).fails("no such file");
}

#[test]
fn one_wrong_clock_spoils_no_other_date_and_no_retention() {
    if !can_fake_time() {
        return;
    }
    for error in ["+3650d", "+1h", "-45d", "-3650d"] {
        let vfs = with_one_commit_at(error);
        assert_dates_are_right(&vfs, ".vfs");
        vfs.run("prune --older-than 35d --json").has(json!({"versions": 0}));
        vfs.run("prune --older-than 15d --json").has(json!({"versions": 2}));
        vfs.run("cat a --at '15 days ago'").prints("20");
        vfs.run("check --json").has(json!({"ok": true}));
    }
}

#[test]
fn a_clock_that_may_have_been_slow_ages_nothing() {
    if !can_fake_time() {
        return;
    }
    let vfs = Sandbox::new();
    vfs.shell_at("-300d", "vfs init; printf 1 | vfs write a").succeeds();
    vfs.shell_at("-1d", "printf 2 | vfs write a").succeeds();
    for later in ["b", "c"] {
        vfs.shell_at("-100d", &format!("echo | vfs write {later}")).succeeds();
        vfs.run("prune --older-than 30d --json").has(json!({"versions": 0}));
    }
}

#[cfg(feature = "sync")]
#[test]
fn nor_does_it_in_a_clone() {
    if !can_fake_time() {
        return;
    }
    for error in ["+3650d", "-2d"] {
        let vfs = with_one_commit_at(error);
        vfs.shell("git init -q --bare r.git; vfs push ./r.git; vfs clone ./r.git copy").succeeds();
        assert_dates_are_right(&vfs, "copy");
        let shown = |vault| vfs.run(&format!("--vault {vault} ls --at '25 days ago'")).stdout;
        assert_eq!(shown("copy"), shown(".vfs"));
    }
}

#[test]
fn a_commit_from_the_future_is_part_of_the_present() {
    if !can_fake_time() {
        return;
    }
    let vfs = Sandbox::new();
    vfs.shell_at("+400d", "vfs init; printf 1 | vfs write a").succeeds();
    vfs.run("cat a --at now").prints("1");
    vfs.write("a", "2");
    let times = vfs.run("log --json").each("time");
    assert!(times[0].as_str() < times[1].as_str(), "{times}");
    vfs.run("cat a --at now").prints("2");
    vfs.shell_at("+3d", "vfs prune --older-than 2d --json").has(json!({"versions": 1}));
}
