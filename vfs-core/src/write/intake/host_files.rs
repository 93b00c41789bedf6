//! Reading a host's file or symlink that another program may be writing.

use std::fs::File;
use std::io::{self, Read};

use super::Worker;
use crate::Result;
use crate::base::host::{Directory, Status};
use crate::base::model::{Content, Kind, Time};

/// How many times to read a file that keeps changing, before giving up.
const ATTEMPTS: usize = 3;

/// A file or symlink to read.
#[derive(Clone, Copy)]
pub(crate) struct HostFile<'a> {
    pub dir: &'a Directory,
    pub name: &'a [u8],
    pub kind: Kind,
    /// The content that it replaces.
    pub previous: Option<Content>,
}

/// What was read of a file that did not change meanwhile.
pub(crate) struct StableRead<T> {
    pub status: Status,
    pub content: Content,
    /// When the reading began. A change within a clock tick of this may not show in `status`.
    pub started: Time,
    /// What the caller's `inspect` returned.
    pub inspected: T,
}

impl Worker<'_> {
    /// Reads `file`, and reads it again if it changed meanwhile. `inspect` runs before the check
    /// for changes, so what it finds (an ACL, say) belongs to the same state as the content. For a
    /// symlink or a special file, `inspect` gets no descriptor.
    ///
    /// The inner error is a failure to read this file; the outer one is the vault's.
    pub(crate) fn take_host_file<T>(
        &mut self,
        file: HostFile<'_>,
        inspect: impl Fn(Option<&File>, &Status) -> io::Result<T>,
    ) -> Result<io::Result<StableRead<T>>> {
        for _ in 0..ATTEMPTS {
            let started = Time::now();
            let (status, opened) = match file.open() {
                Ok(opened) => opened,
                Err(cause) => return Ok(Err(cause)),
            };
            let size = status.stamp.size;
            let (content, descriptor) = match &opened {
                // Stop one byte past the expected size, or a file that keeps growing would never
                // end.
                Opened::File(open) => {
                    (self.take(open.take(size.saturating_add(1)), size, file.previous)?, Some(open))
                }
                Opened::Symlink(target) => (self.take(&target[..], size, None)?, None),
                Opened::Special => (self.take(io::empty(), 0, None)?, None),
            };
            let read = content.and_then(|content| {
                let inspected = inspect(descriptor, &status)?;
                let is_stable = match descriptor {
                    Some(open) => content.size == size && Status::of(open)? == status,
                    None => file.dir.status(file.name)?.allowing_special() == status,
                };
                Ok(is_stable.then_some(StableRead { status, content, started, inspected }))
            });
            if let Some(read) = read.transpose() {
                return Ok(read);
            }
        }
        Ok(Err(io::Error::other("it kept changing while it was read")))
    }
}

enum Opened {
    File(File),
    Symlink(Vec<u8>),
    /// A special file is never opened, and has empty content.
    Special,
}

impl HostFile<'_> {
    fn open(&self) -> io::Result<(Status, Opened)> {
        let Self { dir, name, kind, .. } = *self;
        let (status, opened) = if kind == Kind::Symlink {
            (dir.status(name)?, Opened::Symlink(dir.read_link(name)?))
        } else if kind.is_special() {
            (dir.status(name)?.allowing_special(), Opened::Special)
        } else {
            let file = dir.open_file(name)?;
            (Status::of(&file)?, Opened::File(file))
        };
        if status.kind != Ok(kind) {
            return Err(io::Error::other(format!("it is no longer {}", kind.described())));
        }
        Ok((status, opened))
    }
}

/// The first `len` bytes of a file. A failure is ignored here, and reported by the full read.
pub(crate) fn start_of_host_file(dir: &Directory, name: &[u8], len: usize) -> Option<Vec<u8>> {
    let mut start = Vec::with_capacity(len);
    dir.open_file(name).ok()?.take(len as u64).read_to_end(&mut start).ok().map(|_| start)
}
