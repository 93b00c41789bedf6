//! The system calls that `rustix` does not offer. Each is safe to make after a `fork`.
#![allow(unsafe_code, reason = "these calls have no safe interface")]

use std::ffi::{CStr, c_int, c_long, c_uint};
use std::os::fd::{AsRawFd, BorrowedFd, FromRawFd, OwnedFd, RawFd};
use std::{mem, ptr};

use rustix::fs::{Mode, OFlags};
use rustix::io::Errno;
use rustix::net::{AddressFamily, SocketType};
use rustix::process::Pid;

fn checked(result: impl Into<c_long>) -> Result<c_long, Errno> {
    match result.into() {
        -1 => Err(Errno::from_io_error(&std::io::Error::last_os_error()).unwrap_or(Errno::IO)),
        result => Ok(result),
    }
}

pub(super) fn unshare(network_too: bool) -> Result<(), Errno> {
    let flags = libc::CLONE_NEWUSER | libc::CLONE_NEWNS | libc::CLONE_NEWPID | libc::CLONE_NEWIPC;
    // SAFETY: it takes no pointer, and leaves the table of descriptors as it is.
    checked(unsafe { libc::unshare(flags | if network_too { libc::CLONE_NEWNET } else { 0 }) })
        .map(drop)
}

/// `None` in the child.
pub(super) fn fork() -> Result<Option<Pid>, Errno> {
    // SAFETY: this process has one thread. A `SIGCHLD` that it inherited as ignored would lose the child's status.
    let pid = checked(unsafe {
        libc::signal(libc::SIGCHLD, libc::SIG_DFL);
        libc::fork()
    })?;
    Ok(Pid::from_raw(pid as i32))
}

pub(super) fn exit(status: c_int) -> ! {
    // SAFETY: it runs none of the parent's destructors or handlers.
    unsafe { libc::_exit(status) }
}

/// Signals one process, or with `None` all others in the namespace. They may have ended already.
pub(super) fn kill(process: Option<Pid>, signal: c_int) {
    // SAFETY: it takes no pointer.
    unsafe { libc::kill(process.map_or(-1, Pid::as_raw_pid), signal) };
}

/// Stops this process's group, as Ctrl-Z does.
pub(super) fn stop_job() {
    // SAFETY: it takes no pointer.
    unsafe { libc::kill(0, libc::SIGTSTP) };
}

/// The terminal, with the settings that it had before the command.
pub(super) struct Terminal {
    pub device: OwnedFd,
    settings: libc::termios,
}

impl Terminal {
    /// `None` unless this process's group is in the foreground of one.
    pub(super) fn in_foreground() -> Option<Self> {
        let device =
            rustix::fs::open(c"/dev/tty", OFlags::RDONLY | OFlags::CLOEXEC, Mode::empty()).ok()?;
        // SAFETY: zeros are valid settings, and the one pointer is to them.
        unsafe {
            let (number, mut settings) = (device.as_raw_fd(), mem::zeroed());
            (libc::tcgetpgrp(number) == libc::getpgrp()
                && libc::tcgetattr(number, &raw mut settings) == 0)
                .then_some(Self { device, settings })
        }
    }

    /// Puts this process's group in the foreground, if the group that is there has no process left.
    pub(super) fn take_back_if_abandoned(&self) {
        // SAFETY: none of the calls takes a pointer.
        unsafe {
            let group = libc::tcgetpgrp(self.device.as_raw_fd());
            if group > 1 && checked(libc::kill(-group, 0)) == Err(Errno::SRCH) {
                libc::tcsetpgrp(self.device.as_raw_fd(), libc::getpgrp());
            }
        }
    }

    /// Does nothing if the job has been put in the background.
    pub(super) fn restore_settings(&self) {
        // SAFETY: the one pointer is to live settings.
        unsafe {
            if libc::tcgetpgrp(self.device.as_raw_fd()) == libc::getpgrp() {
                libc::tcsetattr(self.device.as_raw_fd(), libc::TCSANOW, &raw const self.settings);
            }
        }
    }
}

