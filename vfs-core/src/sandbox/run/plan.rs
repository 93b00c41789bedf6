//! The steps that build a confined command's view of the machine.

use std::collections::BTreeSet;
use std::ffi::CString;
use std::fs;
use std::io::{self, IsTerminal};
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use rustix::io::Errno;

use super::RunOptions;
use super::secrets::existing;
use crate::base::host::{Owner, os_str};
use crate::{Error, Result};

/// These are the same in every run, because builds record their paths.
pub(super) const BRANCH_DIR: &str = "/run/vfs/branch";
pub(super) const TEMP_DIR: &str = "/run/vfs/tmp";
/// An empty file that nobody may open, to put over others.
const COVER: &str = "/run/vfs/hidden";
/// The command gets new, nearly empty ones. The host's have its disks, and the sockets of its services.
const REPLACED: [&str; 2] = ["/dev", "/run"];
const DEVICES: [&str; 6] = ["null", "zero", "full", "random", "urandom", "tty"];

/// What a copy of a part of the host's tree may be used for.
#[derive(Clone, Copy)]
pub(super) enum Use {
    Read,
    Write,
    Device,
}

pub(super) enum Step {
    Unshare,
    Write {
        path: CString,
        text: String,
    },
    /// Goes on as the first process of the new PID namespace.
    BecomeInit,
    /// Keeps later mounts from passing between the host and the command.
    MakePrivate,
    OpenFuse,
    /// Takes a detached copy of the tree at `path`, for [`Attach`](Self::Attach).
    Copy {
        path: CString,
        slot: usize,
        used_to: Use,
    },
    Attach {
        slot: usize,
        path: CString,
    },
    MakeAllReadOnly,
    MakeReadOnly(CString),
    Mount {
        kind: CString,
        path: CString,
        options: CString,
    },
    MakeDir(CString),
    MakeFile(CString),
    Symlink {
        target: CString,
        path: CString,
    },
    /// Mounts something empty over `path`, if the command could reach that.
    Hide {
        path: CString,
        cover: CString,
    },
    /// Mounts a directory on itself, so that it cannot be renamed.
    Pin(CString),
    MountBranch(CString),
    StartLoopback,
    /// Goes on as the command's process, while the first process watches over it.
    BecomeCommand,
    Enter(CString),
    Restrict,
}

pub(super) struct Plan {
    pub steps: Vec<Step>,
    /// The number of copies that the steps take.
    pub slots: usize,
    /// The trees in which Landlock allows writes. Mounts make some of their parts read-only.
    pub writable: Vec<CString>,
    pub is_offline: bool,
    pub has_terminal: bool,
    pub timeout: Option<Duration>,
    pub owner: Owner,
}

/// A part of the host's tree that the command gets at `to`.
struct Shared {
    from: PathBuf,
    to: PathBuf,
    used_to: Use,
}

