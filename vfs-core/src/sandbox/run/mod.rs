//! Running a command that can change nothing but one branch.
//!
//! The command gets namespaces of its own, in which the host is read-only, the vault's [`secrets`] are covered
//! and the branch is mounted. Landlock and seccomp [`filters`] close what namespaces leave open. All of it is
//! worked out in a [`plan`] first, since the [`child`] that carries it out may not allocate. `docs/running.md`
//! says what is confined.

mod channel;
mod child;
mod filters;
mod plan;
mod secrets;

use std::ffi::OsStr;
use std::os::unix::net::UnixStream;
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::{Child, ChildStderr, ChildStdin, ChildStdout, Command, ExitStatus};
use std::sync::Arc;
use std::{fmt, io, thread};

use channel::Message;
use plan::Plan;

use super::{RunOptions, RunReport};
use crate::base::model::{GlobalId, Seq};
use crate::mount::PrivateMount;
use crate::{Error, Result, Transaction, Vault};

/// The longest command line that a commit records, in characters.
const MAX_COMMAND_CHARS: usize = 4096;

/// A confined command that has started. Dropping it kills the command and all that it has started, and
/// discards what they have changed since their last commit.
pub struct Run {
    /// The command's standard input, if that is piped.
    pub stdin: Option<ChildStdin>,
    /// Its standard output, if that is piped.
    pub stdout: Option<ChildStdout>,
    /// Its standard error, if that is piped.
    pub stderr: Option<ChildStderr>,
    // The fields drop in this order, so the processes have ended before the mount does.
    processes: Processes,
    mount: PrivateMount,
    vault: Vault,
    id: GlobalId,
}

/// Sends signals to a [`Run`]'s command, from any thread.
#[derive(Debug, Clone)]
pub struct RunSignaller(Arc<UnixStream>);

struct Processes {
    outermost: Child,
    channel: Arc<UnixStream>,
}

impl Vault {
    /// Runs `command` in this handle's branch, confined, and commits what it changes. It is
    /// [`spawn`](Self::spawn) and then [`Run::wait`].
    ///
    /// ```no_run
    /// # use vfs_core::{RunOptions, Vault};
    /// let agent = Vault::open("project.vfs")?.on_branch("agent")?;
    /// let report = agent.run(std::process::Command::new("make"), &RunOptions::new().network(false))?;
    /// println!("status {}, commits {:?}", report.exit_code(), report.commits);
    /// # Ok::<(), vfs_core::Error>(())
    /// ```
    pub fn run(&self, command: Command, options: &RunOptions) -> Result<RunReport> {
        self.spawn(command, options)?.wait()
    }

    /// Starts `command` in the root of this handle's branch, whatever its `current_dir`. It can write only
    /// there, in a temporary directory of its own, and where `options` allow. It cannot read the vault, its keys
    /// or its other branches.
    ///
    /// Its commits carry the metadata `run.command` and `run.id`, and the last also `run.exit`. There is one
    /// commit, unless the command calls `fsync`, writes over 16 MiB or keeps changing files for 30 seconds.
    ///
    /// Fails with [`Error::Unsupported`] where the kernel cannot confine the command, and with
    /// [`Error::Host`] if the program cannot be executed.
    pub fn spawn(&self, mut command: Command, options: &RunOptions) -> Result<Run> {
        if self.context.request.is_some() {
            return Err(Error::InvalidInput(
                "a run may make many commits, so it takes no request".into(),
            ));
        }
        let id = GlobalId::random()?;
        let vault = self.with_commit_meta("run.id", &id.to_string());
        let vault = vault.with_commit_meta("run.command", &command_line(&command));
        let mut mount = PrivateMount::new(&vault)?;
        let plan = Arc::new(Plan::new(&secrets::paths(self, options)?, options)?);
        secrets::remove_variables(&mut command);
        command.current_dir("/").env("PWD", plan::BRANCH_DIR).env("TMPDIR", plan::TEMP_DIR);

        let program = Path::new(command.get_program()).to_owned();
        let (channel, far_end) = UnixStream::pair()?;
        child::confine(&mut command, plan.clone(), filters::Filters::new()?, far_end);
        // `spawn` returns only once the program is loaded, which may need the mount.
        let (spawned, served) = thread::scope(|scope| {
            let serve = || match channel::receive(&channel)? {
                Some(Message::Mounted(device)) => mount.serve(device),
                Some(Message::Failed { step, errno }) => Err(plan.refusal(step, errno)),
                _ => Ok(()),
            };
            let serving = thread::Builder::new().spawn_scoped(scope, serve)?;
            let spawned = { command }.spawn();
            let served = serving.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
            Ok::<_, Error>((spawned, served))
        })?;
        let mut outermost = match spawned {
            Ok(child) => child,
            Err(cause) => {
                return Err(match served.and(channel::receive(&channel).map_err(Error::from))? {
                    Some(Message::Failed { step, errno }) => plan.refusal(step, errno),
                    _ => Error::host(&program)(cause),
                });
            }
        };
        let (stdin, stdout, stderr) =
            (outermost.stdin.take(), outermost.stdout.take(), outermost.stderr.take());
        let processes = Processes { outermost, channel: Arc::new(channel) };
        served.map(|()| Run { stdin, stdout, stderr, processes, mount, vault, id })
    }
}

