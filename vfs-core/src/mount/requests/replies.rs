//! Translating the tree's answers into FUSE replies.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use fuser::{
    FileAttr, FileHandle, FileType, FopenFlags, Generation, INodeNo, ReplyAttr, ReplyData,
    ReplyDirectoryPlus, ReplyEmpty, ReplyEntry, ReplyOpen, ReplyStatfs, ReplyXattr,
};
use rustix::fs::StatVfs;
use rustix::io::Errno;

use crate::base::model::{Kind, Quota, QuotaUsage, Time};
use crate::mount::pages::PAGE;
use crate::mount::tree::{Handle, MAX_NAME, Stat};

/// How long the kernel may keep what a reply tells it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Caching {
    /// This plus the lifetime of the tree's view is under one second, which is the time within which a commit must
    /// show in the mount.
    Brief,
    /// For a mount that expects no other writer on its branch. The kernel also remembers which names are absent.
    #[cfg_attr(not(feature = "run"), allow(dead_code))]
    Long,
}

impl Caching {
    pub(super) fn ttl(self) -> Duration {
        if self == Self::Long { Duration::from_secs(30) } else { Duration::from_millis(600) }
    }
}

pub(super) fn describe(stat: &Stat) -> FileAttr {
    FileAttr {
        ino: INodeNo(stat.ino),
        size: stat.size,
        blocks: stat.size.div_ceil(512),
        atime: system_time(stat.accessed),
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
        // For a directory, a link count of 1 tells `find` that the number of subdirectories is unknown.
        nlink: stat.links,
        uid: stat.owner.user,
        gid: stat.owner.group,
        rdev: rustix::fs::makedev(stat.device.major, stat.device.minor) as u32,
        blksize: PAGE as u32,
        flags: 0,
    }
}

pub(super) fn entry(reply: ReplyEntry, caching: Caching, answer: Result<Stat, Errno>) {
    match answer {
        Ok(stat) => reply.entry(&caching.ttl(), &describe(&stat), Generation(0)),
        Err(errno) => reply.error(refusal(errno)),
    }
}

/// Answers a lookup of a name that does not exist.
pub(super) fn absent(reply: ReplyEntry, caching: Caching) {
    // The inode number 0 means that, and lets the kernel remember it.
    let nothing = FileAttr {
        ino: INodeNo(0),
        size: 0,
        blocks: 0,
        atime: UNIX_EPOCH,
        mtime: UNIX_EPOCH,
        ctime: UNIX_EPOCH,
        crtime: UNIX_EPOCH,
        kind: FileType::RegularFile,
        perm: 0,
        nlink: 0,
        uid: 0,
        gid: 0,
        rdev: 0,
        blksize: 0,
        flags: 0,
    };
    match caching {
        Caching::Long => reply.entry(&caching.ttl(), &nothing, Generation(0)),
        Caching::Brief => reply.error(refusal(Errno::NOENT)),
    }
}

pub(super) fn attr(reply: ReplyAttr, caching: Caching, answer: Result<Stat, Errno>) {
    match answer {
        Ok(stat) => reply.attr(&caching.ttl(), &describe(&stat)),
        Err(errno) => reply.error(refusal(errno)),
    }
}

/// Takes a directory's entry, with the offset after it. Returns `false` if the reply had no room for it.
pub(super) type TakeEntry<'a> = &'a mut dyn FnMut(u64, &[u8], &Stat) -> bool;

pub(super) fn listing(
    mut reply: ReplyDirectoryPlus,
    caching: Caching,
    list: impl FnOnce(TakeEntry<'_>) -> Result<(), Errno>,
) {
    let mut is_empty = true;
    let listed = list(&mut |next, name, stat| {
        is_empty = false;
        !reply.add(
            INodeNo(stat.ino),
            next,
            OsStr::from_bytes(name),
            &caching.ttl(),
            &describe(stat),
            Generation(0),
        )
    });
    match listed {
        // If some entries were listed before the failure, return them. The next request reports the error.
        Err(errno) if is_empty => reply.error(refusal(errno)),
        _ => reply.ok(),
    }
}

/// Describes the disk that holds the vault, or a quota if that leaves less room.
pub(super) fn space(reply: ReplyStatfs, disk: &StatVfs, quota: Option<(Quota, QuotaUsage)>) {
    let (quota, used) = quota.unwrap_or_default();
    let unit = disk.f_frsize.max(1);
    let (blocks, free, available) =
        quota.bytes.map_or((disk.f_blocks, disk.f_bfree, disk.f_bavail), |limit| {
            let free = limit.saturating_sub(used.bytes) / unit;
            (limit.div_ceil(unit), free, free.min(disk.f_bavail))
        });
    let (files, free_files) = quota
        .files
        .map_or((disk.f_files, disk.f_ffree), |limit| (limit, limit.saturating_sub(used.files)));
    reply.statfs(
        blocks,
        free,
        available,
        files,
        free_files,
        disk.f_bsize as u32,
        MAX_NAME as u32,
        unit as u32,
    );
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