impl Plan {
    pub(super) fn new(hidden: &[PathBuf], options: &RunOptions) -> Result<Self> {
        let mut writable =
            options.writable.iter().map(|it| existing(it)).collect::<Result<Vec<_>>>()?;
        writable.sort();
        writable.dedup_by(|inner, outer| inner.starts_with(outer));
        writable.iter().try_for_each(|path| check_writable(path, hidden))?;
        let owner @ Owner { user, group } = Owner::of_process();
        let shared = shared_paths(&writable);

        let write = |name, text| Step::Write { path: c(format!("/proc/self/{name}")), text };
        let mut steps = vec![
            Step::Unshare,
            write("setgroups", "deny".into()),
            write("uid_map", format!("{user} {user} 1")),
            write("gid_map", format!("{group} {group} 1")),
            Step::BecomeInit,
            Step::MakePrivate,
            Step::OpenFuse,
        ];
        let numbered = || shared.iter().enumerate();
        steps.extend(numbered().map(|(slot, it)| Step::Copy {
            path: c(&it.from),
            slot,
            used_to: it.used_to,
        }));
        steps.push(Step::MakeAllReadOnly);
        steps.extend(own_directories());
        for (slot, Shared { from, to, .. }) in numbered() {
            if is_replaced(to) {
                let above = Vec::from_iter(to.ancestors().skip(1));
                steps.extend(above.into_iter().rev().skip(2).map(|dir| Step::MakeDir(c(dir))));
                steps.push(if from.is_dir() {
                    Step::MakeDir(c(to))
                } else {
                    Step::MakeFile(c(to))
                });
            }
            steps.push(Step::Attach { slot, path: c(to) });
        }
        steps.extend(REPLACED.map(|dir| Step::MakeReadOnly(c(dir))));
        let is_writable = |path: &Path| writable.iter().any(|dir| path.starts_with(dir));
        // Otherwise the command could move a hidden file to where the next run does not look for it.
        let above = hidden
            .iter()
            .flat_map(|path| path.ancestors().skip(1))
            .filter(|dir| dir.parent().is_some_and(is_writable));
        steps.extend(BTreeSet::from_iter(above).into_iter().map(|dir| Step::Pin(c(dir))));
        let sockets = bound_sockets().filter(|path| match is_writable(path) {
            true => path.file_name().is_some_and(|name| name.as_bytes().starts_with(b".s.PGSQL.")),
            false => !is_replaced(path),
        });
        let covered = hidden.iter().cloned().chain(sockets);
        steps.extend(covered.map(|path| Step::Hide { path: c(path), cover: c(COVER) }));
        steps.extend(options.is_offline.then_some(Step::StartLoopback));
        steps.extend([
            mount("proc", "/proc", "hidepid=ptraceable"),
            Step::MakeReadOnly(c("/proc")),
            Step::MountBranch(c(BRANCH_DIR)),
            Step::BecomeCommand,
            Step::Enter(c(BRANCH_DIR)),
            Step::Restrict,
        ]);
        let writable = writable.iter().map(c).chain(REPLACED.map(c)).collect();
        let has_terminal = io::stdin().is_terminal();
        let RunOptions { is_offline, timeout, .. } = *options;
        Ok(Self { steps, slots: shared.len(), writable, is_offline, has_terminal, timeout, owner })
    }

    /// The error for a step that the kernel refused.
    pub(super) fn refusal(&self, step: usize, errno: Errno) -> Error {
        let cause = io::Error::from(errno);
        let what = match self.steps.get(step) {
            Some(Step::OpenFuse) => return Error::NoFuse(format!("/dev/fuse: {cause}")),
            Some(Step::Unshare | Step::Write { .. } | Step::MakePrivate) => {
                "this user may not have user namespaces. See the sysctls `user.max_user_namespaces` and \
                 `kernel.apparmor_restrict_unprivileged_userns`, or the container's settings"
                    .into()
            }
            Some(
                Step::Copy { path, .. }
                | Step::Attach { path, .. }
                | Step::MakeReadOnly(path)
                | Step::Mount { path, .. }
                | Step::MakeDir(path)
                | Step::MakeFile(path)
                | Step::Symlink { path, .. }
                | Step::Hide { path, .. }
                | Step::Pin(path)
                | Step::MountBranch(path)
                | Step::Enter(path),
            ) => format!("{} cannot be set up for it", path.to_string_lossy()),
            Some(Step::MakeAllReadOnly) => "the host's files cannot be made read-only for it".into(),
            Some(Step::StartLoopback) => "it cannot be given a loopback interface".into(),
            Some(Step::BecomeInit | Step::BecomeCommand) => "no process can be started".into(),
            Some(Step::Restrict) if errno == Errno::ISDIR => "its input or output is a directory".into(),
            Some(Step::Restrict) | None => "Landlock or seccomp cannot be applied".into(),
        };
        Error::Unsupported(format!("the command cannot be confined here: {what} ({cause})"))
    }
}

fn check_writable(path: &Path, hidden: &[PathBuf]) -> Result<()> {
    let holds_own =
        ["/dev", "/proc", "/run/vfs"].iter().any(|own| Path::new(own).starts_with(path));
    let problem = match hidden.iter().find(|dir| path.starts_with(dir)) {
        Some(dir) => format!("{} is hidden from the command", dir.display()),
        None if holds_own
            || ["/proc", "/sys", "/run/vfs"].iter().any(|dir| path.starts_with(dir)) =>
        {
            "the command could then leave its confinement".into()
        }
        None => return Ok(()),
    };
    Err(Error::InvalidInput(format!(
        "{}: cannot be made writable, since {problem}",
        path.display()
    )))
}

