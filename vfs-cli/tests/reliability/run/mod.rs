//! `vfs run`. Every file, socket and process that a command reaches for is one that its test made.

mod commits;
mod files;
mod machines;
mod processes;
mod secrets;
mod sockets;

use std::io::Read;
use std::process::{Child, Command, Stdio};

use crate::machine::allows;
use crate::served::{Served, has_fuse};
use crate::site::{Run, Site};

const DENIED: &str = "Permission denied";
const READ_ONLY: &str = "Read-only file system";

fn has_landlock(version: u32) -> bool {
    allows(&["perl", "-e", &format!("exit(syscall(444, 0, 0, 1) < {version})")])
}

fn can_confine() -> bool {
    let namespaces =
        ["unshare", "--map-root-user", "--net", "--pid", "--fork", "--mount-proc", "true"];
    has_fuse() && has_landlock(6) && allows(&namespaces)
}

/// Runs `test` on a new SQLite vault that has the branch `agent`.
fn with_agent(test: impl Fn(&Served<'_>)) {
    with_agent_on(&Site::new("sqlite"), test);
}

fn with_agent_on(site: &Site, test: impl Fn(&Served<'_>)) {
    if can_confine() {
        site.init();
        site.ok("branch create agent");
        let served = Served::new(site);
        test(&served);
        served.ok("check --data");
    }
}

/// A command that runs `script` in the branch `agent`. The script finds the site as `~`.
fn command(site: &Site, flags: &str, script: &str) -> Command {
    let mut command = site.command(format!("--branch agent run {flags}").trim_end());
    command.args(["--", "sh", "-ec", script]);
    command
}

fn confined(site: &Site, flags: &str, script: &str) -> Run {
    Run::of(&mut command(site, flags, script))
}

/// Asserts that `script` starts and fails with `reason` when it is confined, and then succeeds when it is not.
#[track_caller]
fn assert_stopped(site: &Site, flags: &str, script: &str, reason: &str) {
    println!("{script}");
    let run =
        confined(site, flags, &format!("if ({script}); then echo allowed; else echo stopped; fi"));
    assert_eq!(run.exits(0).text(), "stopped\n");
    run.says(reason);
    site.shell(script);
}

/// Starts a command with a pipe as its input, and waits until it prints `ready`.
#[track_caller]
fn start(command: &mut Command) -> Child {
    let mut child = command.stdin(Stdio::piped()).spawn().unwrap();
    await_word(&mut child, "ready");
    child
}

#[track_caller]
fn await_word(child: &mut Child, word: &str) {
    let (mut seen, mut byte) = (Vec::new(), [0]);
    while !seen.ends_with(word.as_bytes()) {
        let count = child.stdout.as_mut().unwrap().read(&mut byte).unwrap();
        assert_eq!(count, 1, "no `{word}` in: {}", seen.escape_ascii());
        seen.extend(byte);
    }
}

/// Closes the command's input, and waits for it.
fn finish(child: Child) -> Run {
    Run(child.wait_with_output().unwrap())
}
