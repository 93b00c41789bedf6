//! Mounting a file system on a directory of the host, and unmounting it.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::sync::mpsc::channel;
use std::thread;
use std::time::Duration;

use fuser::{Config, MountOption, Session, SessionACL};
use rustix::io::Errno;
use rustix::mount::UnmountFlags;

use super::MountSpec;
use super::requests::Requests;
use super::shared::Shared;
use crate::base::host::VaultMount;
use crate::{Error, Result};

const DEVICE: &str = "/dev/fuse";
/// The setuid helpers that mount and unmount for a user other than root.
const HELPERS: [&str; 2] = ["fusermount3", "fusermount"];

pub(super) fn attach(
    dir: &Path,
    shared: &Arc<Shared>,
    spec: &MountSpec,
) -> Result<Session<Requests>> {
    let refuse = |reason: &str| Err(Error::InvalidInput(format!("{}: {reason}", dir.display())));
    if dir.starts_with(&shared.home) {
        return refuse("that is inside the vault");
    }
    while clear_if_dead(dir)? {}
    if VaultMount::all().iter().any(|mount| mount.dir == dir) {
        return refuse("a vault is already mounted there");
    }
    match fs::read_dir(dir).map(|mut names| names.next().is_none()) {
        Ok(true) => {}
        Ok(false) => {
            return refuse("the directory is not empty, and a mount would hide what it holds");
        }
        Err(cause) if cause.kind() == ErrorKind::NotFound => {}
        Err(cause) => return Err(Error::host(dir)(cause)),
    }
    // The helper may be able to open a device that this user cannot.
    let unusable = File::options().read(true).write(true).open(DEVICE).err();
    if let Some(cause) = unusable.as_ref().filter(|it| it.kind() != ErrorKind::PermissionDenied) {
        return Err(Error::NoFuse(format!("{DEVICE}: {cause}")));
    }
    fs::create_dir_all(dir).map_err(Error::host(dir))?;

    let mut config = Config::default();
    config.acl = if spec.allow_other { SessionACL::All } else { SessionACL::Owner };
    config.mount_options = vec![
        MountOption::FSName(VaultMount::source(&shared.home)),
        MountOption::Subtype("vfs".into()),
        MountOption::DefaultPermissions,
        MountOption::NoAtime,
        // A device file or a setuid program in a vault may come from anywhere, and must have no power here.
        MountOption::NoDev,
        MountOption::NoSuid,
        if spec.read_only { MountOption::RO } else { MountOption::RW },
    ];
    let session = Session::new(Requests::new(shared.clone()), dir, &config);
    session.map_err(|cause| match unusable {
        Some(cause) => Error::NoFuse(format!("{DEVICE}: {cause}")),
        None if cause.kind() == ErrorKind::NotFound => {
            Error::NoFuse(format!("{} is not installed", HELPERS[0]))
        }
        None => Error::Daemon(format!("{}: {}", dir.display(), cause.to_string().trim_end())),
    })
}

/// Unmounts a mount whose daemon has died. Returns whether there was one.
pub(crate) fn clear_if_dead(dir: &Path) -> Result<bool> {
    // Unlike `stat`, this is never answered from the kernel's cache.
    let is_dead = matches!(rustix::fs::statvfs(dir), Err(Errno::NOTCONN | Errno::CONNABORTED));
    if is_dead { detach(dir, true).map(|()| true) } else { Ok(false) }
}

/// Makes the kernel send the pages that programs have changed in mappings of these files.
///
/// Another process has to do it. A thread of the daemon that waited on its own mount could not be killed.
pub(super) fn write_back(files: impl Iterator<Item = PathBuf>) {
    const LONGEST_WAIT: Duration = Duration::from_secs(5);
    let (mut sync, (done, outcome)) = (Command::new("sync"), channel());
    sync.args(files).stdin(Stdio::null()).stderr(Stdio::null());
    // A failed commit is reported by the caller, who makes the next.
    let _ = thread::Builder::new().spawn(move || done.send(sync.status()));
    let _ = outcome.recv_timeout(LONGEST_WAIT);
}

pub(super) fn detach(dir: &Path, even_if_busy: bool) -> Result<()> {
    let flags = if even_if_busy { UnmountFlags::DETACH } else { UnmountFlags::empty() };
    let detached = match rustix::mount::unmount(dir, flags | UnmountFlags::NOFOLLOW) {
        Err(Errno::PERM) => ask_helper(dir, if even_if_busy { "-uz" } else { "-u" }),
        detached => detached.map_err(io::Error::from),
    };
    detached.map_err(|cause| match cause.kind() {
        ErrorKind::ResourceBusy => Error::Daemon(format!("{}: the mount is in use", dir.display())),
        _ => Error::host(dir)(cause),
    })
}

fn ask_helper(dir: &Path, flags: &str) -> io::Result<()> {
    let run =
        |helper| Command::new(helper).env("LC_ALL", "C").args([flags, "--"]).arg(dir).output();
    let output = run(HELPERS[0]).or_else(|_| run(HELPERS[1]))?;
    match String::from_utf8_lossy(&output.stderr).trim_end() {
        _ if output.status.success() => Ok(()),
        said if said.ends_with("busy") => Err(ErrorKind::ResourceBusy.into()),
        said => Err(io::Error::other(said)),
    }
}