fn shared_paths(writable: &[PathBuf]) -> Vec<Shared> {
    let in_place = |path: PathBuf, used_to| Shared { from: path.clone(), to: path, used_to };
    let devices = DEVICES.iter().map(|name| Path::new("/dev").join(name)).filter(|it| it.exists());
    let mut shared = Vec::from_iter(devices.map(|path| in_place(path, Use::Device)));
    // The terminal needs a name, and its own is in the host's `/dev/pts`.
    let (input, output) = (io::stdin(), io::stderr());
    let terminal = [input.as_fd(), output.as_fd()].into_iter().find(IsTerminal::is_terminal);
    let terminal =
        terminal.and_then(|it| fs::canonicalize(format!("/proc/self/fd/{}", it.as_raw_fd())).ok());
    shared.extend(terminal.map(|from| Shared {
        from,
        to: "/dev/console".into(),
        used_to: Use::Device,
    }));
    let resolver = fs::canonicalize("/etc/resolv.conf").ok().filter(|path| is_replaced(path));
    shared.extend(resolver.map(|path| in_place(path, Use::Read)));
    for path in writable {
        let is_device = path.metadata().is_ok_and(|it| {
            it.file_type().is_char_device()
                || (it.is_dir() && path.starts_with("/dev") && !path.starts_with("/dev/shm"))
        });
        shared.push(in_place(path.clone(), if is_device { Use::Device } else { Use::Write }));
    }
    shared
}

/// A new `/dev` and `/run`.
fn own_directories() -> Vec<Step> {
    let mut steps = Vec::from(REPLACED.map(|dir| mount("tmpfs", dir, "mode=755")));
    steps.extend(
        ["/dev/pts", "/dev/shm", "/run/vfs", BRANCH_DIR, TEMP_DIR].map(|dir| Step::MakeDir(c(dir))),
    );
    steps.extend([
        Step::MakeFile(c(COVER)),
        mount("devpts", "/dev/pts", "newinstance,ptmxmode=666,mode=620"),
        mount("tmpfs", "/dev/shm", "mode=1777"),
        mount("tmpfs", TEMP_DIR, "mode=700"),
    ]);
    let streams = [
        ("stdin", "/proc/self/fd/0"),
        ("stdout", "/proc/self/fd/1"),
        ("stderr", "/proc/self/fd/2"),
    ];
    for (name, target) in [("fd", "/proc/self/fd"), ("ptmx", "pts/ptmx")].into_iter().chain(streams)
    {
        steps.push(Step::Symlink { target: c(target), path: c(format!("/dev/{name}")) });
    }
    // Some systems reach their programs through symlinks in `/run`.
    let entries = fs::read_dir("/run").into_iter().flatten().flatten().map(|entry| entry.path());
    let links = entries
        .filter(|path| !path.ends_with("vfs"))
        .filter_map(|it| Some((it.read_link().ok()?, it)));
    steps.extend(links.map(|(target, path)| Step::Symlink { target: c(target), path: c(path) }));
    steps
}

/// The host's sockets that have a path now. A read-only mount does not keep a command from connecting to one,
/// and Landlock does only from its version 9.
fn bound_sockets() -> impl Iterator<Item = PathBuf> {
    let table = fs::read("/proc/net/unix").unwrap_or_default();
    let paths = table.split(|byte| *byte == b'\n').filter_map(|line| {
        let start = line.windows(2).position(|pair| pair == b" /")?;
        Some(PathBuf::from(os_str(&line[start + 1..])))
    });
    let is_socket = |path: &PathBuf| path.metadata().is_ok_and(|it| it.file_type().is_socket());
    BTreeSet::from_iter(paths)
        .into_iter()
        .filter(is_socket)
        .filter_map(|path| path.canonicalize().ok())
}

fn is_replaced(path: &Path) -> bool {
    REPLACED.iter().any(|dir| path.starts_with(dir))
}

fn mount(kind: &str, path: &str, options: &str) -> Step {
    Step::Mount { kind: c(kind), path: c(path), options: c(options) }
}

/// Every path here is a constant or came from the kernel, so it has no NUL.
fn c(path: impl AsRef<Path>) -> CString {
    CString::new(path.as_ref().as_os_str().as_bytes()).unwrap_or_default()
}
