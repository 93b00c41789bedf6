//! A forked process that reads documents, so that no document can harm the process that asked.
//!
//! A thread would not do: it cannot be stopped when it loops, and a stack overflow or a failed
//! allocation in it aborts the whole process. Nor would a helper program, which an embedder would
//! have to ship, and which could not run the embedder's own readers.
//!
//! A request is a length and a file's bytes. The answer is any number of [`WAITING`], and then
//! [`TEXT`] with a length and the text, or one of the tags of a limit.

#![expect(unsafe_code, reason = "the standard library has no `fork`")]

mod child;

use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::net::UnixStream;
use std::time::Duration;

pub(super) use child::{is_off_disk, is_still_wanted};

use super::Readers;
use crate::text::MAX_TEXT_LEN;
use crate::{Gap, Reason, Text};

const TEXT: u8 = b'T';
/// The worker is waiting for a program.
const WAITING: u8 = b'W';
const OUT_OF_TIME: u8 = b'C';
const OUT_OF_MEMORY: u8 = b'M';

/// A worker that takes this many times its processor time, by the clock, is taken to be stuck.
const STALL_FACTOR: u32 = 8;

#[derive(Debug)]
pub(super) struct Worker {
    pid: libc::pid_t,
    socket: UnixStream,
    /// Memory is limited by its peak, so a worker that was allowed much must not be used again.
    had_large_file: bool,
}

/// Why a worker gave no text. It is of no further use.
pub(super) struct Failure {
    pub(super) gap: Gap,
    /// Whether the cause may lie outside the file.
    pub(super) is_doubtful: bool,
}

/// The processor time that a file of `len` bytes may take.
fn time_limit(readers: &Readers, len: usize) -> Duration {
    readers.time_limit.saturating_add((readers.time_limit / 20).saturating_mul((len >> 20) as u32))
}

impl Worker {
    pub(super) fn start(readers: &Readers) -> io::Result<Self> {
        let (socket, theirs) = UnixStream::pair()?;
        // SAFETY: the child never returns into the caller's code, and runs no destructor of it. It
        // does allocate, which the C library makes safe after a fork. With an allocator that does
        // not, a rare child waits for ever on a lock, and is then killed as stuck and replaced.
        match unsafe { libc::fork() } {
            -1 => {
                let error = io::Error::last_os_error();
                Err(io::Error::new(
                    error.kind(),
                    format!("no process to read documents in: {error}"),
                ))
            }
            0 => child::serve(theirs, readers),
            pid => Ok(Self { pid, socket, had_large_file: false }),
        }
    }

    pub(super) fn is_reusable(&self) -> bool {
        !self.had_large_file
    }

    pub(super) fn read(&mut self, bytes: &[u8], readers: &Readers) -> Result<Text, Failure> {
        self.had_large_file |= bytes.len() > 16 << 20;
        let time = time_limit(readers, bytes.len());
        let answer = self.ask(bytes, time.saturating_mul(STALL_FACTOR).max(Duration::from_secs(1)));
        let limit = |detail: String, is_doubtful| Failure {
            gap: Gap::new(Reason::Limit, detail),
            is_doubtful,
        };
        let seconds = time.as_secs_f64();
        Err(match answer {
            Ok(Ok(text)) => return Ok(text),
            Ok(Err(OUT_OF_MEMORY)) => {
                let mebibytes = readers.memory_limit >> 20;
                limit(format!("reading it needs more than {mebibytes} MiB of memory"), false)
            }
            Ok(Err(_)) => limit(format!("reading it takes more than {seconds} s"), false),
            Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::TimedOut) => {
                limit("its reader stopped answering".into(), true)
            }
            Err(_) => Failure { gap: Gap::broken("its reader crashed"), is_doubtful: true },
        })
    }

    /// Returns the text, or the tag that the worker sent in its place.
    fn ask(&mut self, bytes: &[u8], timeout: Duration) -> io::Result<Result<Text, u8>> {
        self.socket.set_read_timeout(Some(timeout))?;
        self.socket.set_write_timeout(Some(timeout))?;
        send(&self.socket, bytes)?;
        let mut tag = [WAITING];
        while tag == [WAITING] {
            self.socket.read_exact(&mut tag)?;
        }
        if tag != [TEXT] {
            return Ok(Err(tag[0]));
        }
        // The names of the parts come on top of the text.
        let stored = String::from_utf8(receive(&self.socket, 8 * MAX_TEXT_LEN as u64)?).ok();
        stored.as_deref().and_then(Text::from_stored).map(Ok).ok_or(ErrorKind::InvalidData.into())
    }
}

/// Kills a program that leads a process group, with the processes that it started.
pub(super) fn kill_group(program: &std::process::Child) {
    // SAFETY: it takes no pointer, and the program has not been reaped, so the id is still its own.
    unsafe { libc::killpg(program.id() as libc::pid_t, libc::SIGKILL) };
}

fn send(mut socket: &UnixStream, bytes: &[u8]) -> io::Result<()> {
    socket.write_all(&(bytes.len() as u64).to_le_bytes())?;
    socket.write_all(bytes)
}

fn receive(mut socket: &UnixStream, limit: u64) -> io::Result<Vec<u8>> {
    let mut len = [0; 8];
    socket.read_exact(&mut len)?;
    let len = Some(u64::from_le_bytes(len)).filter(|len| *len <= limit);
    let mut bytes = vec![0; len.ok_or(ErrorKind::InvalidData)? as usize];
    socket.read_exact(&mut bytes).map(|()| bytes)
}

impl Drop for Worker {
    fn drop(&mut self) {
        // SAFETY: these calls take no pointer but a null one. The pid is signalled only while it is
        // an unreaped child of ours: an embedder may reap its children, and the pid then be reused.
        unsafe {
            if libc::waitpid(self.pid, std::ptr::null_mut(), libc::WNOHANG) != 0 {
                return;
            }
            libc::kill(self.pid, libc::SIGKILL);
            while libc::waitpid(self.pid, std::ptr::null_mut(), 0) == -1
                && io::Error::last_os_error().kind() == ErrorKind::Interrupted
            {}
        }
    }
}
