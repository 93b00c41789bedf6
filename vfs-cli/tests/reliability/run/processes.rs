//! A command's status, streams and signals, and the end of all that it started.

use std::fs::{self, File};
use std::io::Write;

use rustix::process::{Pid, Signal, kill_process};

use super::{assert_stopped, await_word, command, confined, finish, start, with_agent};
use crate::served::eventually;
use crate::site::{Run, Site, input};

/// Leaves behind a process in a session of its own, which ignores `SIGTERM` and locks `held` until that is removed.
const DETACH: &str = "cd /; trap '' TERM
    setsid flock ~/held sh -c 'while test -e ~/held; do sleep 0.1; done' >/dev/null 2>&1 &
    while flock -n ~/held true; do sleep 0.01; done; echo ready";

fn is_held(site: &Site) -> bool {
    File::open(site.path("held")).unwrap().try_lock().is_err()
}

#[test]
fn the_status_is_what_a_shell_would_give() {
    with_agent(|served| {
        for (script, status) in
            [("true", 0), ("exit 3", 3), ("exit 255", 255), ("kill -KILL $$", 137)]
        {
            confined(served, "", &format!("echo {status} >status; {script}")).exits(status);
            assert_eq!(served.ok("--branch agent cat status"), format!("{status}\n"));
            assert_eq!(
                served.json("--branch agent log")[0]["meta"]["run.exit"],
                status.to_string()
            );
        }
        served
            .run("--branch agent run --timeout 1s -- sleep 200")
            .exits(124)
            .says("ran out of time");
        confined(served, "--timeout 1h", "exit 4").exits(4);

        confined(served, "", "printf '#!/bin/sh\\nexit 9' >program").exits(0);
        served.run("--branch agent run -- ./program").exits(126).says("cannot run ./program");
        confined(served, "", "chmod +x program").exits(0);
        served.run("--branch agent run -- ./program").exits(9);
        served.run("--branch agent run -- ./absent").exits(127).says("cannot run ./absent");
        served.run("--branch agent run -- no-such-program").exits(127);
        served.run("--branch absent run -- true").exits(2).says("absent");
    });
}

#[test]
fn it_has_the_callers_streams_and_no_other_descriptor() {
    with_agent(|served| {
        let bytes = crate::tree::noise(1, 300_000);
        let run = Run::of(command(served, "", "tee copy; echo aside >&2").stdin(input(&bytes)));
        assert!(run.exits(0).says("aside\n").0.stdout == bytes);
        assert!(served.run("--branch agent cat copy").0.stdout == bytes);

        let script = "echo piped | vfs --branch agent run -q -- sh -ec 'cat /dev/stdin >/dev/stdout
            echo aside >/dev/stderr' >out 2>err; cat out err";
        assert_eq!(served.sh(script), "piped\naside\n");

        served.sh("sh -c 'echo plain >&5' 5>extra");
        let run = served.try_sh("vfs --branch agent run -- sh -c 'echo confined >&5' 5>>extra");
        run.says("Bad file descriptor");
        assert_eq!(served.sh("cat extra"), "plain\n");
    });
}

#[test]
fn sigterm_is_passed_on_and_what_the_command_then_writes_is_kept() {
    with_agent(|served| {
        let handled = "trap 'echo tidied >f; exit 6' TERM; echo ready; sleep 200 & wait";
        let unhandled = "echo early >f; echo ready; exec sleep 200";
        for (script, status, text) in [(handled, 6, "tidied\n"), (unhandled, 143, "early\n")] {
            let child = start(&mut command(served, "", script));
            kill_process(Pid::from_child(&child), Signal::TERM).unwrap();
            finish(child).exits(status);
            assert_eq!(served.ok("--branch agent cat f"), text);
        }
    });
}

