//! Identifying a file on the host across renames.

use serde::{Deserialize, Serialize};

use crate::base::model::Time;

/// A file's inode number, and its birth time where the file system keeps one. The birth time is
/// needed because inode numbers are reused at once. The device number is left out, because it can
/// change at each mount.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Identity {
    pub inode: u64,
    pub born: Option<Time>,
}

impl Identity {
    pub(crate) fn of(found: &std::fs::Metadata) -> Self {
        Self { inode: super::Stamp::of(found).inode, born: found.created().ok().map(Time::from) }
    }

    /// For the entry `name`, which has just been seen with `stamp`.
    #[cfg_attr(not(target_os = "linux"), expect(unused_variables))]
    pub(crate) fn in_directory(dir: &super::Directory, name: &[u8], stamp: &super::Stamp) -> Self {
        let inode = stamp.inode;
        #[cfg(target_os = "linux")]
        {
            use rustix::fs::{AtFlags, StatxFlags, statx};
            if let Ok(found) = statx(dir, name, AtFlags::SYMLINK_NOFOLLOW, StatxFlags::BTIME)
                && found.stx_mask & StatxFlags::BTIME.bits() != 0
            {
                let born = Time::new(found.stx_btime.tv_sec, found.stx_btime.tv_nsec);
                return Self { inode, born: Some(born) };
            }
        }
        Self { inode, born: None }
    }
}
