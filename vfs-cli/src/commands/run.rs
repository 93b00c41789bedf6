//! `vfs run`

use std::ffi::OsString;
use std::os::unix::fs::MetadataExt;
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use signal_hook::consts::{SIGALRM, SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2};
use signal_hook::iterator::SignalsInfo;
use signal_hook::iterator::exfiltrator::WithOrigin;
use vfs_core::{Error, RunOptions, RunReport, RunSignaller, Seq};

use super::daemon::ensure_running;
use crate::context::Context;
use crate::failure::{Failure, Outcome, Result};
use crate::output::{counted, messages};

/// Run a command in a branch, confined, and commit what it changes
///
/// The command starts in the branch's root. It can write only there, in $TMPDIR and in what
/// --allow-write names. It can read this machine's files, but not the vault, its keys or its other
/// branches. Nothing that it starts outlives it. The exit status is the command's, or 124 after
/// --timeout.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  vfs run --branch agent -- make test
  vfs run --branch agent --no-network --timeout 10m -- ./build.sh
  vfs run --branch agent --allow-write ~/.npm -- npm install")]
pub struct Args {
    /// Let it change this directory or file too; may be repeated
    #[arg(long, value_name = "DIR")]
    allow_write: Vec<PathBuf>,
    /// Keep it from reading this directory or file too; may be repeated
    #[arg(long, value_name = "PATH")]
    hide: Vec<PathBuf>,
    /// Give it only a loopback interface of its own
    #[arg(long)]
    no_network: bool,
    /// Stop it, and all that it started, after this long: 90s, 10m, 2h
    #[arg(long, value_name = "AGE")]
    timeout: Option<String>,
    /// The program, and its arguments
    #[arg(required = true, trailing_var_arg = true, value_name = "CMD")]
    command: Vec<OsString>,
}

pub fn run(args: Args, cx: &mut Context) -> Result {
    refuse_misplaced_flag(&args.command)?;
    let mut options = RunOptions::new().network(!args.no_network);
    options = args.allow_write.iter().fold(options, RunOptions::allow_write);
    options = args.hide.iter().fold(options, RunOptions::hide);
    if let Some(text) = &args.timeout {
        options = options.timeout(vfs_core::parse_duration(text)?);
    }
    let (program, arguments) =
        args.command.split_first().ok_or(Failure::Usage("no command".into()))?;
    let mut command = Command::new(program);
    command.args(arguments);
    if let Some(file) = key_file(cx) {
        if identity(&file) == identity(Path::new("/dev/stdin")) {
            command.stdin(Stdio::null());
        }
        options = file.canonicalize().into_iter().fold(options, RunOptions::hide);
    }
    // Otherwise no other command could use the vault until this one ends.
    if cfg!(target_os = "linux") && cx.is_exclusive()? {
        ensure_running(&cx.existing_vault_dir()?, cx)?;
    }
    cx.out.hide_progress();
    let vault = cx.vault()?;

    let signals = SignalsInfo::<WithOrigin>::new(passed_on()).map_err(Error::from)?;
    let run = vault.spawn(command, &options).map_err(|error| match error {
        Error::Host { path, cause, .. } if path == *program => Failure::NotRun(path, cause),
        error => error.into(),
    })?;
    let (signaller, was_interrupted) = (run.signaller(), Arc::new(AtomicBool::new(false)));
    let interrupted = was_interrupted.clone();
    thread::spawn(move || pass_on(signals, &signaller, &interrupted));
    let ended = run.wait().map_err(Failure::RunNotCommitted)?;
    cx.out.exit_with(match ended.status.signal() {
        Some(SIGINT) if was_interrupted.load(Relaxed) => Outcome::Interrupted,
        _ => Outcome::Status(ended.exit_code()),
    });
    report(&ended, vault.branch(), cx)
}