impl Run {
    /// A handle that can signal the command while another thread waits for it.
    pub fn signaller(&self) -> RunSignaller {
        RunSignaller(self.processes.channel.clone())
    }

    /// Closes the pipes that were not taken, waits for it to end, kills whatever it has left running, and commits.
    pub fn wait(self) -> Result<RunReport> {
        let Self { stdin, stdout, stderr, processes, mount, vault, id } = self;
        drop((stdin, stdout, stderr));
        let (status, timed_out) = processes.wait()?;
        let mut report = RunReport { id, status, timed_out, commits: Vec::new() };
        let vault = vault.with_commit_meta("run.exit", &report.exit_code().to_string());
        report.commits = mount.finish(vault.clone())?;
        if let Some(&last) = report.commits.last()
            && vault.view()?.session().commit_meta(last)? != *vault.context.meta
        {
            report.commits.extend(record_end(&vault, report.exit_code())?);
        }
        Ok(report)
    }
}

impl RunSignaller {
    /// Sends the signal with this number to the command's own process. Returns `false` if that has ended.
    /// As with `kill`, 0 sends nothing.
    pub fn signal(&self, number: i32) -> bool {
        u8::try_from(number).is_ok_and(|number| channel::send_signal(&self.0, number).is_ok())
    }
}

impl Processes {
    /// The command's status, and whether it ran out of time.
    fn wait(self) -> io::Result<(ExitStatus, bool)> {
        Ok(match channel::receive(&self.channel)? {
            Some(Message::Ended { status, timed_out }) => (ExitStatus::from_raw(status), timed_out),
            // Someone killed the sandbox from outside.
            _ => (ExitStatus::from_raw(libc::SIGKILL), false),
        })
    }
}

impl Drop for Processes {
    /// Returns once every process in the sandbox has gone, and so has sent the mount all that it wrote.
    fn drop(&mut self) {
        // These fail only if the sandbox has ended already.
        let _ = self.channel.shutdown(std::net::Shutdown::Both);
        let _ = self.outermost.wait();
    }
}

impl fmt::Debug for Run {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Run")
            .field("id", &self.id)
            .field("vault", &self.vault)
            .finish_non_exhaustive()
    }
}

/// Makes a commit that changes nothing, for a run whose changes were all committed before it ended.
fn record_end(vault: &Vault, status: u8) -> Result<Option<Seq>> {
    let force = |tx: &mut Transaction| {
        tx.force();
        Ok(())
    };
    loop {
        match vault
            .transaction(|tx| tx.operation(|| format!("end a run with status {status}"), force))
        {
            Err(Error::Busy { .. }) => {}
            receipt => return Ok(receipt?.seq),
        }
    }
}

/// The command as it would be typed into a shell.
fn command_line(command: &Command) -> String {
    let quote = |word: &OsStr| {
        let word = word.to_string_lossy();
        let is_plain = |letter: char| letter.is_alphanumeric() || "%+,-./:=@_".contains(letter);
        match !word.is_empty() && word.chars().all(is_plain) {
            true => word.into_owned(),
            false => format!("'{}'", word.replace('\'', r"'\''")),
        }
    };
    let words = std::iter::once(command.get_program()).chain(command.get_args());
    let line = Vec::from_iter(words.map(quote)).join(" ");
    match line.char_indices().nth(MAX_COMMAND_CHARS) {
        Some((end, _)) => format!("{}…", &line[..end]),
        None => line,
    }
}
