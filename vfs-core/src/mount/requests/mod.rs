//! The FUSE request handlers. Requests are served one at a time. One that waits for a commit, or that is for
//! the [folders for browsing](super::browse), is answered later, so it does not block the others.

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
use replies::{Caching, done, refusal, sized};
use rustix::fs::{FileType, OFlags, XattrFlags};
use rustix::io::Errno;

use super::browse::{self, Browsing};
use super::owners::Creation;
use super::schedule::MAX_BACKLOG;
use super::shared::Shared;
use super::tree::{FIRST_BROWSED, Ino, Opening, ROOT, Replacing, StatusChange, is_listed};
use crate::base::model::{self, Device, Kind, Time};

const MAX_WRITE: u32 = 1 << 20;

pub(super) struct Requests {
    shared: Arc<Shared>,
    /// `None` if the mount is to show nothing but its branch.
    browsing: Option<Browsing>,
    caching: Caching,
}

impl Requests {
    pub(super) fn new(shared: Arc<Shared>) -> Self {
        Self { browsing: Some(Browsing::new(shared.clone())), shared, caching: Caching::Brief }
    }

    /// For a mount that only one confined command sees.
    #[cfg(feature = "run")]
    pub(super) fn private(shared: Arc<Shared>) -> Self {
        Self { shared, browsing: None, caching: Caching::Long }
    }

    fn browsing(&self, ino: INodeNo) -> Option<&Browsing> {
        self.browsing.as_ref().filter(|_| ino.0 >= FIRST_BROWSED)
    }

    fn sync(&self, ino: Ino, reply: ReplyEmpty) {
        if ino >= FIRST_BROWSED {
            return reply.ok();
        } else if let Err(errno) = self.shared.serve(|tree| tree.sync(ino)) {
            return reply.error(refusal(errno));
        }
        self.shared.change(|tree| {
            tree.schedule.after_commit(Some(ino), move |outcome| {
                done(reply, outcome.map_err(|failure| failure.errno));
            });
        });
    }

    fn remove(&self, dir: INodeNo, name: &OsStr, is_dir: bool, reply: ReplyEmpty) {
        let name = name.as_bytes().to_vec();
        self.shared
            .serve_in_turn(move |tree| tree.remove(dir.0, &name, is_dir), |it| done(reply, it));
    }
}

/// Opens a tracing span for one request. It records the inode number, and never a file's name.
fn call(name: &'static str, inode: INodeNo) -> tracing::span::EnteredSpan {
    tracing::trace_span!(target: "vfs::mount", "call", name, inode = inode.0).entered()
}

fn has(flags: OpenFlags, flag: OFlags) -> bool {
    OFlags::from_bits_retain(flags.0 as _).contains(flag)
}

fn creation(kind: Kind, mode: u32, umask: u32, Owner { uid, gid }: Owner) -> Creation {
    Creation { kind, mode, umask, owner: model::Owner { user: uid, group: gid } }
}

fn time_of(time: TimeOrNow) -> Time {
    match time {
        TimeOrNow::SpecificTime(time) => time.into(),
        TimeOrNow::Now => Time::now(),
    }
}

#[rustfmt::skip]
impl Filesystem for Requests {
    fn init(&mut self, _: &Request, config: &mut KernelConfig) -> io::Result<()> {
        let needed = InitFlags::FUSE_DO_READDIRPLUS | InitFlags::FUSE_ATOMIC_O_TRUNC
            | InitFlags::FUSE_AUTO_INVAL_DATA;
        config.add_capabilities(needed).or(Err(Errno::PROTO))?;
        // Without this the kernel asks for a file's capabilities before every write.
        let _ = config.add_capabilities(InitFlags::FUSE_HANDLE_KILLPRIV_V2);
        // The kernel then enforces ACLs, and leaves the umask to the mount, since a default ACL overrides it.
        let _ = config.add_capabilities(InitFlags::FUSE_POSIX_ACL | InitFlags::FUSE_DONT_MASK);
        config.set_max_write(MAX_WRITE).or(Err(Errno::PROTO))?;
        Ok(())
    }

    fn lookup(&self, _: &Request, dir: INodeNo, name: &OsStr, reply: ReplyEntry) {
        let _span = call("lookup", dir);
        let found = match self.browsing(dir) {
            Some(_) => Err(Errno::NOENT),
            None => self.shared.serve(|tree| tree.lookup(dir.0, name.as_bytes())),
        };
        let may_browse = dir.0 >= FIRST_BROWSED || (dir.0 == ROOT && name == browse::NAME);
        match (found, &self.browsing) {
            (Err(Errno::NOENT), Some(browsing)) if may_browse => {
                let name = name.as_bytes().to_vec();
                browsing.ask(move |it| replies::entry(reply, Caching::Brief, it.lookup(dir.0, &name)));
            }
            (Err(Errno::NOENT), _) => replies::absent(reply, self.caching),
            (found, _) => replies::entry(reply, self.caching, found),
        }
    }