#[test]
fn a_burst_of_signals_does_not_cost_the_changes() {
    with_agent(|served| {
        let script = "head -c 2000000 /dev/urandom >f; echo ready; exec sleep 200";
        let child = start(&mut command(served, "", script));
        for _ in 0..40 {
            kill_process(Pid::from_child(&child), Signal::TERM).unwrap();
            std::thread::sleep(std::time::Duration::from_millis(5));
        }
        finish(child).exits(143);
        assert_eq!(served.json("--branch agent stat f")[0]["size"], 2_000_000);
    });
}

#[test]
fn a_terminal_gets_its_settings_back_if_the_command_is_killed() {
    with_agent(|served| {
        let script =
            "stty -g >before; vfs run -q -- sh -c 'stty raw -echo; kill -9 $$'; stty -g >after
            vfs run -q -- stty -echo; stty -g >meant";
        std::fs::write(served.path("script"), script).unwrap();
        served.sh("script -qec 'sh script' /dev/null </dev/null >/dev/null");
        let [before, after, meant] =
            ["before", "after", "meant"].map(|name| served.sh(&format!("cat {name}")));
        assert_eq!(after, before);
        assert_ne!(meant, before);
    });
}

#[test]
fn on_a_terminal_it_reads_what_is_typed_and_gets_ctrl_c_once() {
    let program = r#"$| = 1; alarm 200; $SIG{INT} = sub { $count++ };
        -t STDIN && -t STDOUT && open(TTY, "</dev/tty") or die "no terminal";
        print "ready\n"; select(undef, undef, undef, 0.01) until $count;
        print "interrupted\n"; $line = <TTY>;
        open(OUT, ">typed"); print OUT "$count $line"; exit 8"#;
    with_agent(|served| {
        served.feed("--branch agent write program", program).exits(0);
        let line =
            format!("exec '{}' --branch agent run -- perl program", env!("CARGO_BIN_EXE_vfs"));
        let mut child = start(served.host_command("script").args(["-qec", &line, "/dev/null"]));
        let mut keys = child.stdin.take().unwrap();
        keys.write_all(b"\x03").unwrap();
        await_word(&mut child, "interrupted");
        keys.write_all(b"a line\n").unwrap();
        finish(child).exits(8);
        assert_eq!(served.ok("--branch agent cat typed"), "1 a line\n");
    });
}

#[test]
fn it_cannot_signal_a_process_outside() {
    with_agent(|served| {
        let other = start(served.host_command("sh").args(["-c", "echo ready; exec cat"]));
        assert_stopped(served, "", &format!("kill -0 {}", other.id()), "No such process");
        finish(other).exits(0);
    });
}

#[test]
fn a_detached_process_ends_with_the_run() {
    with_agent(|served| {
        served.shell(&format!("touch held; {DETACH}"));
        assert!(is_held(served), "unconfined, it lives on");
        fs::remove_file(served.path("held")).unwrap();

        served.shell("touch held");
        assert_eq!(confined(served, "", DETACH).exits(0).text(), "ready\n");
        assert!(!is_held(served));
    });
}

#[test]
fn a_timeout_ends_even_those_that_ignore_sigterm() {
    with_agent(|served| {
        served.shell("touch held");
        let run = confined(served, "--timeout 1s --json", &format!("{DETACH}; sleep 200"));
        assert!(
            run.exits(124).text().contains(r#""exit_code":124,"timed_out":true"#),
            "{}",
            run.text()
        );
        assert!(!is_held(served));
    });
}

#[test]
fn a_kill_of_vfs_ends_them_all_and_keeps_what_was_synced() {
    with_agent(|served| {
        served.shell("touch held");
        let script = format!("echo 1 >synced; sync synced; {DETACH}; sleep 200");
        let mut child = start(&mut command(served, "", &script));
        assert!(is_held(served));
        child.kill().and_then(|()| child.wait()).unwrap();
        eventually(|| !is_held(served));
        assert_eq!(served.json("--branch agent log")[0]["meta"].get("run.exit"), None);
        assert_eq!(confined(served, "", "cat synced").exits(0).text(), "1\n");
    });
}
