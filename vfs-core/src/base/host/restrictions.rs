//! What limits access to a file besides its mode: a POSIX ACL, its flags, and its mount.

use std::io;
use std::os::fd::AsFd;
use std::path::Path;

use rustix::fs::{self, StatVfsMountFlags};
use rustix::io::Errno;

use super::Directory;
use crate::base::model::acl::{ACCESS as ACCESS_ACL, DEFAULT as DEFAULT_ACL};

/// Linux allows no larger extended attribute.
const MAX_ACL_LEN: usize = 1 << 16;

/// A POSIX access ACL, as Linux stores it.
pub(crate) struct Acl(Vec<u8>);

impl Acl {
    pub(crate) fn of(file: impl AsFd) -> io::Result<Option<Self>> {
        Self::read(|buffer| fs::fgetxattr(&file, ACCESS_ACL, buffer))
    }

    pub(crate) fn at(path: &Path) -> io::Result<Option<Self>> {
        Self::read(|buffer| fs::getxattr(path, ACCESS_ACL, buffer))
    }

    /// Removes the ACLs that a new file or directory has inherited, and says whether it had any.
    pub(crate) fn remove(target: impl AsFd) -> io::Result<bool> {
        let mut had_any = false;
        for name in [ACCESS_ACL, DEFAULT_ACL] {
            if exists(|buffer| fs::fgetxattr(&target, name, buffer))? {
                fs::fremovexattr(&target, name)?;
                had_any = true;
            }
        }
        Ok(had_any)
    }

    pub(crate) fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    fn read(get: impl Fn(&mut [u8]) -> Result<usize, Errno>) -> io::Result<Option<Self>> {
        if !exists(&get)? {
            return Ok(None);
        }
        let mut bytes = vec![0; MAX_ACL_LEN];
        let len = get(&mut bytes)?;
        Ok(Some(Self(bytes[..len].to_vec())))
    }
}

impl Directory {
    /// Whether what is created here inherits an ACL.
    pub(crate) fn has_default_acl(&self) -> bool {
        let ask = |dir: &Self| exists(|buffer| fs::fgetxattr(dir, DEFAULT_ACL, buffer));
        // `fgetxattr` fails on an `O_PATH` descriptor, so reopen the directory. If that fails too,
        // answer yes, so that the caller checks each new entry.
        ask(self).or_else(|_| ask(&self.enter(b".")?)).unwrap_or(true)
    }
}

/// Whether the attribute that `get` reads exists. It probes with a one-byte buffer, for which any
/// ACL gives `ERANGE`.
fn exists(get: impl Fn(&mut [u8]) -> Result<usize, Errno>) -> io::Result<bool> {
    match get(&mut [0]) {
        Err(Errno::RANGE) => Ok(true),
        Ok(_) | Err(Errno::OPNOTSUPP | Errno::NOSYS | Errno::INVAL) => Ok(false),
        #[cfg(target_os = "linux")]
        Err(Errno::NODATA) => Ok(false),
        #[cfg(not(target_os = "linux"))]
        Err(Errno::NOATTR) => Ok(false),
        Err(cause) => Err(cause.into()),
    }
}

/// Whether it is immutable or append-only, whatever its mode allows.
#[cfg_attr(not(target_os = "linux"), expect(unused_variables))]
pub(crate) fn is_write_protected(file: impl AsFd) -> bool {
    #[cfg(target_os = "linux")]
    return fs::ioctl_getflags(file)
        .is_ok_and(|flags| flags.intersects(fs::IFlags::IMMUTABLE | fs::IFlags::APPEND));
    #[cfg(not(target_os = "linux"))]
    return false;
}

/// Whether its mount makes setuid and setgid have no effect.
pub(crate) fn is_on_nosuid_mount(file: impl AsFd) -> bool {
    fs::fstatvfs(file).is_ok_and(|mount| mount.f_flag.contains(StatVfsMountFlags::NOSUID))
}
