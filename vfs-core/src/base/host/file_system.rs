//! Detecting what a host file system can represent: modes, names, times and stable inodes.

use std::io::{self, ErrorKind};
use std::path::Path;
use std::sync::OnceLock;
use std::time::Duration;

use foldhash::HashMap;
use rustix::io::Errno;
use unicode_normalization::UnicodeNormalization;

use super::mounts::Mount;
use super::{Directory, Stamp, Status};
use crate::base::model::Time;

#[derive(Debug, Default, Clone, Copy, PartialEq, Eq)]
pub(crate) enum FileSystem {
    /// It can represent everything that a vault stores.
    #[default]
    Posix,
    /// FUSE and the like. It may keep modes, and may number its inodes anew at each mount.
    Unknown,
    /// SMB or NTFS, mounted so that every file shows the same mode.
    Windows,
    /// FAT or exFAT, which also has no ctime.
    Fat,
}

impl FileSystem {
    pub(crate) fn has_modes(self) -> bool {
        matches!(self, Self::Posix | Self::Unknown)
    }

    pub(crate) fn has_stable_inodes(self) -> bool {
        self == Self::Posix
    }

    /// Whether every edit changes a file's stamp. Without a ctime, an edit that keeps the size and
    /// restores the mtime goes unnoticed.
    pub(crate) fn shows_every_edit(self) -> bool {
        self != Self::Fat
    }

    /// Whether an entry can be relied on to have this name here.
    pub(crate) fn allows_name(self, name: &[u8]) -> bool {
        let is_forbidden = |byte: &u8| *byte < b' ' || br#""*:<>?\|"#.contains(byte);
        self.has_modes()
            || (str::from_utf8(name).is_ok()
                && !name.iter().any(is_forbidden)
                && trimmed(name) == name)
    }

    /// Whether the mtime in `stamp` equals `exact`, within this file system's precision and range.
    pub(crate) fn shows_time(self, stamp: &Stamp, exact: Time) -> bool {
        /// FAT's years are 1980 to 2107, in local time.
        const FAT_SECONDS: (i64, i64) = (315_532_800 + 86_400, 4_354_819_200 - 86_400);
        const STEPS_IN_NANOS: [u32; 4] = [1_000_000_000, 10_000_000, 1_000, 100];
        let (early, late) = (stamp.modified.min(exact), stamp.modified.max(exact));
        if self == Self::Fat {
            return late.minus(Duration::from_secs(2)) < early
                || late.seconds() < FAT_SECONDS.0
                || early.seconds() > FAT_SECONDS.1;
        }
        // Infer the precision from both times. A program can set a round mtime, but only a coarse
        // clock makes the ctime round too.
        let is_step = |step: &u32| {
            [stamp.modified, stamp.changed].iter().all(|time| time.nanos().is_multiple_of(*step))
        };
        let step = STEPS_IN_NANOS.into_iter().find(is_step).unwrap_or(1);
        late.minus(Duration::from_nanos(step.into())) < early
    }

    fn of(mount: &Mount) -> Self {
        let has = |wanted: &str| mount.options.split(',').any(|option| option == wanted);
        match &*mount.kind {
            _ if mount.is_of_a_vault() => Self::Posix,
            "vfat" | "msdos" | "exfat" => Self::Fat,
            "cifs" | "smb3" if has("nounix") && !has("modefromsid") && !has("cifsacl") => {
                Self::Windows
            }
            // exfat-fuse and ntfs-3g both appear as `fuseblk`. Of the two, only NTFS has extended
            // attributes.
            "fuseblk" if lacks_extended_attributes(&mount.dir) => Self::Fat,
            "fuseblk" if Status::at(&mount.dir).is_ok_and(|top| top.mode == 0o777) => Self::Windows,
            "cifs" | "smb3" | "ntfs" | "ntfs3" | "9p" | "vboxsf" => Self::Unknown,
            kind if kind.starts_with("fuse") => Self::Unknown,
            _ => Self::Posix,
        }
    }
}

/// Normalizes a name's case and Unicode form, and drops trailing dots and spaces. File systems
/// differ in which of these they ignore, so equal results suggest that two names collide, but do
/// not prove it.
pub(crate) fn folded(name: &[u8]) -> String {
    String::from_utf8_lossy(trimmed(name)).to_lowercase().nfc().collect()
}

/// Without the dots and spaces at its end, which Windows drops.
fn trimmed(name: &[u8]) -> &[u8] {
    &name[..name.iter().rposition(|byte| !b". ".contains(byte)).map_or(0, |last| last + 1)]
}

