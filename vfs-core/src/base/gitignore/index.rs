//! The paths in a repository's index, to which no ignore rule applies. `gitformat-index(5)`
//! describes the file. It is read here because a build without the feature `git` has no `gix`.

use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use super::WorkTree;
use crate::base::host;

/// Two times, a device, an inode, a mode, an owner, a group and a size.
const STAT_LEN: usize = 40;
const HAS_EXTENDED_FLAGS: u8 = 0x40;

pub(super) struct TrackedPaths {
    git_dir: PathBuf,
    config: PathBuf,
    /// Sorted. The index is read only when an ignore rule first matches.
    paths: OnceLock<Vec<Vec<u8>>>,
}

impl TrackedPaths {
    pub(super) fn of(work_tree: &WorkTree<'_>) -> Self {
        let (git_dir, config) = (work_tree.git_dir.clone(), work_tree.common_dir.join("config"));
        Self { git_dir, config, paths: OnceLock::new() }
    }

    /// Whether git tracks this path, or for a directory anything in it.
    pub(super) fn contains(&self, path: &[u8], is_dir: bool) -> bool {
        let paths = self.paths.get_or_init(|| self.read().unwrap_or_default());
        let inside = [path, b"/"].concat();
        let first_inside = paths.get(paths.partition_point(|other| *other < inside));
        paths.binary_search_by(|other| other[..].cmp(path)).is_ok()
            || (is_dir && first_inside.is_some_and(|other| other.starts_with(&inside)))
    }

    /// `None` if there is no index that git could read.
    fn read(&self) -> Option<Vec<Vec<u8>>> {
        let config =
            String::from_utf8_lossy(&read_file(&self.config).unwrap_or_default()).to_lowercase();
        let is_sha256 =
            |line: &str| line.trim().starts_with("objectformat") && line.contains("sha256");
        let id_len = if config.lines().any(is_sha256) { 32 } else { 20 };
        let (index, mut paths) = (read_file(&self.git_dir.join("index"))?, Vec::new());
        let extensions = read_entries(&index, id_len, &mut paths)?;
        // A split index keeps most of its entries in a second file. Entries that were later removed
        // from that file still count as tracked here, which at worst keeps a file that git ignores.
        if let Some(id) = extension(extensions, b"link").and_then(|link| link.get(..id_len)) {
            let hex: String = id.iter().map(|byte| format!("{byte:02x}")).collect();
            let shared = read_file(&self.git_dir.join(format!("sharedindex.{hex}")));
            shared.and_then(|shared| read_entries(&shared, id_len, &mut paths).map(drop));
        }
        paths.sort_unstable();
        Some(paths)
    }
}

fn read_file(path: &Path) -> Option<Vec<u8>> {
    let (mut file, mut bytes) = (host::open_for_reading(path, true).ok()?, Vec::new());
    file.metadata().ok().filter(|found| found.is_file())?;
    file.read_to_end(&mut bytes).ok().map(|_| bytes)
}

/// Adds the path of each entry to `paths`, and returns what follows the entries.
fn read_entries<'a>(index: &'a [u8], id_len: usize, paths: &mut Vec<Vec<u8>>) -> Option<&'a [u8]> {
    let mut rest = index.strip_prefix(b"DIRC")?;
    let version = number(&mut rest).filter(|version| (2..=4).contains(version))?;
    let mut path = Vec::new();
    for _ in 0..number(&mut rest)? {
        let flags = rest.get(STAT_LEN + id_len)?;
        let fixed_len = STAT_LEN + id_len + if flags & HAS_EXTENDED_FLAGS == 0 { 2 } else { 4 };
        rest = rest.get(fixed_len..)?;
        // Version 4 says how much of the previous path's end to drop, and pads no entry.
        let dropped = if version == 4 { varint(&mut rest)? } else { path.len() };
        path.truncate(path.len().checked_sub(dropped)?);
        let len = rest.iter().position(|&byte| byte == 0)?;
        path.extend_from_slice(&rest[..len]);
        let nuls = if version == 4 { 1 } else { 8 - (fixed_len + len) % 8 };
        rest = rest.get(len + nuls..)?;
        paths.push(path.clone());
    }
    Some(rest)
}

fn extension<'a>(mut rest: &'a [u8], signature: &[u8]) -> Option<&'a [u8]> {
    loop {
        let (found, len) = (rest.split_off(..4)?, number(&mut rest)?);
        let data = rest.split_off(..len)?;
        if found == signature {
            return Some(data);
        }
    }
}

fn number(rest: &mut &[u8]) -> Option<usize> {
    u32::from_be_bytes(rest.split_off(..4)?.try_into().ok()?).try_into().ok()
}

/// Reads git's offset varint: big-endian groups of seven bits, with 1 added to each group but the
/// last.
fn varint(rest: &mut &[u8]) -> Option<usize> {
    let mut value: usize = 0;
    loop {
        let byte = *rest.split_off_first()?;
        value += usize::from(byte & 0x7f);
        if byte < 0x80 {
            return Some(value);
        }
        value = value.checked_add(1)?.checked_mul(0x80)?;
    }
}
