//! The FUSE request handlers. Requests are served one at a time. An `fsync` or `flush` that waits
//! for a commit is answered later, so it does not block the other requests.

mod replies;

use std::ffi::OsStr;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::Arc;
use std::time::SystemTime;

use fuser::{
    BsdFileFlags, FileHandle, Filesystem, FopenFlags, Generation, INodeNo, InitFlags, KernelConfig,
    LockOwner, OpenAccMode, OpenFlags, Owner, RenameFlags, ReplyAttr, ReplyCreate, ReplyData,
    ReplyDirectoryPlus, ReplyEmpty, ReplyEntry, ReplyOpen, ReplyStatfs, ReplyWrite, ReplyXattr,
    Request, TimeOrNow, WriteFlags,
};
use replies::{Ownership, TTL, done, refusal, sized};
use rustix::fs::{FileType, OFlags, XattrFlags};
use rustix::io::Errno;

use super::fault::Attempt;
use super::schedule::MAX_BACKLOG;
use super::shared::Shared;
use super::tree::{Attributes, Ino, MAX_NAME, Opening, Replacing, Tree};
use crate::base::model::{Kind, Time};

const MAX_WRITE: u32 = 1 << 20;

pub(super) struct Requests {
    shared: Arc<Shared>,
    owner: Ownership,
}

impl Requests {
    pub(super) fn new(shared: Arc<Shared>) -> Self {
        Self { shared, owner: Ownership::of_this_process() }
    }

    fn sync(&self, ino: Ino, reply: ReplyEmpty) {
        if let Err(errno) = self.shared.serve(|tree| tree.sync(ino)) {
            return reply.error(refusal(errno));
        }
        self.shared.change(|tree| {
            tree.schedule.after_commit(Some(ino), move |outcome| {
                done(reply, outcome.map_err(|failure| failure.errno));
            });
        });
    }
}

/// Opens a tracing span for one request. It records the inode number, and never a file's name.
fn call(name: &'static str, inode: INodeNo) -> tracing::span::EnteredSpan {
    tracing::trace_span!(target: "vfs::mount", "call", name, inode = inode.0).entered()
}

fn has(flags: OpenFlags, flag: OFlags) -> bool {
    OFlags::from_bits_retain(flags.0 as _).contains(flag)
}

/// Clears a file's setuid and setgid bits, as a write by an unprivileged user must.
fn drop_privileges(tree: &mut Tree, ino: Ino) -> Attempt<()> {
    let old = tree.stat(ino)?.mode;
    let new = old & !if old & 0o010 == 0 { 0o4000 } else { 0o6000 };
    let attributes =
        Attributes { mode: Some(new).filter(|_| new != old), size: None, modified: None };
    tree.set_attributes((ino, None), attributes).map(drop)
}

#[rustfmt::skip]
impl Filesystem for Requests {
    fn init(&mut self, _: &Request, config: &mut KernelConfig) -> io::Result<()> {
        let needed = InitFlags::FUSE_DO_READDIRPLUS | InitFlags::FUSE_ATOMIC_O_TRUNC
            | InitFlags::FUSE_AUTO_INVAL_DATA;
        config.add_capabilities(needed).or(Err(Errno::PROTO))?;
        // Without this the kernel asks for a file's capabilities before every write.
        let _ = config.add_capabilities(InitFlags::FUSE_HANDLE_KILLPRIV_V2);
        config.set_max_write(MAX_WRITE).or(Err(Errno::PROTO))?;
        Ok(())
    }

    fn lookup(&self, _: &Request, dir: INodeNo, name: &OsStr, reply: ReplyEntry) {
        let _span = call("lookup", dir);
        self.owner.entry(reply, self.shared.serve(|tree| tree.lookup(dir.0, name.as_bytes())));
    }

    fn forget(&self, _: &Request, ino: INodeNo, lookups: u64) {
        let _span = call("forget", ino);
        self.shared.tree().forget(ino.0, lookups);
    }

    fn getattr(&self, _: &Request, ino: INodeNo, _: Option<FileHandle>, reply: ReplyAttr) {
        let _span = call("getattr", ino);
        self.owner.attr(reply, self.shared.serve(|tree| tree.stat(ino.0)));
    }

