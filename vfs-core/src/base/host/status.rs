//! The results of `stat` on the host.

use std::fs::Metadata;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::Duration;

use rustix::fs::{FileType, Stat};

use crate::base::model::{Kind, Time};

/// File times come from a coarse clock. A second change within one tick of that clock may leave
/// them the same.
pub(crate) const TICK: Duration = Duration::from_millis(20);
/// The tick of a file system that keeps whole seconds, or even ones.
const SLOW_TICK: Duration = Duration::from_secs(2);

/// The `stat` fields that change whenever a file does. The ctime is included because no program can
/// set it back.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Stamp {
    pub device: u64,
    pub inode: u64,
    pub size: u64,
    pub modified: Time,
    pub changed: Time,
}

impl Stamp {
    pub(crate) fn of(found: &Metadata) -> Self {
        Self {
            device: found.dev(),
            inode: found.ino(),
            size: found.size(),
            modified: Time::new(found.mtime(), found.mtime_nsec() as u32),
            changed: Time::new(found.ctime(), found.ctime_nsec() as u32),
        }
    }

    pub(crate) fn identity(&self) -> (u64, u64) {
        (self.device, self.inode)
    }

    /// Whether the ctime is old enough that any change after `now` must give the file a different
    /// one.
    pub(crate) fn is_settled(&self, now: Time) -> bool {
        self.changed <= now.minus(if self.changed.nanos() == 0 { SLOW_TICK } else { TICK })
    }
}

/// The user and group that a file belongs to.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Owner {
    pub user: u32,
    pub group: u32,
}

impl Owner {
    pub(crate) fn of_process() -> Self {
        let (user, group) = (rustix::process::geteuid(), rustix::process::getegid());
        Self { user: user.as_raw(), group: group.as_raw() }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Status {
    /// For a kind that a vault cannot hold, `Err` has a description such as "a FIFO".
    pub kind: Result<Kind, &'static str>,
    pub mode: u32,
    pub owner: Owner,
    pub stamp: Stamp,
}

impl From<Stat> for Status {
    #[allow(clippy::unnecessary_cast, reason = "the fields' types differ between platforms")]
    fn from(stat: Stat) -> Self {
        let kind = match FileType::from_raw_mode(stat.st_mode) {
            FileType::RegularFile => Ok(Kind::File),
            FileType::Directory => Ok(Kind::Directory),
            FileType::Symlink => Ok(Kind::Symlink),
            FileType::Fifo => Err("a FIFO"),
            FileType::Socket => Err("a socket"),
            FileType::CharacterDevice | FileType::BlockDevice => Err("a device"),
            FileType::Unknown => Err("of an unknown kind"),
        };
        let stamp = Stamp {
            device: stat.st_dev as u64,
            inode: stat.st_ino as u64,
            size: stat.st_size as u64,
            modified: Time::new(stat.st_mtime as i64, stat.st_mtime_nsec as u32),
            changed: Time::new(stat.st_ctime as i64, stat.st_ctime_nsec as u32),
        };
        let owner = Owner { user: stat.st_uid, group: stat.st_gid };
        Self { kind, mode: stat.st_mode as u32 & 0o7777, owner, stamp }
    }
}

impl Status {
    /// Follows symlinks.
    pub(crate) fn at(path: &Path) -> std::io::Result<Self> {
        Ok(rustix::fs::stat(path)?.into())
    }

    pub(crate) fn of(file: impl std::os::fd::AsFd) -> std::io::Result<Self> {
        Ok(rustix::fs::fstat(file)?.into())
    }
}
