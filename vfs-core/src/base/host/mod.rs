//! The host's file system. Everything that differs between platforms is below this module.

#[cfg(not(unix))]
compile_error!("vfs-core supports only Unix-like systems");

mod directory;
#[cfg_attr(not(target_os = "linux"), path = "no_events.rs")]
mod events;
mod file_system;
mod identity;
mod inode;
pub(crate) mod json_path;
mod mounts;
mod new_entry;
#[cfg(feature = "workspaces")]
mod rearrange;
mod restrictions;
mod sparse;
mod status;
mod vault_files;

use std::fs::{self, File, Permissions};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::Path;

pub(crate) use directory::{Directory, os_str};
pub(crate) use events::Events;
pub(crate) use file_system::{FileSystem, FileSystems, folded, taken_by_a_twin};
pub(crate) use identity::Identity;
pub(crate) use inode::Inode;
pub(crate) use mounts::{Mount, VaultMount, resolve_mount_point};
pub(crate) use new_entry::NewEntry;
#[cfg(feature = "workspaces")]
pub(crate) use rearrange::reflink;
pub(crate) use restrictions::{Acl, is_on_nosuid_mount, is_write_protected};
use rustix::fs::OFlags;
pub(crate) use sparse::SparseWriter;
#[cfg(feature = "workspaces")]
pub(crate) use sparse::copy_keeping_holes;
pub(crate) use status::{Stamp, Status, TICK};
pub(crate) use vault_files::VaultFiles;

pub(crate) use crate::base::model::Owner;
use crate::{Error, Result};

/// What [`Events`] has to say about a tree. Paths are relative to its top.
#[cfg_attr(not(target_os = "linux"), expect(dead_code))]
pub(crate) enum Event {
    /// An entry has appeared or disappeared here, with all that it holds.
    Replaced(Vec<u8>),
    /// The entry's content or attributes have changed.
    Changed(Vec<u8>),
    /// Some events are lost, so anything may have changed.
    Lost,
}

/// The directory of the user's own settings: `vfs` in `XDG_CONFIG_HOME` or `~/.config`.
pub(crate) fn user_config_dir() -> Option<std::path::PathBuf> {
    let named = std::env::var_os("XDG_CONFIG_HOME").map(std::path::PathBuf::from);
    let in_home = || Some(std::env::home_dir().filter(|dir| dir.is_absolute())?.join(".config"));
    Some(named.filter(|dir| dir.is_absolute()).or_else(in_home)?.join("vfs"))
}

/// Never blocks, even if a FIFO has taken the file's place. Refuses a vault's own files.
pub(crate) fn open_for_reading(path: &Path, follow: bool) -> io::Result<File> {
    // Skip the check for a file directly in a vault's directory. Every command reads the config,
    // and that should not have to list the store's files.
    if !path.parent().is_some_and(VaultFiles::is_vault) {
        let found = if follow { path.metadata() } else { path.symlink_metadata() }?;
        VaultFiles::refuse(&Stamp::of(&found))?;
    }
    let flags = if follow { OFlags::NONBLOCK } else { OFlags::NONBLOCK | OFlags::NOFOLLOW };
    File::options().read(true).custom_flags(flags.bits() as i32).open(path)
}

pub(crate) fn sync_directory(dir: &Path) -> io::Result<()> {
    File::open(dir)?.sync_all()
}

/// Replaces the file at `path` atomically and durably. The caller must keep other writers out.
pub(crate) fn replace_durably(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let next = path.with_added_extension("next");
    let write = || {
        // Whatever is left under that name may be a symlink.
        let _ = fs::remove_file(&next);
        let mut file = File::create_new(&next)?;
        file.write_all(bytes)?;
        file.sync_all()?;
        fs::rename(&next, path)
    };
    write().inspect_err(|_| drop(fs::remove_file(&next)))?;
    path.parent().map_or(Ok(()), sync_directory)
}

/// Syncs all that has been written to the file system that holds `dir`.
#[cfg(feature = "sync")]
pub(crate) fn sync_file_system(dir: &Path) -> io::Result<()> {
    let dir = File::open(dir)?;
    #[cfg(target_os = "linux")]
    rustix::fs::syncfs(&dir)?;
    #[cfg(not(target_os = "linux"))]
    {
        rustix::fs::sync();
        // On macOS only this empties the drive's own cache.
        dir.sync_all()?;
    }
    Ok(())
}

/// Like `mkdir -p`, and syncs the directory above each one that it makes.
pub(crate) fn create_directories_durably(dir: &Path) -> io::Result<()> {
    let missing = dir.ancestors().take_while(|dir| !dir.exists()).count();
    fs::create_dir_all(dir)?;
    dir.ancestors().skip(1).take(missing).try_for_each(sync_directory)
}

pub(crate) fn make_private(dir: &Path) -> io::Result<()> {
    fs::set_permissions(dir, Permissions::from_mode(0o700))
}

/// Removes a directory of the vault's own, if it exists.
pub(crate) fn remove_tree(dir: &Path) -> Result<()> {
    // A process that has not yet noticed that a store is retired may add a lock file to it. Each
    // does so only once, so retrying succeeds in the end.
    const ATTEMPTS: usize = 100;
    let is_refilled = |removed: &io::Result<()>| {
        removed.as_ref().is_err_and(|cause| cause.kind() == ErrorKind::DirectoryNotEmpty)
    };
    let mut attempts = (0..ATTEMPTS).map(|_| fs::remove_dir_all(dir));
    match attempts.find(|removed| !is_refilled(removed)).unwrap_or_else(|| fs::remove_dir_all(dir))
    {
        Err(cause) if cause.kind() != ErrorKind::NotFound => Err(Error::own_file(dir)(cause)),
        _ => Ok(()),
    }
}

/// The bytes in the files under `dir`.
pub(crate) fn tree_size(dir: &Path) -> u64 {
    let entries = fs::read_dir(dir).into_iter().flatten().flatten();
    let size = |entry: fs::DirEntry| match entry.metadata() {
        Ok(found) if found.is_dir() => tree_size(&entry.path()),
        found => found.map_or(0, |found| found.len()),
    };
    entries.map(size).sum()
}

pub(crate) fn free_space(dir: &Path) -> Option<u64> {
    rustix::fs::statvfs(dir).ok().map(|disk| disk.f_bavail.saturating_mul(disk.f_frsize))
}

/// Claims disk blocks for an empty file.
pub(crate) fn allocate(file: &File, len: u64) -> io::Result<()> {
    #[cfg(target_os = "linux")]
    return Ok(rustix::fs::fallocate(file, rustix::fs::FallocateFlags::empty(), 0, len)?);
    #[cfg(not(target_os = "linux"))]
    return Err(io::Error::new(
        ErrorKind::Unsupported,
        format!("{file:?} cannot claim {len} bytes"),
    ));
}

/// This machine's name, if it can be found.
pub(crate) fn host_name() -> Option<String> {
    Some(rustix::system::uname().nodename().to_string_lossy().into_owned())
        .filter(|it| !it.is_empty())
}