    fn setattr(
        &self, _: &Request, ino: INodeNo, mode: Option<u32>, uid: Option<u32>, gid: Option<u32>,
        size: Option<u64>, _: Option<TimeOrNow>, mtime: Option<TimeOrNow>, _: Option<SystemTime>,
        handle: Option<FileHandle>, _: Option<SystemTime>, _: Option<SystemTime>,
        _: Option<SystemTime>, _: Option<BsdFileFlags>, unprivileged: bool, reply: ReplyAttr,
    ) {
        let _span = call("setattr", ino);
        let modified = mtime.map(|time| match time {
            TimeOrNow::SpecificTime(time) => time.into(),
            TimeOrNow::Now => Time::now(),
        });
        self.owner.attr(reply, self.shared.serve(|tree| {
            self.owner.check_unchanged(uid, gid)?;
            if unprivileged {
                drop_privileges(tree, ino.0)?;
            }
            tree.set_attributes((ino.0, handle.map(|it| it.0)), Attributes { mode, size, modified })
        }));
    }

    fn readlink(&self, _: &Request, ino: INodeNo, reply: ReplyData) {
        let _span = call("readlink", ino);
        let target = self.shared.serve(|tree| tree.stat(ino.0).and_then(|_| tree.read(ino.0, 0, 4096)));
        replies::data(reply, target);
    }

    fn mknod(
        &self, _: &Request, dir: INodeNo, name: &OsStr, mode: u32, _: u32, _: u32, _: Owner,
        reply: ReplyEntry,
    ) {
        let _span = call("mknod", dir);
        self.owner.entry(reply, self.shared.serve(|tree| {
            if FileType::from_raw_mode(mode) != FileType::RegularFile {
                return Err(Errno::PERM.into());
            }
            let made = tree.make((dir.0, name.as_bytes()), (Kind::File, mode), &[])?;
            tree.sync(made.ino).map(|()| made)
        }));
    }

    fn mkdir(
        &self, _: &Request, dir: INodeNo, name: &OsStr, mode: u32, _: u32, _: Owner,
        reply: ReplyEntry,
    ) {
        let _span = call("mkdir", dir);
        let (place, kind) = ((dir.0, name.as_bytes()), (Kind::Directory, mode));
        self.owner.entry(reply, self.shared.serve(|tree| tree.make(place, kind, &[])));
    }

    fn symlink(
        &self, _: &Request, dir: INodeNo, name: &OsStr, target: &Path, _: Owner, reply: ReplyEntry,
    ) {
        let _span = call("symlink", dir);
        let (place, kind) = ((dir.0, name.as_bytes()), (Kind::Symlink, 0o777));
        let target = target.as_os_str().as_bytes();
        self.owner.entry(reply, self.shared.serve(|tree| tree.make(place, kind, target)));
    }

    fn unlink(&self, _: &Request, dir: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        let _span = call("unlink", dir);
        done(reply, self.shared.serve(|tree| tree.remove(dir.0, name.as_bytes(), false)));
    }

    fn rmdir(&self, _: &Request, dir: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        let _span = call("rmdir", dir);
        done(reply, self.shared.serve(|tree| tree.remove(dir.0, name.as_bytes(), true)));
    }

    fn rename(
        &self, _: &Request, from: INodeNo, old: &OsStr, to: INodeNo, new: &OsStr,
        flags: RenameFlags, _: Option<Owner>, reply: ReplyEmpty,
    ) {
        let _span = call("rename", from);
        let replacing = match flags {
            _ if flags.is_empty() => Replacing::Allowed,
            _ if flags == RenameFlags::RENAME_NOREPLACE => Replacing::Refused,
            _ if flags == RenameFlags::RENAME_EXCHANGE => Replacing::Exchange,
            _ => return done(reply, Err(Errno::INVAL)),
        };
        let (from, to) = ((from.0, old.as_bytes()), (to.0, new.as_bytes()));
        done(reply, self.shared.serve(|tree| tree.rename(from, to, replacing)));
    }

