//! What happens between `fork` and `exec`.
//!
//! There are three processes. The outermost makes the namespaces, and only waits. Its child is the first process of
//! the new PID namespace, the [`init`], whose end makes the kernel kill all the others. The third becomes the
//! command.
//!
//! The parent has threads, whose locks a child may find taken for good. So nothing here allocates or takes a lock.

mod calls;
mod init;

use std::ffi::CStr;
use std::io::{Cursor, Write};
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::process::Command;
use std::sync::Arc;

use rustix::fs::{CWD, FileType, Mode, OFlags};
use rustix::io::Errno;
use rustix::mount::{MountFlags, MountPropagationFlags, MoveMountFlags, OpenTreeFlags, mount};
use rustix::process::Signal;

use super::channel::{self, Message};
use super::filters::Filters;
use super::plan::{Plan, Step, Use};
use crate::base::model::Owner;

const WITHOUT_PRIVILEGES: u64 = libc::MOUNT_ATTR_NOSUID | libc::MOUNT_ATTR_NODEV;

struct Child {
    plan: Arc<Plan>,
    filters: Option<Filters>,
    channel: UnixStream,
    copies: Vec<Option<OwnedFd>>,
    fuse: Option<OwnedFd>,
}

/// Makes `command` carry out `plan` before it executes its program.
#[allow(unsafe_code, reason = "there is no safe way to run code between `fork` and `exec`")]
pub(super) fn confine(
    command: &mut Command,
    plan: Arc<Plan>,
    filters: Filters,
    channel: UnixStream,
) {
    let copies = (0..plan.slots).map(|_| None).collect();
    let mut child = Child { plan, filters: Some(filters), channel, copies, fuse: None };
    // SAFETY: `run` makes only system calls, on what was prepared before the fork.
    unsafe { command.pre_exec(move || Ok(child.run()?)) };
}

impl Child {
    /// Returns `Ok` only in the command's process.
    fn run(&mut self) -> Result<(), Errno> {
        // The parent's handlers must not run here, and a signal from the terminal is for the command alone.
        let (plan, blocked) = (self.plan.clone(), calls::block_signals());
        for (number, step) in plan.steps.iter().enumerate() {
            self.take(step).inspect_err(|&errno| {
                // If the parent has gone, there is nobody to tell.
                let _ = channel::send(&self.channel, &Message::Failed { step: number, errno });
            })?;
        }
        calls::restore_signals(&blocked);
        Ok(())
    }