    fn forget(&self, _: &Request, ino: INodeNo, lookups: u64) {
        let _span = call("forget", ino);
        match self.browsing(ino) {
            Some(browsing) => browsing.ask(move |it| it.forget(ino.0, lookups)),
            None => self.shared.tree().forget(ino.0, lookups),
        }
    }

    fn getattr(&self, _: &Request, ino: INodeNo, _: Option<FileHandle>, reply: ReplyAttr) {
        let _span = call("getattr", ino);
        match self.browsing(ino) {
            Some(browsing) => browsing.ask(move |it| replies::attr(reply, Caching::Brief, it.stat(ino.0))),
            None => replies::attr(reply, self.caching, self.shared.serve(|tree| tree.stat(ino.0))),
        }
    }

    fn setattr(
        &self, _: &Request, ino: INodeNo, mode: Option<u32>, user: Option<u32>, group: Option<u32>,
        size: Option<u64>, atime: Option<TimeOrNow>, mtime: Option<TimeOrNow>, _: Option<SystemTime>,
        handle: Option<FileHandle>, _: Option<SystemTime>, _: Option<SystemTime>,
        _: Option<SystemTime>, _: Option<BsdFileFlags>, drops_privileges: bool, reply: ReplyAttr,
    ) {
        let _span = call("setattr", ino);
        let (accessed, modified) = (atime.map(time_of), mtime.map(time_of));
        let change = StatusChange { mode, user, group, size, accessed, modified, drops_privileges };
        let (file, caching) = ((ino.0, handle.map(|it| it.0)), self.caching);
        self.shared.serve_in_turn(
            move |tree| tree.change_status(file, change),
            move |changed| replies::attr(reply, caching, changed),
        );
    }

    fn readlink(&self, _: &Request, ino: INodeNo, reply: ReplyData) {
        let _span = call("readlink", ino);
        if let Some(browsing) = self.browsing(ino) {
            return browsing.ask(move |it| replies::data(reply, it.read(ino.0, 0, 4096)));
        }
        let target = self.shared.serve(|tree| tree.stat(ino.0).and_then(|_| tree.read(ino.0, 0, 4096)));
        replies::data(reply, target);
    }

    fn mknod(
        &self, _: &Request, dir: INodeNo, name: &OsStr, mode: u32, umask: u32, device: u32,
        owner: Owner, reply: ReplyEntry,
    ) {
        let _span = call("mknod", dir);
        let kind = match FileType::from_raw_mode(mode) {
            FileType::RegularFile => Kind::File,
            FileType::Fifo => Kind::Fifo,
            FileType::Socket => Kind::Socket,
            FileType::CharacterDevice => Kind::CharDevice,
            FileType::BlockDevice => Kind::BlockDevice,
            _ => return reply.error(refusal(Errno::INVAL)),
        };
        let [major, minor] = [rustix::fs::major, rustix::fs::minor].map(|part| part(device.into()));
        replies::entry(reply, self.caching, self.shared.serve(|tree| {
            let (place, new) = ((dir.0, name.as_bytes()), creation(kind, mode, umask, owner));
            let made = tree.make(place, new, (&[], Device { major, minor }))?;
            tree.sync(made.ino).map(|()| made)
        }));
    }

    fn mkdir(
        &self, _: &Request, dir: INodeNo, name: &OsStr, mode: u32, umask: u32, owner: Owner,
        reply: ReplyEntry,
    ) {
        let _span = call("mkdir", dir);
        let (place, new) = ((dir.0, name.as_bytes()), creation(Kind::Directory, mode, umask, owner));
        replies::entry(reply, self.caching, self.shared.serve(|tree| tree.make(place, new, Default::default())));
    }

    fn symlink(
        &self, _: &Request, dir: INodeNo, name: &OsStr, target: &Path, owner: Owner, reply: ReplyEntry,
    ) {
        let _span = call("symlink", dir);
        let (place, new) = ((dir.0, name.as_bytes()), creation(Kind::Symlink, 0o777, 0, owner));
        let target = (target.as_os_str().as_bytes(), Device::default());
        replies::entry(reply, self.caching, self.shared.serve(|tree| tree.make(place, new, target)));
    }

    fn link(&self, _: &Request, ino: INodeNo, dir: INodeNo, name: &OsStr, reply: ReplyEntry) {
        let _span = call("link", ino);
        replies::entry(reply, self.caching, self.shared.serve(|tree| tree.link(ino.0, (dir.0, name.as_bytes()))));
    }

    fn unlink(&self, _: &Request, dir: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        let _span = call("unlink", dir);
        self.remove(dir, name, false, reply);
    }

    fn rmdir(&self, _: &Request, dir: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        let _span = call("rmdir", dir);
        self.remove(dir, name, true, reply);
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
        let [old, new] = [old, new].map(|name| name.as_bytes().to_vec());
        self.shared.serve_in_turn(
            move |tree| tree.rename((from.0, &old), (to.0, &new), replacing),
            |renamed| done(reply, renamed),
        );
    }

