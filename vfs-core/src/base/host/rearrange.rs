//! Changing a tree that is in use: reflinks and recursive removal.

use std::fs::File;
use std::io::{self, ErrorKind};

use rustix::fs::{self, Mode};

use super::Directory;
use super::file_system::explain_refused_name;
use crate::base::model::Kind;

impl Directory {
    /// Creates a directory with `mode` plus `u+rwx`, as far as the umask allows.
    pub(crate) fn create_directory_like(&self, name: &[u8], mode: u32) -> io::Result<()> {
        let made = fs::mkdirat(self, name, Mode::from_bits_truncate(mode as _) | Mode::RWXU);
        made.map_err(|cause| explain_refused_name(name, cause.into()))
    }

    /// Removes the directory `name` recursively, leaving its entry `last` until the end. This
    /// follows no symlink, and fails if it meets another file system.
    pub(crate) fn remove_tree(&self, name: &[u8], last: &[u8]) -> io::Result<()> {
        let top = self.status(name)?;
        if top.mode & 0o700 != 0o700 {
            self.unlock(name, top.mode)?;
        }
        // Breadth first, so each directory comes after its parent.
        let (mut dirs, mut next) = (vec![(Vec::new(), name.to_vec())], 0);
        while let Some((above, own)) = dirs.get(next) {
            let path = if next == 0 { own.clone() } else { [above, &b"/"[..], own].concat() };
            let dir = self.descend(&path)?;
            for name in dir.names()?.into_iter().filter(|name| next > 0 || name != last) {
                let status = dir.status(&name)?;
                if status.kind != Ok(Kind::Directory) {
                    dir.remove_file(&name)?;
                    continue;
                } else if status.stamp.device != top.stamp.device {
                    return Err(io::Error::other("another file system is mounted inside it"));
                } else if status.mode & 0o700 != 0o700 {
                    dir.unlock(&name, status.mode)?;
                }
                dirs.push((path.clone(), name));
            }
            next += 1;
        }
        for (above, own) in dirs[1..].iter().rev() {
            self.descend(above)?.remove_directory(own)?;
        }
        match self.enter(name)?.remove_file(last) {
            Err(cause) if cause.kind() != ErrorKind::NotFound => Err(cause),
            _ => self.remove_directory(name),
        }
    }
}

/// Makes the empty file `to` share the blocks of `from`, and says whether the file system could.
#[cfg_attr(not(target_os = "linux"), expect(unused_variables))]
pub(crate) fn reflink(from: &File, to: &File) -> bool {
    #[cfg(target_os = "linux")]
    return fs::ioctl_ficlone(to, from).is_ok();
    #[cfg(not(target_os = "linux"))]
    return false;
}