    fn take(&mut self, step: &Step) -> Result<(), Errno> {
        let unless_there = |made| if made == Err(Errno::EXIST) { Ok(()) } else { made };
        match step {
            Step::Unshare => calls::unshare(self.plan.is_offline),
            Step::Write { path, text } => {
                let file =
                    rustix::fs::open(&**path, OFlags::WRONLY | OFlags::CLOEXEC, Mode::empty())?;
                rustix::io::write(file, text.as_bytes()).map(drop)
            }
            Step::BecomeInit => match (calls::Terminal::in_foreground(), calls::fork()?) {
                (terminal, Some(init)) => init::wait_for(init, terminal),
                (_, None) => rustix::process::set_parent_process_death_signal(Some(Signal::KILL)),
            },
            Step::MakePrivate => rustix::mount::mount_change(
                c"/",
                MountPropagationFlags::PRIVATE | MountPropagationFlags::REC,
            ),
            Step::OpenFuse => {
                let device =
                    rustix::fs::open(c"/dev/fuse", OFlags::RDWR | OFlags::CLOEXEC, Mode::empty());
                device.map(|device| self.fuse = Some(device))
            }
            Step::Copy { path, slot, used_to } => {
                copy(path, *used_to).map(|it| self.copies[*slot] = Some(it))
            }
            Step::Attach { slot, path } => {
                let (copy, flags) =
                    (self.copies[*slot].take(), MoveMountFlags::MOVE_MOUNT_F_EMPTY_PATH);
                rustix::mount::move_mount(copy.ok_or(Errno::BADF)?, c"", CWD, &**path, flags)
            }
            Step::MakeAllReadOnly => calls::restrict_mount(
                (CWD, c"/"),
                libc::MOUNT_ATTR_RDONLY | WITHOUT_PRIVILEGES,
                true,
            ),
            Step::MakeReadOnly(path) => {
                calls::restrict_mount((CWD, path), libc::MOUNT_ATTR_RDONLY, false)
            }
            Step::Mount { kind, path, options } => {
                let mut flags = MountFlags::NOSUID;
                flags.set(MountFlags::NODEV, **kind != *c"devpts");
                flags.set(MountFlags::NOEXEC, **kind == *c"proc");
                mount(&**kind, &**path, &**kind, flags, &**options)
            }
            Step::MakeDir(path) => {
                unless_there(rustix::fs::mkdir(&**path, Mode::from_raw_mode(0o755)))
            }
            Step::MakeFile(path) => unless_there(rustix::fs::mknodat(
                CWD,
                &**path,
                FileType::RegularFile,
                Mode::empty(),
                0,
            )),
            Step::Symlink { target, path } => rustix::fs::symlink(&**target, &**path),
            Step::Hide { path, cover } => hide(path, cover),
            Step::Pin(path) => rustix::mount::mount_bind_recursive(&**path, &**path),
            Step::MountBranch(path) => self.mount_branch(path),
            Step::StartLoopback => calls::start_loopback(),
            Step::BecomeCommand => match calls::fork()? {
                Some(command) => init::watch(command, &self.channel, &self.plan),
                None => Ok(()),
            },
            Step::Enter(path) => rustix::process::chdir(&**path),
            Step::Restrict => {
                calls::drop_capabilities()?;
                calls::close_others_on_exec()?;
                self.filters
                    .take()
                    .ok_or(Errno::INVAL)?
                    .apply(&self.plan.writable, calls::streams())
            }
        }
    }

    /// The mount exists only in this namespace, so nothing is left to unmount, however the command ends.
    fn mount_branch(&mut self, path: &CStr) -> Result<(), Errno> {
        let (device, Owner { user, group }) =
            (self.fuse.take().ok_or(Errno::BADF)?, self.plan.owner);
        let (mut text, number) = ([0; 128], device.as_raw_fd());
        let mut options = Cursor::new(&mut text[..]);
        write!(
            options,
            "fd={number},rootmode=40000,user_id={user},group_id={group},default_permissions"
        )
        .or(Err(Errno::RANGE))?;
        let options = CStr::from_bytes_until_nul(&text).or(Err(Errno::RANGE))?;
        let flags = MountFlags::NOSUID | MountFlags::NODEV | MountFlags::NOATIME;
        mount(c"vfs", path, c"fuse.vfs", flags, options)?;
        channel::send(&self.channel, &Message::Mounted(device))
    }
}

fn copy(path: &CStr, used_to: Use) -> Result<OwnedFd, Errno> {
    let flags = OpenTreeFlags::OPEN_TREE_CLONE
        | OpenTreeFlags::OPEN_TREE_CLOEXEC
        | OpenTreeFlags::AT_RECURSIVE;
    let tree = rustix::mount::open_tree(CWD, path, flags)?;
    let restrictions = match used_to {
        Use::Read => libc::MOUNT_ATTR_RDONLY | WITHOUT_PRIVILEGES,
        Use::Write => WITHOUT_PRIVILEGES,
        // A device can be written on a read-only mount, and its mode cannot be changed.
        Use::Device => libc::MOUNT_ATTR_RDONLY,
    };
    calls::restrict_mount((tree.as_fd(), c""), restrictions, true).map(|()| tree)
}

fn hide(path: &CStr, cover: &CStr) -> Result<(), Errno> {
    let hidden = match mount(c"tmpfs", path, c"tmpfs", MountFlags::RDONLY, c"mode=0") {
        Err(Errno::NOTDIR) => rustix::mount::mount_bind(cover, path),
        hidden => hidden,
    };
    // What this process cannot reach, the command cannot either.
    hidden.or_else(|errno| match errno {
        Errno::NOENT | Errno::ACCESS | Errno::NOTCONN => Ok(()),
        errno => Err(errno),
    })
}
