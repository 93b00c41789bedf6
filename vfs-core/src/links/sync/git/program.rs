//! Starts git so that it never prompts, and so that only its arguments and the user's settings
//! affect it.

use std::env;
use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};

use super::failure::GitFailure;

/// The environment variables that would point git at another repository, or change how it treats
/// the mirror. Several of them are set when vfs is run from a git hook. All other variables are
/// passed on, since a credential helper or an ssh command may read any of them.
const REMOVED: [&str; 28] = [
    "GIT_ALLOC_LIMIT",
    "GIT_ALTERNATE_OBJECT_DIRECTORIES",
    "GIT_ATTR_SOURCE",
    "GIT_COMMON_DIR",
    "GIT_CONFIG",
    "GIT_CURL_VERBOSE",
    "GIT_DEFAULT_HASH",
    "GIT_DEFAULT_REF_FORMAT",
    "GIT_DIR",
    "GIT_FLUSH",
    "GIT_GRAFT_FILE",
    "GIT_IMPLICIT_WORK_TREE",
    "GIT_INDEX_FILE",
    "GIT_INTERNAL_SUPER_PREFIX",
    "GIT_MMAP_LIMIT",
    "GIT_NAMESPACE",
    "GIT_OBJECT_DIRECTORY",
    "GIT_PREFIX",
    "GIT_PROTOCOL",
    "GIT_QUARANTINE_PATH",
    "GIT_REF_PARANOIA",
    "GIT_REPLACE_REF_BASE",
    "GIT_SHALLOW_FILE",
    "GIT_TEMPLATE_DIR",
    "GIT_TEST_FSYNC",
    "GIT_WORK_TREE",
    // Nor is a passphrase any of its business.
    "VFS_NEW_PASSWORD",
    "VFS_PASSWORD",
];

/// These override the user's settings, which are meant for repositories of code.
const SETTINGS: &[&str] = &[
    // Packs are compressed already, and no two are alike.
    "core.compression=0",
    "core.looseCompression=0",
    "pack.compression=0",
    "pack.window=0",
    // Memory-mapped pack files count towards git's memory use.
    "core.packedGitWindowSize=16m",
    "core.packedGitLimit=64m",
    // By default git fsyncs neither loose objects nor refs.
    "core.fsync=all",
    "core.fsyncMethod=fsync",
    // Run no hooks or background maintenance, and write no auxiliary files.
    "core.hooksPath=/dev/null",
    "maintenance.auto=false",
    "gc.autoDetach=false",
    "core.logAllRefUpdates=false",
    "core.commitGraph=false",
    "gc.writeCommitGraph=false",
    "fetch.writeCommitGraph=false",
    // With `noop`, every fetch would bring the whole log again.
    "fetch.negotiationAlgorithm=default",
    // An empty value clears the list. A host that takes no options refuses a push that has any.
    "push.pushOption=",
    "push.negotiate=false",
    "push.useForceIfIncludes=false",
    // git's messages are read by a program.
    "color.advice=false",
    "color.push=false",
    "color.remote=false",
    "color.transport=false",
];

/// How much is read from the end of git's standard error.
const MAX_STDERR_LEN: u64 = 1 << 20;

/// Whether a variable makes git trace to standard error, where that would bury its messages.
fn traces_to_stderr(name: &str, value: &OsStr) -> bool {
    name.starts_with("GIT_TRACE")
        && name != "GIT_TRACE_REDACT"
        && ["1", "2", "true"].iter().any(|on| value.eq_ignore_ascii_case(on))
}

pub(super) fn git(mirror_dir: &Path) -> Command {
    let mut command = Command::new("git");
    for (name, value) in env::vars_os() {
        let text = name.to_string_lossy();
        if REMOVED.contains(&&*text) || traces_to_stderr(&text, &value) {
            command.env_remove(&name);
        }
    }
    command.env("LC_ALL", "C").env("GIT_TERMINAL_PROMPT", "0").env("GCM_INTERACTIVE", "never");
    // ssh prompts on the terminal even if its input is redirected, unless it is forced to use an
    // askpass program.
    command.env("SSH_ASKPASS_REQUIRE", "force");
    if env::var_os("SSH_ASKPASS").is_none() {
        command.env("SSH_ASKPASS", "false");
    }
    command.args(SETTINGS.iter().flat_map(|setting| ["-c", setting]));
    command.arg("--no-replace-objects").arg("--git-dir").arg(mirror_dir).stdin(Stdio::null());
    command
}

/// A running git process. Dropping this closes the pipes and waits for git to exit.
pub(super) struct Running {
    pub child: Child,
    /// git's standard error. It is a file, because git would block on a full pipe that nobody
    /// reads.
    errors: File,
}

impl Running {
    pub(super) fn start(command: &mut Command, scratch: &Path) -> Result<Self, GitFailure> {
        let mut start = || {
            let errors = tempfile::tempfile_in(scratch)?;
            let child = command.stdout(Stdio::piped()).stderr(errors.try_clone()?).spawn()?;
            Ok(Self { child, errors })
        };
        start().map_err(|cause: io::Error| {
            GitFailure::NotRun(format!("cannot run the `git` program: {cause}"))
        })
    }

    /// Waits for git to exit. Returns its standard output, or on failure its status and standard
    /// error.
    pub(super) fn finish(&mut self) -> Result<Vec<u8>, GitFailure> {
        drop(self.child.stdin.take());
        let mut output = Vec::new();
        let read = self.child.stdout.take().map(|mut pipe| pipe.read_to_end(&mut output));
        match (self.child.wait(), read) {
            (Ok(status), None | Some(Ok(_))) if status.success() => Ok(output),
            (Ok(status), _) => Err(GitFailure::Ended { status, stderr: self.stderr() }),
            (Err(cause), _) => Err(GitFailure::NotRun(format!("cannot wait for git: {cause}"))),
        }
    }

    /// Reads what git wrote to standard error. A child process of git may still be writing to the
    /// file and shares its offset, so this uses a positional read.
    pub(super) fn stderr(&self) -> String {
        let read = || {
            let len = self.errors.metadata()?.len();
            let mut bytes = vec![0; len.min(MAX_STDERR_LEN) as usize];
            self.errors.read_exact_at(&mut bytes, len.saturating_sub(MAX_STDERR_LEN))?;
            Ok::<_, io::Error>(bytes)
        };
        // Without the text, the exit status still makes a message.
        String::from_utf8_lossy(&read().unwrap_or_default()).into_owned()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        drop((self.child.stdin.take(), self.child.stdout.take()));
        let _ = self.child.wait();
    }
}