/// A flag after the program's name goes to the program, which would then run without that limit.
fn refuse_misplaced_flag(command: &[OsString]) -> Result {
    const OWN: [&str; 5] = ["--branch", "--vault", "--no-network", "--timeout", "--hide"];
    let has_separator = std::env::args_os().rev().nth(command.len()).is_some_and(|it| it == "--");
    let mut flags = command.iter().filter_map(|word| word.to_str()?.split('=').next());
    match flags.find(|flag| OWN.contains(flag)).filter(|_| !has_separator) {
        Some(flag) => Err(Failure::Usage(format!(
            "{flag} comes after the program: put it first if it is for vfs, or put `--` before the program"
        ))),
        None => Ok(()),
    }
}

fn pass_on(
    mut signals: SignalsInfo<WithOrigin>,
    command: &RunSignaller,
    was_interrupted: &AtomicBool,
) {
    // A key that is held down must not cost the work, so only a commit that is stuck can be given up.
    const STUCK_AFTER: Duration = Duration::from_secs(5);
    const TIME_TO_READ: Duration = Duration::from_secs(1);
    let (mut first, mut warned) = (None, None::<Instant>);
    for origin in signals.forever() {
        // What the terminal sends has reached the command already, but for a hang-up.
        let is_from_terminal = origin.process.is_none() && origin.signal != SIGHUP;
        was_interrupted.fetch_or(is_from_terminal && origin.signal == SIGINT, Relaxed);
        if command.signal(if is_from_terminal { 0 } else { origin.signal })
            || ![SIGINT, SIGTERM].contains(&origin.signal)
            || first.get_or_insert_with(Instant::now).elapsed() < STUCK_AFTER
        {
            continue;
        } else if warned.is_none() {
            messages::warning(
                "the command has ended, and its changes are not committed yet: one more signal discards them",
            );
        }
        if warned.get_or_insert_with(Instant::now).elapsed() >= TIME_TO_READ {
            messages::error(&Failure::RunNotCommitted(Error::Cancelled));
            std::process::exit(125);
        }
    }
}

fn report(report: &RunReport, branch: &str, cx: &mut Context) -> Result {
    if report.timed_out {
        messages::warning("the command ran out of time, and was stopped");
    }
    match report.commits[..] {
        _ if cx.out.is_json() => {}
        [] => cx.out.note(format!("the command changed nothing in `{branch}`")),
        [only] => cx.out.note(format!("the command's changes to `{branch}` are commit {only}")),
        [first, .., last] => {
            let commits = counted(report.commits.len() as u64, "commit");
            cx.out.note(format!(
                "the command's changes to `{branch}` are {commits}, from {first} to {last}"
            ));
        }
    }
    cx.out.only_json(|json| {
        json.field("id", report.id.to_string())
            .field("branch", branch)
            .field("exit_code", u64::from(report.exit_code()))
            .field("timed_out", report.timed_out)
            .field("seq", report.commits.last().map(|seq| seq.get()))
            .field("commits", Vec::from_iter(report.commits.iter().copied().map(Seq::get)))
    })
}

/// The signals to pass on. One that is ignored, as under `nohup`, stays so for the command.
fn passed_on() -> Vec<i32> {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let ignored = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    let ignored =
        ignored.and_then(|mask| u64::from_str_radix(mask.trim(), 16).ok()).unwrap_or_default();
    let all = [SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGALRM, SIGUSR1, SIGUSR2];
    all.into_iter().filter(|signal| ignored >> (signal - 1) & 1 == 0).collect()
}

#[cfg_attr(not(feature = "encryption"), allow(unused_variables))]
fn key_file(cx: &Context) -> Option<PathBuf> {
    let named = std::env::var_os("VFS_KEY_FILE").map(PathBuf::from);
    #[cfg(feature = "encryption")]
    let named = cx.globals.key_file.clone().or(named);
    named.filter(|path| path.is_file())
}

fn identity(path: &Path) -> Option<(u64, u64)> {
    path.metadata().ok().map(|found| (found.dev(), found.ino()))
}