    fn create(
        &self, _: &Request, dir: INodeNo, name: &OsStr, mode: u32, umask: u32, flags: i32, _: bool,
        owner: Owner, reply: ReplyCreate,
    ) {
        let _span = call("create", dir);
        let created = self.shared.serve(|tree| {
            let (place, new) = ((dir.0, name.as_bytes()), creation(Kind::File, mode, umask, owner));
            let made = tree.make(place, new, Default::default())?;
            Ok((tree.open(made.ino, Opening::New)?.0, made))
        });
        match created {
            Ok((handle, made)) => {
                let (attr, flags) = (replies::describe(&made), FopenFlags::FOPEN_KEEP_CACHE);
                reply.created(&self.caching.ttl(), &attr, Generation(0), FileHandle(handle), flags);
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
        let answer = move |opened: Result<_, _>| replies::opened(reply, opened.map(|(handle, keeps_pages)| {
            let mut flags = FopenFlags::empty();
            flags.set(FopenFlags::FOPEN_KEEP_CACHE, keeps_pages);
            flags.set(FopenFlags::FOPEN_NOFLUSH, opening == Opening::Read);
            (handle, flags)
        }));
        if self.browsing(ino).is_some() && opening == Opening::Read {
            // Such a file never changes, and needs no handle.
            return answer(Ok((0, true)));
        }
        self.shared.serve_in_turn(move |tree| {
            if unprivileged {
                tree.drop_privileges(ino.0)?;
            }
            tree.open(ino.0, opening)
        }, answer);
    }

    fn read(
        &self, _: &Request, ino: INodeNo, _: FileHandle, offset: u64, len: u32, _: OpenFlags,
        _: Option<LockOwner>, reply: ReplyData,
    ) {
        let _span = call("read", ino);
        match self.browsing(ino) {
            Some(browsing) => browsing.ask(move |it| replies::data(reply, it.read(ino.0, offset, len))),
            None => replies::data(reply, self.shared.serve(|tree| tree.read(ino.0, offset, len))),
        }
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
                tree.drop_privileges(ino.0)?;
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
            let change = StatusChange { size, ..StatusChange::default() };
            tree.change_status((ino.0, Some(handle.0)), change).map(drop)
        }));
    }

    fn opendir(&self, _: &Request, ino: INodeNo, _: OpenFlags, reply: ReplyOpen) {
        let _span = call("opendir", ino);
        let opened = match self.browsing(ino) {
            Some(_) => Ok(0),
            None => self.shared.serve(|tree| tree.open_directory(ino.0)),
        };
        replies::opened(reply, opened.map(|handle| (handle, FopenFlags::empty())));
    }

    fn readdirplus(
        &self, _: &Request, dir: INodeNo, handle: FileHandle, offset: u64,
        reply: ReplyDirectoryPlus,
    ) {
        let _span = call("readdirplus", dir);
        match self.browsing(dir) {
            Some(browsing) => browsing.ask(move |it| replies::listing(reply, Caching::Brief, |take| it.list(dir.0, offset, take))),
            None => replies::listing(reply, self.caching, |take| {
                self.shared.serve(|tree| tree.list((dir.0, handle.0, offset), &mut *take))
            }),
        }
    }

    fn releasedir(&self, _: &Request, ino: INodeNo, dir: FileHandle, _: OpenFlags, reply: ReplyEmpty) {
        let _span = call("releasedir", ino);
        self.shared.tree().close_directory(dir.0);
        reply.ok();
    }

    fn statfs(&self, _: &Request, ino: INodeNo, reply: ReplyStatfs) {
        let _span = call("statfs", ino);
        // A mount that cannot read its vault must still answer, or it would be taken for dead.
        let quota = self.shared.serve(|tree| tree.quota()).unwrap_or_default();
        match rustix::fs::statvfs(&self.shared.home) {
            Ok(disk) => replies::space(reply, &disk, quota),
            Err(errno) => reply.error(refusal(errno)),
        }
    }

    fn getxattr(&self, _: &Request, ino: INodeNo, name: &OsStr, room: u32, reply: ReplyXattr) {
        let _span = call("getxattr", ino);
        let Some(browsing) = self.browsing(ino) else {
            return sized(reply, room, self.shared.serve(|tree| tree.attribute(ino.0, name.as_bytes())));
        };
        let name = name.as_bytes().to_vec();
        browsing.ask(move |it| {
            let found = it.xattrs(ino.0).find(|xattr| xattr.name == name);
            sized(reply, room, found.map(|xattr| xattr.value.clone()).ok_or(Errno::NODATA));
        });
    }

    fn listxattr(&self, request: &Request, ino: INodeNo, room: u32, reply: ReplyXattr) {
        let _span = call("listxattr", ino);
        let is_root = request.uid() == Some(0);
        let Some(browsing) = self.browsing(ino) else {
            return sized(reply, room, self.shared.serve(|tree| tree.attribute_names(ino.0, is_root)));
        };
        browsing.ask(move |it| {
            let names = it.xattrs(ino.0).filter(|xattr| is_listed(&xattr.name, is_root));
            sized(reply, room, Ok(names.flat_map(|xattr| xattr.name.iter().copied().chain([0])).collect()));
        });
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
