//! Running a command that is confined to a branch.

use std::io::{self, Read, Write};
use std::process::{Command, Stdio};
use std::thread::{self, ScopedJoinHandle};
use std::time::{Duration, Instant};

use pyo3::prelude::*;
use vfs_core::{Run, RunOptions};

use super::Vault;
use crate::arguments::{Data, HostPath, Many, Pairs, Span, With, Word};
use crate::records::{Out, Ran};
use crate::runtime::{POLL, Reporter, Result, call, invalid, job, uninterrupted};

const SIGINT: i32 = 2;
const SIGKILL: i32 = 9;

/// How long an interrupted command has to end by itself.
const GRACE: Duration = Duration::from_secs(2);

fn read_all(pipe: Option<impl Read>) -> io::Result<Option<Vec<u8>>> {
    let mut bytes = Vec::new();
    pipe.map(|mut pipe| pipe.read_to_end(&mut bytes).map(|_| bytes)).transpose()
}

fn joined<T>(thread: ScopedJoinHandle<'_, T>) -> T {
    thread.join().unwrap_or_else(|cause| std::panic::resume_unwind(cause))
}

/// Feeds and drains the command's pipes until it has ended and its changes are committed.
fn attend(mut run: Run, input: Option<Data>, reporter: &Reporter) -> Result<Ran> {
    let (stdin, stdout, stderr) = (run.stdin.take(), run.stdout.take(), run.stderr.take());
    let (signaller, (running, ended)) = (run.signaller(), std::sync::mpsc::channel::<()>());
    thread::scope(|scope| {
        // A command need not read all its input.
        scope.spawn(|| stdin.zip(input).map(|(mut stdin, input)| stdin.write_all(&input.0)));
        let (stdout, stderr) = (scope.spawn(|| read_all(stdout)), scope.spawn(|| read_all(stderr)));
        scope.spawn(move || {
            let mut interrupted = None::<Instant>;
            while ended.recv_timeout(POLL) == Err(std::sync::mpsc::RecvTimeoutError::Timeout) {
                match interrupted {
                    None if reporter.is_stopped() => {
                        interrupted = Some(Instant::now());
                        signaller.signal(SIGINT);
                    }
                    Some(since) if since.elapsed() > GRACE => _ = signaller.signal(SIGKILL),
                    _ => {}
                }
            }
        });
        let report = run.wait();
        drop(running);
        Ok(Ran { report: report?, stdout: joined(stdout)?, stderr: joined(stderr)? })
    })
}

#[pymethods]
impl Vault {
    /// Run a command in the root of this branch, confined to it, and commit what it
    /// changes.
    ///
    /// `args`, `input`, `capture_output` and `env` are as in `subprocess.run`, and the
    /// output is `bytes`. A failure or a `timeout` raises nothing: see the report's
    /// `returncode` and `timed_out`. On Ctrl-C the command is stopped, and what it has
    /// changed is committed.
    ///
    /// It can write only in the branch, in its `$TMPDIR` and in `allow_write`. It can read
    /// this machine's files, but not the vault, its keys or what you `hide`. This needs
    /// Linux 6.12 and user namespaces.
    #[pyo3(signature = (
        args, *, input=None, capture_output=false, env=None, timeout=None, network=true,
        allow_write=None, hide=None, message=None
    ))]
    fn run(
        &self,
        py: Python<'_>,
        args: Many<Word>,
        input: Option<Data>,
        capture_output: bool,
        env: Option<Pairs<Word, Word>>,
        timeout: Option<Span>,
        network: bool,
        allow_write: Option<Many<HostPath>>,
        hide: Option<Many<HostPath>>,
        message: Option<&str>,
    ) -> PyResult<Out<Ran>> {
        let mut words = args.0.into_iter().map(|word| word.0);
        let mut command = Command::new(words.next().ok_or_else(|| invalid("`args` is empty"))?);
        command.args(words);
        if let Some(Pairs(env)) = env {
            command.env_clear().envs(env.into_iter().map(|(name, value)| (name.0, value.0)));
        }
        if input.is_some() {
            command.stdin(Stdio::piped());
        }
        if capture_output {
            command.stdout(Stdio::piped()).stderr(Stdio::piped());
        }
        let key_file = self.0.key_file.as_ref().and_then(|file| file.canonicalize().ok());
        let options = RunOptions::new()
            .network(network)
            .with(timeout.map(|it| it.0), RunOptions::timeout)
            .with(allow_write.unwrap_or_default().0, |it, path| it.allow_write(path.0))
            .with(hide.unwrap_or_default().0, |it, path| it.hide(path.0))
            .with(key_file, RunOptions::hide);
        let vault = call(py, || self.0.to_write(message))?;
        job(py, &self.0.scope, None, move |reporter| {
            // An interrupt goes to the command, and must not stop the commit of its work.
            let run = uninterrupted(|| attend(vault.spawn(command, &options)?, input, reporter));
            run.map(Out)
        })
    }
}