impl Directory {
    /// Whether the listing has exactly this name. A lookup could also find another spelling of it.
    pub(crate) fn lists(&self, name: &[u8]) -> io::Result<bool> {
        Ok(self.enter(b".")?.names()?.iter().any(|listed| listed == name))
    }

    /// If the file system dropped trailing dots or spaces from the name of an entry that was just
    /// created, removes the entry and fails.
    pub(crate) fn undo_if_trimmed(&self, name: &[u8]) -> io::Result<()> {
        if trimmed(name) == name || self.status(trimmed(name)).is_err() || self.lists(name)? {
            return Ok(());
        }
        self.remove_file(name).or_else(|_| self.remove_directory(name))?;
        Err(refused_name())
    }
}

/// FAT's drivers refuse a name such as `a:b` with an error that suggests something else.
pub(super) fn explain_refused_name(name: &[u8], cause: io::Error) -> io::Error {
    let may_be_the_name =
        matches!(Errno::from_io_error(&cause), Some(Errno::NOENT | Errno::INVAL | Errno::ILSEQ));
    if may_be_the_name && !FileSystem::Fat.allows_name(name) { refused_name() } else { cause }
}

fn refused_name() -> io::Error {
    io::Error::new(ErrorKind::InvalidFilename, "the file system does not allow this name")
}

/// The error for a name that collides with another spelling: creating it failed, yet no entry has
/// exactly that name.
pub(crate) fn taken_by_a_twin() -> io::Error {
    let problem = "the file system takes this name for that of another entry";
    io::Error::new(ErrorKind::InvalidFilename, problem)
}

fn lacks_extended_attributes(dir: &Path) -> bool {
    rustix::fs::listxattr(dir, &mut [0_u8; 0][..]) == Err(Errno::OPNOTSUPP)
}

/// This machine's file systems, by device. Each is probed only when it is asked about, because an
/// unreachable network file system would hang.
pub(crate) struct FileSystems(HashMap<u64, (Mount, OnceLock<FileSystem>)>);

impl FileSystems {
    pub(crate) fn new() -> Self {
        Self(Mount::all().into_iter().map(|it| (it.device, (it, OnceLock::new()))).collect())
    }

    pub(crate) fn of(&self, stamp: &Stamp) -> FileSystem {
        let known = self.0.get(&stamp.device);
        known.map_or(FileSystem::Posix, |(mount, kind)| *kind.get_or_init(|| FileSystem::of(mount)))
    }

    /// The mount that an entry is on, if only an experiment can tell whether that mount keeps
    /// modes.
    pub(crate) fn in_doubt(&self, stamp: &Stamp) -> Option<&Mount> {
        let (mount, _) = self.0.get(&stamp.device)?;
        (FileSystem::of(mount) == FileSystem::Unknown).then_some(mount)
    }

    /// Applies the results of such experiments. A mount that lacks modes is treated like FAT.
    pub(crate) fn correct(&mut self, lacks_modes: impl Fn(&Mount) -> Option<bool>) {
        for (mount, kind) in self.0.values_mut() {
            if let Some(lacks_modes) = lacks_modes(mount) {
                *kind = if lacks_modes { FileSystem::Fat } else { FileSystem::Unknown }.into();
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_share_has_modes_only_if_it_is_mounted_so() {
        let kind = |options: &str| {
            let line = format!("9 2 0:50 / /mnt rw - cifs //nas/docs rw,vers=3.1.1,{options}");
            FileSystem::of(&Mount::parse(line.as_bytes()).unwrap())
        };
        assert_eq!(kind("file_mode=0755,nounix,serverino"), FileSystem::Windows);
        assert_eq!(kind("nounix,modefromsid"), FileSystem::Unknown);
        assert_eq!(kind("posix,posixpaths"), FileSystem::Unknown);
    }

    #[test]
    fn a_time_counts_as_rounded_only_where_the_ctime_is_round_too() {
        let exact = Time::new(1000, 123_456_789);
        let shows = |modified, changed| {
            let (modified, changed) = (Time::new(1000, modified), Time::new(2000, changed));
            let stamp = Stamp { device: 1, inode: 1, size: 0, modified, changed };
            FileSystem::Posix.shows_time(&stamp, exact)
        };
        assert!(shows(123_456_789, 7) && shows(123_456_700, 300) && shows(0, 0));
        assert!(!shows(0, 7) && !shows(123_456_600, 300) && !shows(123_456_788, 7));
    }
}
