//! The two processes that stay around the command.

use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::{Errno, read};
use rustix::process::{DumpableBehavior, Pid, WaitOptions, set_dumpable_behavior, wait, waitpid};

use super::calls::{self, Terminal};
use crate::sandbox::run::channel::{self, Message};
use crate::sandbox::run::plan::Plan;

/// How long the processes have between `SIGTERM` and `SIGKILL`.
const GRACE: Duration = Duration::from_secs(2);

/// The first process's status if the command ended by itself, and so could tidy the terminal.
const COMMAND_EXITED: i32 = 0;

/// The outermost process. The wait ends only once the whole PID namespace is empty.
pub(super) fn wait_for(init: Pid, terminal: Option<Terminal>) -> ! {
    calls::close_all_but(terminal.as_ref().map(|terminal| terminal.device.as_raw_fd()));
    let ended = waitpid(Some(init), WaitOptions::empty()).ok().flatten();
    if let Some(terminal) = terminal {
        // A shell in the sandbox cannot give the terminal back to a process group that it cannot see.
        terminal.take_back_if_abandoned();
        if ended.and_then(|(_, status)| status.exit_status()) != Some(COMMAND_EXITED) {
            terminal.restore_settings();
        }
    }
    calls::exit(0)
}

/// The first process of the namespace. It passes signals on, reaps orphans and keeps the time. It ends with the
/// command, or when the process that started it all has gone.
pub(super) fn watch(command: Pid, channel: &UnixStream, plan: &Plan) -> ! {
    // This is a copy of a process that may hold the vault's key.
    let _ = set_dumpable_behavior(DumpableBehavior::NotDumpable);
    calls::close_all_but(Some(channel.as_raw_fd()));
    let ended =
        calls::child_events().and_then(|events| await_end(command, (channel, &events), plan));
    let has_exited =
        matches!(ended, Ok(Message::Ended { status, timed_out: false }) if libc::WIFEXITED(status));
    // Without a message, the parent reports the command as killed, which it is about to be.
    let _ = ended.and_then(|message| channel::send(channel, &message));
    calls::exit(if has_exited { COMMAND_EXITED } else { 1 })
}

fn await_end(
    command: Pid,
    (channel, child_events): (&UnixStream, &OwnedFd),
    plan: &Plan,
) -> Result<Message, Errno> {
    let (mut deadline, mut timed_out) =
        (plan.timeout.and_then(|it| Instant::now().checked_add(it)), false);
    let mut ended = None;
    loop {
        let has_children = loop {
            match wait(WaitOptions::NOHANG | WaitOptions::UNTRACED) {
                Ok(Some((pid, _))) if pid != command => {}
                // An editor stops only itself on Ctrl-Z, and the user's shell waits for the whole job to stop.
                Ok(Some((_, status))) if status.stopped() => {
                    if plan.has_terminal && status.stopping_signal() == Some(libc::SIGTSTP) {
                        calls::stop_job();
                    }
                }
                Ok(Some((_, status))) => ended = Some(status.as_raw()),
                found => break found.is_ok(),
            }
        };
        // After a timeout, the others have their grace too.
        if let Some(status) = ended.filter(|_| !(timed_out && has_children)) {
            return Ok(Message::Ended { status, timed_out });
        }
        let left = deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()));
        if left == Some(Duration::ZERO) {
            calls::kill(None, if timed_out { libc::SIGKILL } else { libc::SIGTERM });
            (deadline, timed_out) = (Some(Instant::now() + GRACE), true);
            continue;
        }
        let mut sources =
            [PollFd::new(channel, PollFlags::IN), PollFd::new(child_events, PollFlags::IN)];
        match poll(&mut sources, left.and_then(|left| Timespec::try_from(left).ok()).as_ref()) {
            Ok(_) | Err(Errno::INTR) => {}
            Err(errno) => return Err(errno),
        }
        let (mut buffer, [has_signal, has_event]) =
            ([0; 128], sources.map(|it| !it.revents().is_empty()));
        if has_event {
            read(child_events, &mut buffer)?;
        }
        if has_signal {
            match read(channel, &mut buffer[..1])? {
                0 => return Err(Errno::PIPE),
                _ => calls::kill(Some(command), buffer[0].into()),
            }
        }
    }
}
