//! Reading and setting a file's owner and extended attributes, and making special files.

use std::io::{self, ErrorKind};
use std::os::fd::{AsFd, BorrowedFd};

use rustix::fs::{self, AtFlags, Gid, Uid, XattrFlags};
use rustix::io::Errno;

use super::directory::{permissions, times};
use super::{Directory, Status};
use crate::base::model::attributes::Xattr;
use crate::base::model::{Device, Kind, Time, acl};

#[cfg(target_os = "linux")]
const NO_SUCH_XATTR: Errno = Errno::NODATA;
#[cfg(not(target_os = "linux"))]
const NO_SUCH_XATTR: Errno = Errno::NOATTR;

/// An entry on the host. No operation on it follows a symlink.
#[derive(Clone, Copy)]
pub(crate) enum Inode<'a> {
    Open(BorrowedFd<'a>),
    /// A symlink, which cannot be opened, or a special file, which must not be.
    Named(&'a Directory, &'a [u8]),
}

impl<'a> Inode<'a> {
    pub(crate) fn of(open: &'a impl AsFd) -> Self {
        Self::Open(open.as_fd())
    }

    pub(crate) fn status(self) -> io::Result<Status> {
        match self {
            Self::Open(open) => Status::of(open),
            Self::Named(dir, name) => dir.status(name),
        }
    }

    /// The extended attributes. It takes one system call to find that a file has none.
    ///
    /// Of the names that start with `system.`, only the POSIX ACLs are read. The others show some
    /// file system's own state.
    pub(crate) fn xattrs(self) -> io::Result<Vec<Xattr>> {
        let names = match sized(|buffer| match self {
            Self::Open(open) => fs::flistxattr(open, buffer),
            Self::Named(dir, name) => fs::llistxattr(path_of(dir, name), buffer),
        }) {
            // `NOENT` is for a host without `/proc`.
            Err(Errno::OPNOTSUPP | Errno::NOSYS | Errno::INVAL | Errno::NOENT) => {
                return Ok(Vec::new());
            }
            names => names?,
        };
        let is_kept =
            |name: &&[u8]| !name.is_empty() && (!name.starts_with(b"system.") || acl::is_acl(name));
        let mut all = Vec::new();
        for name in names.split(|&byte| byte == 0).filter(is_kept) {
            match self.xattr(name) {
                Err(NO_SUCH_XATTR | Errno::OPNOTSUPP) => {}
                value => all.push(Xattr { name: name.to_vec(), value: value? }),
            }
        }
        Ok(all)
    }

    /// Whether the file system has extended attributes of this name's kind at all.
    pub(crate) fn can_have_xattr(self, name: &[u8]) -> bool {
        !matches!(self.xattr(name), Err(Errno::OPNOTSUPP | Errno::NOSYS | Errno::NOENT))
    }

    fn xattr(self, name: &[u8]) -> Result<Vec<u8>, Errno> {
        sized(|buffer| match self {
            Self::Open(open) => fs::fgetxattr(open, name, buffer),
            Self::Named(dir, own) => fs::lgetxattr(path_of(dir, own), name, buffer),
        })
    }

    pub(crate) fn set_xattr(self, Xattr { name, value }: &Xattr) -> io::Result<()> {
        let flags = XattrFlags::empty();
        Ok(match self {
            Self::Open(open) => fs::fsetxattr(open, &name[..], value, flags),
            Self::Named(dir, own) => fs::lsetxattr(path_of(dir, own), &name[..], value, flags),
        }?)
    }

    pub(crate) fn remove_xattr(self, name: &[u8]) -> io::Result<()> {
        Ok(match self {
            Self::Open(open) => fs::fremovexattr(open, name),
            Self::Named(dir, own) => fs::lremovexattr(path_of(dir, own), name),
        }?)
    }

    /// `None` leaves the user as it is.
    pub(crate) fn set_owner(self, user: Option<u32>, group: u32) -> io::Result<()> {
        let (user, group) = (user.map(Uid::from_raw), Some(Gid::from_raw(group)));
        Ok(match self {
            Self::Open(open) => fs::fchown(open, user, group),
            Self::Named(dir, name) => {
                fs::chownat(dir, name, user, group, AtFlags::SYMLINK_NOFOLLOW)
            }
        }?)
    }