    fn create(
        &self, _: &Request, dir: INodeNo, name: &OsStr, mode: u32, _: u32, flags: i32, _: bool,
        _: Owner, reply: ReplyCreate,
    ) {
        let _span = call("create", dir);
        let created = self.shared.serve(|tree| {
            let made = tree.make((dir.0, name.as_bytes()), (Kind::File, mode), &[])?;
            Ok((tree.open(made.ino, Opening::New)?.0, made))
        });
        match created {
            Ok((handle, made)) => {
                let (attr, flags) = (self.owner.describe(&made), FopenFlags::FOPEN_KEEP_CACHE);
                reply.created(&TTL, &attr, Generation(0), FileHandle(handle), flags);
            }
            // A vfs command has just created the file. `ESTALE` makes the kernel look the name up
            // again and open it.
            Err(Errno::EXIST) if !has(OpenFlags(flags), OFlags::EXCL) => {
                reply.error(refusal(Errno::STALE));
            }
            Err(errno) => reply.error(refusal(errno)),
        }
    }

    fn open(&self, _: &Request, ino: INodeNo, flags: OpenFlags, unprivileged: bool, reply: ReplyOpen) {
        let _span = call("open", ino);
        let opening = match flags.acc_mode() {
            _ if has(flags, OFlags::TRUNC) => Opening::Truncate,
            OpenAccMode::O_RDONLY => Opening::Read,
            _ => Opening::Write,
        };
        let opened = self.shared.serve(|tree| {
            if unprivileged {
                drop_privileges(tree, ino.0)?;
            }
            tree.open(ino.0, opening)
        });
        replies::opened(reply, opened.map(|(handle, keeps_pages)| {
            let mut flags = FopenFlags::empty();
            flags.set(FopenFlags::FOPEN_KEEP_CACHE, keeps_pages);
            flags.set(FopenFlags::FOPEN_NOFLUSH, opening == Opening::Read);
            (handle, flags)
        }));
    }

    fn read(
        &self, _: &Request, ino: INodeNo, _: FileHandle, offset: u64, len: u32, _: OpenFlags,
        _: Option<LockOwner>, reply: ReplyData,
    ) {
        let _span = call("read", ino);
        replies::data(reply, self.shared.serve(|tree| tree.read(ino.0, offset, len)));
    }

    fn write(
        &self, _: &Request, ino: INodeNo, handle: FileHandle, offset: u64, data: &[u8],
        how: WriteFlags, flags: OpenFlags, _: Option<LockOwner>, reply: ReplyWrite,
    ) {
        let _span = call("write", ino);
        let is_mapped = how.contains(WriteFlags::FUSE_WRITE_CACHE);
        let offset = Some(offset).filter(|_| is_mapped || !has(flags, OFlags::APPEND));
        let written = self.shared.serve(|tree| {
            if how.contains(WriteFlags::FUSE_WRITE_KILL_SUIDGID) {
                drop_privileges(tree, ino.0)?;
            }
            tree.write((ino.0, handle.0), offset, data)?;
            if is_mapped {
                tree.expect_release(handle.0);
            }
            Ok(())
        });
        match written {
            Ok(()) => reply.written(data.len() as u32),
            Err(errno) => reply.error(refusal(errno)),
        }
    }

    fn flush(&self, _: &Request, ino: INodeNo, handle: FileHandle, _: LockOwner, reply: ReplyEmpty) {
        let _span = call("flush", ino);
        self.shared.change(|tree| {
            let is_behind = tree.schedule.backlog > MAX_BACKLOG;
            if tree.flush(handle.0) && (is_behind || tree.schedule.last_failure().is_some()) {
                tree.schedule.after_commit(Some(ino.0), move |outcome| {
                    done(reply, outcome.map_err(|failure| failure.errno));
                });
            } else {
                reply.ok();
            }
        });
    }

    fn release(
        &self, _: &Request, ino: INodeNo, handle: FileHandle, _: OpenFlags, _: Option<LockOwner>,
        _: bool, reply: ReplyEmpty,
    ) {
        let _span = call("release", ino);
        self.shared.change(|tree| tree.release(handle.0));
        reply.ok();
    }

    fn fsync(&self, _: &Request, ino: INodeNo, _: FileHandle, _: bool, reply: ReplyEmpty) {
        let _span = call("fsync", ino);
        self.sync(ino.0, reply);
    }

