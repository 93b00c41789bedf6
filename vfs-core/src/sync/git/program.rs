//! Starting git so that only its arguments and the user's settings steer it, and it never prompts.

use std::env;
use std::fs::File;
use std::io::{self, Read, Seek};
use std::path::Path;
use std::process::{Child, Command, Stdio};

/// The variables of git's that say how to reach a remote. The others say which repository to use,
/// or are meant for a caller's own git, as in a hook.
const KEPT: [&str; 10] = [
    "GIT_SSH",
    "GIT_SSL_",
    "GIT_PROXY_",
    "GIT_HTTP_",
    "GIT_ASKPASS",
    "GIT_CONFIG_",
    "GIT_EXEC_PATH",
    "GIT_ALLOW_PROTOCOL",
    "GIT_PROTOCOL_FROM_USER",
    "GIT_CEILING_DIRECTORIES",
];

/// Packs are compressed already, and no two are alike.
const SETTINGS: [&str; 9] = [
    "core.compression=0",
    "core.looseCompression=0",
    "pack.compression=0",
    "pack.window=0",
    // A mapped pack counts as memory.
    "core.packedGitWindowSize=16m",
    "core.packedGitLimit=64m",
    "core.hooksPath=/dev/null",
    "maintenance.auto=false",
    "gc.autoDetach=false",
];

const MAX_MESSAGE_LEN: u64 = 2048;

pub(super) fn git(mirror: &Path) -> Command {
    let mut command = Command::new("git");
    for (name, _) in env::vars_os() {
        let text = name.to_string_lossy();
        if text.starts_with("GIT_") && !KEPT.iter().any(|kept| text.starts_with(kept)) {
            command.env_remove(&name);
        }
    }
    command.env("LC_ALL", "C").env("GIT_TERMINAL_PROMPT", "0").env("GCM_INTERACTIVE", "never");
    // ssh asks on the terminal whatever its input is, unless it is made to ask a program.
    command.env("SSH_ASKPASS_REQUIRE", "force");
    if env::var_os("SSH_ASKPASS").is_none() {
        command.env("SSH_ASKPASS", "false");
    }
    command.args(SETTINGS.iter().flat_map(|setting| ["-c", setting]));
    command.arg("--no-replace-objects").arg("--git-dir").arg(mirror).stdin(Stdio::null());
    command
}

/// A git that is running. Dropping it closes its pipes, and waits for it to end.
pub(super) struct Running {
    pub child: Child,
    /// A file, since a pipe that nobody reads would fill.
    errors: File,
}

impl Running {
    pub(super) fn start(command: &mut Command, scratch: &Path) -> Result<Self, String> {
        let mut start = || {
            let errors = tempfile::tempfile_in(scratch)?;
            let child = command.stdout(Stdio::piped()).stderr(errors.try_clone()?).spawn()?;
            Ok(Self { child, errors })
        };
        start().map_err(|cause: io::Error| format!("cannot run the `git` program: {cause}"))
    }

    /// Its output, or what it said as it failed.
    pub(super) fn finish(&mut self) -> Result<Vec<u8>, String> {
        drop(self.child.stdin.take());
        let mut output = Vec::new();
        let read = self.child.stdout.take().map(|mut pipe| pipe.read_to_end(&mut output));
        match (self.child.wait(), read) {
            (Ok(status), None | Some(Ok(_))) if status.success() => Ok(output),
            (Ok(status), _) => Err(self.message().unwrap_or(format!("git ended with {status}"))),
            (Err(cause), _) => Err(format!("cannot wait for git: {cause}")),
        }
    }

    fn message(&mut self) -> Option<String> {
        let mut bytes = Vec::new();
        self.errors.rewind().ok()?;
        (&self.errors).take(MAX_MESSAGE_LEN).read_to_end(&mut bytes).ok()?;
        let text = String::from_utf8_lossy(&bytes);
        let lines = text.lines().map(|line| line.trim().trim_start_matches("fatal: "));
        let lines: Vec<_> =
            lines.filter(|line| !line.is_empty() && !line.starts_with("hint:")).collect();
        (!lines.is_empty()).then(|| format!("git says: {}", lines.join(" ")))
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        drop((self.child.stdin.take(), self.child.stdout.take()));
        let _ = self.child.wait();
    }
}
