//! Translating the tree's answers into FUSE replies.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use fuser::{
    FileAttr, FileHandle, FileType, FopenFlags, Generation, INodeNo, ReplyAttr, ReplyData,
    ReplyEmpty, ReplyEntry, ReplyOpen, ReplyXattr,
};
use rustix::io::Errno;

use crate::base::model::{Kind, Time};
use crate::mount::pages::PAGE;
use crate::mount::tree::{Handle, Stat};

/// How long the kernel caches a name or an attribute. This plus the lifetime of the tree's view is
/// under one second, which is the time within which a commit must show in the mount.
pub(super) const TTL: Duration = Duration::from_millis(600);

/// A vault keeps no owners, so everything belongs to whoever runs the daemon.
pub(super) struct Ownership {
    uid: u32,
    gid: u32,
}

impl Ownership {
    pub(super) fn of_this_process() -> Self {
        Self { uid: rustix::process::geteuid().as_raw(), gid: rustix::process::getegid().as_raw() }
    }

    pub(super) fn check_unchanged(&self, uid: Option<u32>, gid: Option<u32>) -> Result<(), Errno> {
        let is_same =
            uid.is_none_or(|uid| uid == self.uid) && gid.is_none_or(|gid| gid == self.gid);
        if is_same { Ok(()) } else { Err(Errno::PERM) }
    }

    pub(super) fn describe(&self, stat: &Stat) -> FileAttr {
        FileAttr {
            ino: INodeNo(stat.ino),
            size: stat.size,
            blocks: stat.size.div_ceil(512),
            atime: system_time(stat.modified),
            mtime: system_time(stat.modified),
            ctime: system_time(stat.status_changed),
            crtime: system_time(stat.created),
            kind: match stat.kind {
                Kind::File => FileType::RegularFile,
                Kind::Directory => FileType::Directory,
                Kind::Symlink => FileType::Symlink,
                Kind::Fifo => FileType::NamedPipe,
                Kind::Socket => FileType::Socket,
                Kind::CharDevice => FileType::CharDevice,
                Kind::BlockDevice => FileType::BlockDevice,
            },
            perm: (stat.mode & 0o7777) as u16,
            // For a directory, a link count of 1 tells `find` that the number of subdirectories is
            // unknown.
            nlink: stat.is_linked.into(),
            uid: self.uid,
            gid: self.gid,
            rdev: rustix::fs::makedev(stat.device.major, stat.device.minor) as u32,
            blksize: PAGE as u32,
            flags: 0,
        }
    }

    pub(super) fn entry(&self, reply: ReplyEntry, answer: Result<Stat, Errno>) {
        match answer {
            Ok(stat) => reply.entry(&TTL, &self.describe(&stat), Generation(0)),
            Err(errno) => reply.error(refusal(errno)),
        }
    }

    pub(super) fn attr(&self, reply: ReplyAttr, answer: Result<Stat, Errno>) {
        match answer {
            Ok(stat) => reply.attr(&TTL, &self.describe(&stat)),
            Err(errno) => reply.error(refusal(errno)),
        }
    }
}

pub(super) fn refusal(errno: Errno) -> fuser::Errno {
    fuser::Errno::from_i32(errno.raw_os_error())
}

pub(super) fn done(reply: ReplyEmpty, answer: Result<(), Errno>) {
    match answer {
        Ok(()) => reply.ok(),
        Err(errno) => reply.error(refusal(errno)),
    }
}

pub(super) fn data(reply: ReplyData, answer: Result<Vec<u8>, Errno>) {
    match answer {
        Ok(bytes) => reply.data(&bytes),
        Err(errno) => reply.error(refusal(errno)),
    }
}

pub(super) fn opened(reply: ReplyOpen, answer: Result<(Handle, FopenFlags), Errno>) {
    match answer {
        Ok((handle, flags)) => reply.opened(FileHandle(handle), flags),
        Err(errno) => reply.error(refusal(errno)),
    }
}

/// Replies to `getxattr` or `listxattr`. If `room` is 0, the caller is asking only for the size.
pub(super) fn sized(reply: ReplyXattr, room: u32, answer: Result<Vec<u8>, Errno>) {
    match answer {
        Ok(bytes) if room == 0 => reply.size(bytes.len() as u32),
        Ok(bytes) if bytes.len() > room as usize => reply.error(refusal(Errno::RANGE)),
        Ok(bytes) => reply.data(&bytes),
        Err(errno) => reply.error(refusal(errno)),
    }
}

fn system_time(time: Time) -> SystemTime {
    let seconds = Duration::from_secs(time.seconds().unsigned_abs());
    let whole = if time.seconds() < 0 {
        UNIX_EPOCH.checked_sub(seconds)
    } else {
        UNIX_EPOCH.checked_add(seconds)
    };
    whole
        .and_then(|whole| whole.checked_add(Duration::from_nanos(time.nanos().into())))
        .unwrap_or(UNIX_EPOCH)
}
