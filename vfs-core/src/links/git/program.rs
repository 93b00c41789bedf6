//! Running the `git` program for what this library does not do itself: conversions, reftables, and
//! fetching from promisor remotes.

use std::collections::HashMap;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};
use std::{path, thread};

use gix::bstr::ByteSlice;

/// The environment variables that would point git at another repository, index or set of
/// attributes. Some of them are set when vfs is run from a git hook.
const REMOVED: [&str; 9] = [
    "GIT_DIR",
    "GIT_COMMON_DIR",
    "GIT_WORK_TREE",
    "GIT_IMPLICIT_WORK_TREE",
    "GIT_INDEX_FILE",
    "GIT_PREFIX",
    "GIT_NAMESPACE",
    "GIT_ATTR_SOURCE",
    "GIT_CONFIG",
];

/// These settings stop hooks, the file system monitor and automatic maintenance, and keep a scratch
/// index in one plain file.
const SETTINGS: [&str; 10] = [
    "core.hooksPath=/dev/null",
    "core.fsmonitor=false",
    "maintenance.auto=false",
    "gc.auto=0",
    "core.splitIndex=false",
    "core.untrackedCache=false",
    "core.ignoreStat=false",
    "core.sparseCheckout=false",
    "index.sparse=false",
    "core.quotePath=false",
];

/// How many of git's last lines go into a message.
const MAX_MESSAGE_LINES: usize = 6;

/// The `git` program, set up for one repository whose ownership git accepts.
pub(super) struct Program {
    git_dir: PathBuf,
    /// The top of the work tree, or else the git directory.
    top: PathBuf,
    settings: HashMap<String, String>,
}

impl Program {
    /// The error says why git cannot be used.
    pub(super) fn find(repository: &gix::Repository) -> Result<Self, String> {
        let absolute = |dir: &Path| path::absolute(dir).map_err(|cause| cause.to_string());
        let git_dir = absolute(repository.git_dir())?;
        let top = absolute(repository.workdir().unwrap_or(&git_dir))?;
        if repository.git_dir_trust() != gix::sec::Trust::Full {
            // Another user's repository may name any program as a filter. Git checks
            // `safe.directory` only when it discovers the repository itself, so run it once without
            // `--git-dir`.
            run(git(&top).args(["rev-parse", "--git-dir"]), b"")?;
        }
        let mut program = Self { git_dir, top, settings: HashMap::new() };
        let listed = run(program.command().args(["config", "-z", "--list"]), b"")?;
        for setting in listed.to_str_lossy().split_terminator('\0') {
            let (key, value) = setting.split_once('\n').unwrap_or((setting, "true"));
            program.settings.insert(key.into(), value.into());
        }
        Ok(program)
    }

    /// Looks up a git setting. The section and name in `key` must be lower case. An empty value
    /// counts as unset.
    pub(super) fn setting(&self, key: &str) -> Option<&str> {
        self.settings.get(key).map(String::as_str).filter(|value| !value.is_empty())
    }

    pub(super) fn command(&self) -> Command {
        let mut command = git(&self.top);
        command.arg("--git-dir").arg(&self.git_dir);
        command
    }

    /// A git command that uses `dir` and `index` in place of the repository's own work tree and
    /// index.
    pub(super) fn command_in(&self, dir: &Path, index: &Path) -> Command {
        let mut command = self.command();
        command.current_dir(dir).arg("--work-tree").arg(dir).env("GIT_INDEX_FILE", index);
        command
    }
}

fn git(dir: &Path) -> Command {
    let mut command = Command::new("git");
    // Filters are other people's programs.
    for name in REMOVED.into_iter().chain(["VFS_PASSWORD", "VFS_NEW_PASSWORD"]) {
        command.env_remove(name);
    }
    command.current_dir(dir).args(SETTINGS.iter().flat_map(|setting| ["-c", setting]));
    command
}

/// Runs git with `input` on stdin. Returns its stdout, or its error message if it fails.
pub(super) fn run(command: &mut Command, input: &[u8]) -> Result<Vec<u8>, String> {
    let output = output_of(command, input)?;
    if output.status.success() { Ok(output.stdout) } else { Err(complaint(&output)) }
}

/// Like [`run`], for a command whose exit status 1 means that it found nothing.
pub(super) fn query(command: &mut Command) -> Result<Option<Vec<u8>>, String> {
    let output = output_of(command, b"")?;
    match output.status.code() {
        Some(0) => Ok(Some(output.stdout)),
        Some(1) => Ok(None),
        _ => Err(complaint(&output)),
    }
}

fn output_of(command: &mut Command, input: &[u8]) -> Result<Output, String> {
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let finished = command.spawn().and_then(|mut child| {
        let pipe = child.stdin.take();
        thread::scope(|scope| {
            // If git stops reading, its exit status says why.
            let feed = move || pipe.map(|mut pipe| pipe.write_all(input));
            let feeder = thread::Builder::new().spawn_scoped(scope, feed);
            let output = child.wait_with_output();
            feeder.and(output)
        })
    });
    finished.map_err(|cause| format!("the `git` program cannot be run: {cause}"))
}

fn complaint(output: &Output) -> String {
    let text = output.stderr.to_str_lossy();
    let lines = text.lines().map(str::trim).filter(|it| !it.is_empty() && !it.starts_with("hint:"));
    let lines: Vec<_> = lines
        .map(|line| line.trim_start_matches("fatal: ").trim_start_matches("error: "))
        .collect();
    match &lines[lines.len().saturating_sub(MAX_MESSAGE_LINES)..] {
        [] => format!("git ended with {}", output.status),
        last => format!("git says: {}", last.join("; ")),
    }
}