/// Blocks every signal, and returns those that were blocked.
pub(super) fn block_signals() -> libc::sigset_t {
    // SAFETY: zeros are a valid set, and both pointers are to live ones.
    unsafe {
        let (mut all, mut before) = (mem::zeroed(), mem::zeroed());
        libc::sigfillset(&raw mut all);
        libc::sigprocmask(libc::SIG_SETMASK, &raw const all, &raw mut before);
        before
    }
}

pub(super) fn restore_signals(blocked: &libc::sigset_t) {
    // SAFETY: the pointer is to a live set.
    unsafe { libc::sigprocmask(libc::SIG_SETMASK, blocked, ptr::null_mut()) };
}

/// A descriptor that is readable after a child has ended. `SIGCHLD` must be blocked.
pub(super) fn child_events() -> Result<OwnedFd, Errno> {
    // SAFETY: zeros are a valid set, and nothing else owns the new descriptor.
    unsafe {
        let mut signals = mem::zeroed();
        libc::sigaddset(&raw mut signals, libc::SIGCHLD);
        Ok(OwnedFd::from_raw_fd(checked(libc::signalfd(-1, &raw const signals, 0))? as RawFd))
    }
}

/// Only for a process that never returns to the owners of its descriptors.
pub(super) fn close_all_but(kept: Option<RawFd>) {
    let kept = kept.map(RawFd::unsigned_abs);
    // These fail only before Linux 5.9.
    let _ = kept.and_then(|kept| kept.checked_sub(1)).map(|last| close_range(0, last, 0));
    let _ = close_range(kept.map_or(0, |kept| kept + 1), c_uint::MAX, 0);
}

pub(super) fn close_others_on_exec() -> Result<(), Errno> {
    close_range(3, c_uint::MAX, libc::CLOSE_RANGE_CLOEXEC)
}

fn close_range(first: c_uint, last: c_uint, flags: c_uint) -> Result<(), Errno> {
    // SAFETY: it takes no pointer, and the callers never use the descriptors again.
    checked(unsafe { libc::syscall(libc::SYS_close_range, first, last, flags) }).map(drop)
}

pub(super) fn streams() -> [BorrowedFd<'static>; 3] {
    // SAFETY: the standard streams stay open until `exec`.
    [0, 1, 2].map(|number| unsafe { BorrowedFd::borrow_raw(number) })
}

/// Sets `MOUNT_ATTR_…` flags on the mount at a path, which may be empty.
pub(super) fn restrict_mount(
    (dir, path): (BorrowedFd<'_>, &CStr),
    restrictions: u64,
    is_recursive: bool,
) -> Result<(), Errno> {
    let change =
        libc::mount_attr { attr_set: restrictions, attr_clr: 0, propagation: 0, userns_fd: 0 };
    let flags = libc::AT_EMPTY_PATH | if is_recursive { libc::AT_RECURSIVE } else { 0 };
    let (dir, size) = (dir.as_raw_fd(), size_of_val(&change));
    // SAFETY: both pointers are to live values, and the size is that of the second.
    checked(unsafe {
        libc::syscall(libc::SYS_mount_setattr, dir, path.as_ptr(), flags, &raw const change, size)
    })
    .map(drop)
}

pub(super) fn start_loopback() -> Result<(), Errno> {
    let socket = rustix::net::socket(AddressFamily::INET, SocketType::DGRAM, None)?;
    // SAFETY: zeros are a valid request, which is what this `ioctl` takes.
    checked(unsafe {
        let mut request: libc::ifreq = mem::zeroed();
        (request.ifr_name[0], request.ifr_name[1]) = (b'l' as _, b'o' as _);
        request.ifr_ifru.ifru_flags = libc::IFF_UP as _;
        libc::ioctl(socket.as_raw_fd(), libc::SIOCSIFFLAGS as _, &raw const request)
    })
    .map(drop)
}

/// Empties the bounding set, so that not even root has a capability after `exec`.
pub(super) fn drop_capabilities() -> Result<(), Errno> {
    let none: libc::c_ulong = 0;
    for capability in none.. {
        // SAFETY: it takes no pointer.
        match checked(unsafe { libc::prctl(libc::PR_CAPBSET_DROP, capability, none, none, none) }) {
            Err(Errno::INVAL) if capability > 0 => break,
            dropped => dropped?,
        };
    }
    Ok(())
}
