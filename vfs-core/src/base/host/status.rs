//! The results of `stat` on the host.

use std::fs::Metadata;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::Duration;

use rustix::fs::{FileType, Stat, major, minor};

use crate::base::model::{Device, Kind, Owner, Time};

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

impl Owner {
    pub(crate) fn of_process() -> Self {
        let (user, group) = (rustix::process::geteuid(), rustix::process::getegid());
        Self { user: user.as_raw(), group: group.as_raw() }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Status {
    /// For a special file, `Err` has a description such as "a FIFO", so that only a caller that asks
    /// [`for them`](Self::allowing_special) meets those kinds.
    pub kind: Result<Kind, &'static str>,
    pub mode: u32,
    pub owner: Owner,
    pub stamp: Stamp,
    pub special: Option<Kind>,
    /// Whether its link count is above 1.
    pub has_other_names: bool,
    /// The device that a device file stands for.
    pub device_numbers: Device,
}

impl From<Stat> for Status {
    #[allow(clippy::unnecessary_cast, reason = "the fields' types differ between platforms")]
    fn from(stat: Stat) -> Self {
        let true_kind = match FileType::from_raw_mode(stat.st_mode) {
            FileType::RegularFile => Some(Kind::File),
            FileType::Directory => Some(Kind::Directory),
            FileType::Symlink => Some(Kind::Symlink),
            FileType::Fifo => Some(Kind::Fifo),
            FileType::Socket => Some(Kind::Socket),
            FileType::CharacterDevice => Some(Kind::CharDevice),
            FileType::BlockDevice => Some(Kind::BlockDevice),
            FileType::Unknown => None,
        };
        let special = true_kind.filter(|kind| kind.is_special());
        let kind = special.map_or(true_kind.ok_or("of an unknown kind"), |it| Err(it.described()));
        let stamp = Stamp {
            device: stat.st_dev as u64,
            inode: stat.st_ino as u64,
            size: stat.st_size as u64,
            modified: Time::new(stat.st_mtime as i64, stat.st_mtime_nsec as u32),
            changed: Time::new(stat.st_ctime as i64, stat.st_ctime_nsec as u32),
        };
        let owner = Owner { user: stat.st_uid, group: stat.st_gid };
        let (mode, has_other_names) = (stat.st_mode as u32 & 0o7777, stat.st_nlink > 1);
        let device_numbers =
            Device { major: major(stat.st_rdev as _), minor: minor(stat.st_rdev as _) };
        Self { kind, mode, owner, stamp, special, has_other_names, device_numbers }
    }
}

impl Status {
    /// The same status, in which a special file has its kind.
    pub(crate) fn allowing_special(self) -> Self {
        Self { kind: self.special.map_or(self.kind, Ok), ..self }
    }

    /// Follows symlinks.
    pub(crate) fn at(path: &Path) -> std::io::Result<Self> {
        Ok(rustix::fs::stat(path)?.into())
    }

    pub(crate) fn of(file: impl std::os::fd::AsFd) -> std::io::Result<Self> {
        Ok(rustix::fs::fstat(file)?.into())
    }
}