    fn fsyncdir(&self, _: &Request, ino: INodeNo, _: FileHandle, _: bool, reply: ReplyEmpty) {
        let _span = call("fsyncdir", ino);
        self.sync(ino.0, reply);
    }

    /// Supports only mode 0. A vault cannot reserve space, so this just extends the file.
    fn fallocate(
        &self, _: &Request, ino: INodeNo, handle: FileHandle, offset: u64, len: u64, mode: i32,
        reply: ReplyEmpty,
    ) {
        let _span = call("fallocate", ino);
        done(reply, self.shared.serve(|tree| {
            if mode != 0 {
                return Err(Errno::OPNOTSUPP.into());
            }
            let old = tree.stat(ino.0)?.size;
            let size = Some(offset.saturating_add(len)).filter(|size| *size > old);
            let attributes = Attributes { mode: None, size, modified: None };
            tree.set_attributes((ino.0, Some(handle.0)), attributes).map(drop)
        }));
    }

    fn opendir(&self, _: &Request, ino: INodeNo, _: OpenFlags, reply: ReplyOpen) {
        let _span = call("opendir", ino);
        let opened = self.shared.serve(|tree| tree.open_directory(ino.0));
        replies::opened(reply, opened.map(|handle| (handle, FopenFlags::empty())));
    }

    fn readdirplus(
        &self, _: &Request, dir: INodeNo, handle: FileHandle, offset: u64,
        mut reply: ReplyDirectoryPlus,
    ) {
        let _span = call("readdirplus", dir);
        let mut is_empty = true;
        let listed = self.shared.serve(|tree| {
            tree.list((dir.0, handle.0, offset), |next, name, stat| {
                let (name, attr) = (OsStr::from_bytes(name), self.owner.describe(stat));
                is_empty = false;
                !reply.add(attr.ino, next, name, &TTL, &attr, Generation(0))
            })
        });
        match listed {
            // If some entries were listed before the failure, return them. The next request reports
            // the error.
            Err(errno) if is_empty => reply.error(refusal(errno)),
            _ => reply.ok(),
        }
    }

    fn releasedir(&self, _: &Request, ino: INodeNo, dir: FileHandle, _: OpenFlags, reply: ReplyEmpty) {
        let _span = call("releasedir", ino);
        self.shared.tree().close_directory(dir.0);
        reply.ok();
    }

    /// Reports the space on the disk that holds the vault.
    fn statfs(&self, _: &Request, ino: INodeNo, reply: ReplyStatfs) {
        let _span = call("statfs", ino);
        match rustix::fs::statvfs(&self.shared.home) {
            Ok(disk) => reply.statfs(
                disk.f_blocks, disk.f_bfree, disk.f_bavail, disk.f_files, disk.f_ffree,
                disk.f_bsize as u32, MAX_NAME as u32, disk.f_frsize as u32,
            ),
            Err(errno) => reply.error(refusal(errno)),
        }
    }

    fn getxattr(&self, _: &Request, ino: INodeNo, name: &OsStr, room: u32, reply: ReplyXattr) {
        let _span = call("getxattr", ino);
        sized(reply, room, self.shared.serve(|tree| tree.attribute(ino.0, name.as_bytes())));
    }

    fn listxattr(&self, _: &Request, ino: INodeNo, room: u32, reply: ReplyXattr) {
        let _span = call("listxattr", ino);
        sized(reply, room, self.shared.serve(|tree| tree.attribute_names(ino.0)));
    }

    fn setxattr(
        &self, _: &Request, ino: INodeNo, name: &OsStr, value: &[u8], flags: i32, _: u32,
        reply: ReplyEmpty,
    ) {
        let _span = call("setxattr", ino);
        let (which, flags) = ((ino.0, name.as_bytes()), XattrFlags::from_bits_retain(flags as _));
        done(reply, self.shared.serve(|tree| tree.set_attribute(which, Some(value), flags)));
    }

    fn removexattr(&self, _: &Request, ino: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        let _span = call("removexattr", ino);
        let which = (ino.0, name.as_bytes());
        done(reply, self.shared.serve(|tree| tree.set_attribute(which, None, XattrFlags::empty())));
    }
}
