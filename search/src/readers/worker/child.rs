//! The worker's side of the socket.
//!
//! It starts no thread, since another thread of the parent may have held a lock that starting one
//! needs. A timer's signal checks the limits instead.

use std::io::Write;
use std::mem::{self, ManuallyDrop};
use std::os::fd::{AsRawFd, FromRawFd, RawFd};
use std::os::unix::net::UnixStream;
use std::panic::{self, AssertUnwindSafe};
use std::ptr::null_mut;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use super::{OUT_OF_MEMORY, OUT_OF_TIME, TEXT, WAITING, receive, send, time_limit};
use crate::TextBuilder;
use crate::readers::{Extraction, MAX_INPUT_LEN, Readers};

/// The socket's descriptor, the only one that is kept.
const SOCKET: RawFd = 3;
/// How much processor time passes between two checks of the limits, in microseconds.
const CHECK_EVERY: libc::suseconds_t = 20_000;

static IS_WORKER: AtomicBool = AtomicBool::new(false);
static IS_OFF_DISK: AtomicBool = AtomicBool::new(false);
/// The most that [`Usage`] may show during the current file.
static MAX_MILLIS: AtomicU64 = AtomicU64::new(u64::MAX);
static MAX_BYTES: AtomicU64 = AtomicU64::new(u64::MAX);

struct Usage {
    /// Processor time.
    millis: u64,
    /// The peak of resident memory.
    bytes: u64,
}

/// Answers requests until the parent goes, and then exits.
pub(super) fn serve(socket: UnixStream, readers: &Readers) -> ! {
    let _ = panic::catch_unwind(AssertUnwindSafe(|| {
        detach(ManuallyDrop::new(socket).as_raw_fd());
        IS_OFF_DISK.store(readers.is_off_disk, Relaxed);
        let at_start = Usage::now().bytes;
        while let Ok(bytes) = receive(&own_socket(), MAX_INPUT_LEN) {
            let millis = time_limit(readers, bytes.len()).as_millis();
            let millis = u64::try_from(millis).unwrap_or(u64::MAX);
            MAX_MILLIS.store(Usage::now().millis.saturating_add(millis), Relaxed);
            let needed = at_start + 2 * bytes.len() as u64;
            MAX_BYTES.store(needed.saturating_add(readers.memory_limit), Relaxed);
            set_timer(CHECK_EVERY);
            let text = Extraction::new(readers).read(&mut &bytes[..]);
            set_timer(0);
            let stored = text.to_stored().or_else(|| {
                // A reader has changed its mind, and left the file as plain text.
                let mut out = TextBuilder::new();
                out.append(None, &text);
                out.finish().with_gap(text.gap().cloned()).to_stored()
            });
            let mut socket = &*own_socket();
            let sent = socket.write_all(&[TEXT]);
            if sent.and_then(|()| send(socket, stored.unwrap_or_default().as_bytes())).is_err() {
                break;
            }
        }
    }));
    // SAFETY: it takes no pointer. Unlike `exit`, it runs none of the parent's exit handlers.
    unsafe { libc::_exit(0) }
}

/// Tells the parent that this worker is waiting for a program, and returns whether the parent is
/// still there.
pub(in crate::readers) fn is_still_wanted() -> bool {
    !IS_WORKER.load(Relaxed) || (&*own_socket()).write_all(&[WAITING]).is_ok()
}

pub(in crate::readers) fn is_off_disk() -> bool {
    IS_OFF_DISK.load(Relaxed)
}

fn own_socket() -> ManuallyDrop<UnixStream> {
    // SAFETY: `detach` has put the socket there, and nothing closes it.
    ManuallyDrop::new(unsafe { UnixStream::from_raw_fd(SOCKET) })
}

/// Lets go of what was inherited: the parent's terminal, its signal handlers and its open files.
/// A file that stayed open here would keep its lock after the parent had closed it.
fn detach(socket: RawFd) {
    IS_WORKER.store(true, Relaxed);
    mem::forget(panic::take_hook());
    panic::set_hook(Box::new(|_| {}));
    // SAFETY: this process has one thread, and never returns to the code that owned the
    // descriptors. Each pointer is to a local, or to a constant string.
    unsafe {
        libc::setsid();
        libc::setrlimit(libc::RLIMIT_CORE, &libc::rlimit { rlim_cur: 0, rlim_max: 0 });
        libc::dup2(socket, SOCKET);
        libc::fcntl(SOCKET, libc::F_SETFD, libc::FD_CLOEXEC);
        close_from(SOCKET + 1);
        let nothing = libc::open(c"/dev/null".as_ptr(), libc::O_RDWR | libc::O_CLOEXEC);
        for standard in 0..SOCKET {
            libc::dup2(nothing, standard);
        }
        for signal in [libc::SIGCHLD, libc::SIGHUP, libc::SIGINT, libc::SIGTERM, libc::SIGABRT] {
            libc::signal(signal, libc::SIG_DFL);
        }
        let mut action: libc::sigaction = mem::zeroed();
        action.sa_sigaction = check_limits as extern "C" fn(libc::c_int) as libc::sighandler_t;
        action.sa_flags = libc::SA_RESTART;
        libc::sigaction(libc::SIGPROF, &action, null_mut());
        let mut none: libc::sigset_t = mem::zeroed();
        libc::sigemptyset(&mut none);
        libc::sigprocmask(libc::SIG_SETMASK, &none, null_mut());
    }
}

/// # Safety
///
/// Nothing may use a descriptor from `first` on afterwards.
unsafe fn close_from(first: RawFd) {
    // SAFETY: the caller's promise.
    unsafe {
        #[cfg(target_os = "linux")]
        if libc::syscall(libc::SYS_close_range, first, libc::c_uint::MAX, 0) == 0 {
            return;
        }
        for descriptor in first..libc::sysconf(libc::_SC_OPEN_MAX).clamp(1 << 10, 1 << 20) as RawFd
        {
            libc::close(descriptor);
        }
    }
}

/// Raises `SIGPROF` after each `micros` of processor time, or never if that is zero.
fn set_timer(micros: libc::suseconds_t) {
    let every = libc::timeval { tv_sec: 0, tv_usec: micros };
    let timer = libc::itimerval { it_interval: every, it_value: every };
    // SAFETY: the pointer is to a local.
    unsafe { libc::setitimer(libc::ITIMER_PROF, &timer, null_mut()) };
}

extern "C" fn check_limits(_: libc::c_int) {
    let tag = match Usage::now() {
        used if used.bytes > MAX_BYTES.load(Relaxed) => OUT_OF_MEMORY,
        used if used.millis > MAX_MILLIS.load(Relaxed) => OUT_OF_TIME,
        _ => return,
    };
    // SAFETY: both calls are allowed in a signal handler, and the pointer is to a local.
    unsafe {
        libc::write(SOCKET, (&raw const tag).cast(), 1);
        libc::_exit(1);
    }
}

impl Usage {
    fn now() -> Self {
        // SAFETY: zeroes are a valid `rusage`. The call only enters the kernel, so a signal handler
        // can make it.
        let usage = unsafe {
            let mut usage: libc::rusage = mem::zeroed();
            libc::getrusage(libc::RUSAGE_SELF, &mut usage);
            usage
        };
        let millis = |time: libc::timeval| time.tv_sec as u64 * 1000 + time.tv_usec as u64 / 1000;
        let unit = if cfg!(target_vendor = "apple") { 1 } else { 1024 };
        let bytes = usage.ru_maxrss as u64 * unit;
        Self { millis: millis(usage.ru_utime) + millis(usage.ru_stime), bytes }
    }
}
