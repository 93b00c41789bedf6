//! Hearing of changes to the directories of a tree, through inotify.

use std::collections::{BTreeMap, HashMap};
use std::io;
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, AsRawFd, OwnedFd};

use rustix::fs::inotify::{self, CreateFlags, ReadFlags, WatchFlags};
use rustix::io::Errno;

use super::{Directory, Event};

/// NFS, SMB, CIFS, SMB2, FUSE, 9P and Ceph, which another machine or program can change unnoticed.
const REMOTE_FILE_SYSTEMS: [u32; 7] =
    [0x6969, 0x517B, 0xFF53_4D42, 0xFE53_4D42, 0x6573_5546, 0x0102_1997, 0x00C3_6400];

pub(crate) struct Events {
    inotify: OwnedFd,
    paths: HashMap<i32, Vec<u8>>,
    watches: BTreeMap<Vec<u8>, i32>,
}

impl Events {
    pub(crate) fn new() -> io::Result<Self> {
        let inotify =
            inotify::init(CreateFlags::CLOEXEC | CreateFlags::NONBLOCK).map_err(explain)?;
        Ok(Self { inotify, paths: HashMap::new(), watches: BTreeMap::new() })
    }

    /// Starts to listen to the entries of `dir`, whose path in the tree is `path`.
    pub(crate) fn watch(&mut self, path: &[u8], dir: &Directory) -> io::Result<()> {
        if REMOTE_FILE_SYSTEMS.contains(&(rustix::fs::fstatfs(dir)?.f_type as u32)) {
            return Err(io::Error::other("its file system does not report every change"));
        }
        let wanted = WatchFlags::CREATE
            | WatchFlags::DELETE
            | WatchFlags::MOVE
            | WatchFlags::MODIFY
            | WatchFlags::CLOSE_WRITE
            | WatchFlags::ATTRIB
            | WatchFlags::EXCL_UNLINK;
        // This names the open directory, however long its path is and whatever is there by now.
        let open = format!("/proc/self/fd/{}", dir.as_fd().as_raw_fd());
        let watch = inotify::add_watch(&self.inotify, open, wanted).map_err(explain)?;
        self.paths.insert(watch, path.to_vec());
        self.watches.insert(path.to_vec(), watch);
        Ok(())
    }

    /// What has happened since the last call. It does not wait.
    pub(crate) fn take(&mut self) -> Vec<Event> {
        // A tree that never comes to rest must not keep the caller here.
        const MOST: usize = 1 << 16;
        let (mut buffer, mut raw) = (vec![MaybeUninit::uninit(); 1 << 14], Vec::new());
        let mut reader = inotify::Reader::new(&self.inotify, &mut buffer);
        while raw.len() < MOST || !reader.is_buffer_empty() {
            match reader.next() {
                Ok(it) => raw.push((
                    it.wd(),
                    it.events(),
                    it.file_name().map(|it| it.to_bytes().to_vec()),
                )),
                Err(Errno::AGAIN | Errno::INTR) => break,
                Err(_) => return vec![Event::Lost],
            }
        }
        raw.into_iter()
            .filter_map(|(watch, flags, name)| self.interpret(watch, flags, name))
            .collect()
    }

    fn interpret(&mut self, watch: i32, flags: ReadFlags, name: Option<Vec<u8>>) -> Option<Event> {
        if flags.intersects(ReadFlags::QUEUE_OVERFLOW | ReadFlags::UNMOUNT) {
            return Some(Event::Lost);
        }
        if flags.contains(ReadFlags::IGNORED) {
            let path = self.paths.remove(&watch)?;
            if self.watches.get(&path) == Some(&watch) {
                self.watches.remove(&path);
            }
            return None;
        }
        let path = match (self.paths.get(&watch)?, name) {
            (dir, None) => dir.clone(),
            (dir, Some(name)) if dir.is_empty() => name,
            (dir, Some(name)) => [dir, &b"/"[..], &name].concat(),
        };
        if flags.contains(ReadFlags::MOVED_FROM | ReadFlags::ISDIR) {
            self.unwatch_tree(&path);
        }
        let is_change =
            flags.intersects(ReadFlags::MODIFY | ReadFlags::CLOSE_WRITE | ReadFlags::ATTRIB);
        Some(if is_change { Event::Changed(path) } else { Event::Replaced(path) })
    }

    /// The directory may have left the tree. If it has not, it is watched again under its new path.
    fn unwatch_tree(&mut self, top: &[u8]) {
        let below = [top, b"/"].concat()..[top, &[b'/' + 1]].concat();
        let own = self.watches.remove_entry(top);
        for (path, watch) in self.watches.extract_if(below, |_, _| true).chain(own) {
            if self.paths.get(&watch) == Some(&path) {
                self.paths.remove(&watch);
                // It fails only if the watch has ended already.
                let _ = inotify::remove_watch(&self.inotify, watch);
            }
        }
    }
}

fn explain(cause: Errno) -> io::Error {
    match cause {
        Errno::NOSPC => {
            io::Error::other("it has more folders than fs.inotify.max_user_watches allows")
        }
        Errno::MFILE => io::Error::other("the limit of fs.inotify.max_user_instances is reached"),
        other => other.into(),
    }
}