    pub(crate) fn set_mode(self, mode: u32) -> io::Result<()> {
        match self {
            Self::Open(open) => Directory::set_mode(open, mode),
            // The C library has a way round the kernel's lack of this flag, and `rustix` has not.
            Self::Named(dir, name) => Ok(nix::sys::stat::fchmodat(
                dir,
                name,
                nix::sys::stat::Mode::from_bits_truncate(permissions(mode).as_raw_mode()),
                nix::sys::stat::FchmodatFlags::NoFollowSymlink,
            )?),
        }
    }

    pub(crate) fn set_modified(self, modified: Time) -> io::Result<()> {
        match self {
            Self::Open(open) => Directory::set_modified(open, modified),
            Self::Named(dir, name) => {
                Ok(fs::utimensat(dir, name, &times(modified), AtFlags::SYMLINK_NOFOLLOW)?)
            }
        }
    }
}

impl Directory {
    /// Makes a FIFO, a socket or a device file that only its owner can open.
    pub(crate) fn create_special(&self, name: &[u8], kind: Kind, device: Device) -> io::Result<()> {
        let refused = |reason: String| io::Error::new(ErrorKind::Unsupported, reason);
        #[cfg(not(target_os = "linux"))]
        return Err(refused(format!("only Linux can make a {kind}: {name:?}, {device}")));
        #[cfg(target_os = "linux")]
        {
            let file_type = match kind {
                Kind::CharDevice => fs::FileType::CharacterDevice,
                Kind::BlockDevice => fs::FileType::BlockDevice,
                Kind::Socket => fs::FileType::Socket,
                _ => fs::FileType::Fifo,
            };
            // The kernel would cut larger numbers short, and so make another device.
            if device.major >= 1 << 12 || device.minor >= 1 << 20 {
                return Err(refused(format!("this system has no device {device}")));
            }
            let number = fs::makedev(device.major, device.minor);
            match fs::mknodat(self, name, file_type, permissions(0o600), number) {
                Err(Errno::PERM) if kind.is_device() => Err(refused(
                    "only root can make a device file, on a file system that allows them".into(),
                )),
                Err(Errno::PERM | Errno::NOSYS | Errno::OPNOTSUPP) => {
                    Err(refused(format!("the file system cannot hold {}", kind.described())))
                }
                made => Ok(made?),
            }
        }
    }

    /// Makes `name` here a hard link to `target` in `dir`.
    pub(crate) fn create_hard_link(
        &self,
        name: &[u8],
        dir: &Self,
        target: &[u8],
    ) -> io::Result<()> {
        Ok(fs::linkat(dir, target, self, name, AtFlags::empty())?)
    }
}

/// A path to `name` that leads through the open directory, for the calls that have no `at` form.
#[cfg(not(target_vendor = "apple"))]
fn path_of(dir: &Directory, name: &[u8]) -> Vec<u8> {
    use std::os::fd::AsRawFd;
    [format!("/proc/self/fd/{}/", dir.as_fd().as_raw_fd()).as_bytes(), name].concat()
}

/// If the directory has no path any more, this gives the empty one, which no call finds.
#[cfg(target_vendor = "apple")]
fn path_of(dir: &Directory, name: &[u8]) -> Vec<u8> {
    fs::getpath(dir).map_or(Vec::new(), |dir| [dir.as_bytes(), b"/", name].concat())
}

/// Runs a call that fills a buffer, and fails with `ERANGE` if that is too small.
fn sized(get: impl Fn(&mut [u8]) -> Result<usize, Errno>) -> Result<Vec<u8>, Errno> {
    let mut small = [0; 512];
    let mut outcome = get(&mut small).map(|len| small[..len].to_vec());
    // Linux allows no more than the first of these, and a vault no more than the second.
    for room in [1 << 16, 1 << 20] {
        if outcome == Err(Errno::RANGE) {
            let mut bytes = vec![0; room];
            outcome = get(&mut bytes).map(|len| bytes[..len].to_vec());
        }
    }
    outcome
}
