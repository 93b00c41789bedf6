//! This machine's table of mounts, and the vaults in it.

use std::fs;
use std::path::{Path, PathBuf};

use super::os_str;

const SOURCE_PREFIX: &str = "vfs:";

pub(crate) struct Mount {
    pub device: u64,
    pub dir: PathBuf,
    /// The directory of the file system that is mounted there.
    #[cfg_attr(not(all(feature = "run", target_os = "linux")), allow(dead_code))]
    root: PathBuf,
    /// The file system's type, such as `ext4`.
    pub(super) kind: String,
    source: Vec<u8>,
    /// The file system's own mount options, separated by commas.
    pub(super) options: String,
}

impl Mount {
    /// Every mount, earliest first. The list is empty on a system without `/proc/self/mountinfo`.
    pub(crate) fn all() -> Vec<Self> {
        let table = fs::read("/proc/self/mountinfo").unwrap_or_default();
        table.split(|&byte| byte == b'\n').filter_map(Self::parse).collect()
    }

    /// The other paths that lead to the canonical `path`, or into it, because its file system is mounted again.
    #[cfg(all(feature = "run", target_os = "linux"))]
    pub(crate) fn other_paths(all: &[Self], path: &Path) -> Vec<PathBuf> {
        use std::os::unix::fs::MetadataExt;
        let own = all.iter().filter_map(|it| Some((it, path.strip_prefix(&it.dir).ok()?)));
        let Some((own, below)) = own.max_by_key(|(mount, _)| &mount.dir) else { return Vec::new() };
        let within = own.root.join(below);
        let identity = |path: &Path| path.metadata().ok().map(|it| (it.dev(), it.ino()));
        let same_file_system = all.iter().filter(|it| it.device == own.device && it.dir != own.dir);
        let pairs = same_file_system.filter_map(|other| match within.strip_prefix(&other.root) {
            Ok(rest) => Some((other.dir.join(rest).components().collect(), path.to_owned())),
            Err(_) => Some((other.dir.clone(), path.join(other.root.strip_prefix(&within).ok()?))),
        });
        // Another mount may cover the place.
        pairs
            .filter(|(other, own)| identity(other).is_some_and(|it| Some(it) == identity(own)))
            .map(|it| it.0)
            .collect()
    }

    pub(super) fn is_of_a_vault(&self) -> bool {
        self.kind.starts_with("fuse") && self.source.starts_with(SOURCE_PREFIX.as_bytes())
    }

    /// A key for this mount that stays the same when it is mounted again in the same way.
    pub(crate) fn description(&self) -> Vec<u8> {
        let dir = self.dir.as_os_str().as_encoded_bytes();
        [dir, self.kind.as_bytes(), &self.source, self.options.as_bytes()].join(&0)
    }

    pub(super) fn parse(line: &[u8]) -> Option<Self> {
        let fields: Vec<_> = line.split(|&byte| byte == b' ').collect();
        let rest = fields.iter().position(|field| *field == b"-")?;
        let [kind, source, options] = *fields[rest + 1..].first_chunk()?;
        let (major, minor) = str::from_utf8(fields.get(2)?).ok()?.split_once(':')?;
        #[allow(clippy::unnecessary_cast, reason = "the type differs between platforms")]
        let device = rustix::fs::makedev(major.parse().ok()?, minor.parse().ok()?) as u64;
        let dir = os_str(&unescape(fields.get(4)?, b'\\')).into();
        let [kind, options] = [kind, options].map(|text| String::from_utf8_lossy(text).into());
        let root = os_str(&unescape(fields.get(3)?, b'\\')).into();
        Some(Self { device, dir, root, kind, source: unescape(source, b'\\'), options })
    }
}

/// A FUSE mount of a vault, as the mount table lists it.
pub(crate) struct VaultMount {
    pub device: u64,
    pub dir: PathBuf,
    pub vault: PathBuf,
}

impl VaultMount {
    /// The mount table's source field for the vault in this canonical directory. The field has to
    /// be text, so `%` and bytes that are not UTF-8 are written as `%` and three octal digits.
    #[cfg(all(feature = "mount", target_os = "linux"))]
    pub(crate) fn source(vault: &Path) -> String {
        let mut source = SOURCE_PREFIX.to_owned();
        for chunk in vault.as_os_str().as_encoded_bytes().utf8_chunks() {
            source += &chunk.valid().replace('%', "%045");
            source.extend(chunk.invalid().iter().map(|byte| format!("%{byte:03o}")));
        }
        source
    }

    /// The earliest first.
    pub(crate) fn all() -> Vec<Self> {
        Mount::all().into_iter().filter_map(Self::of).collect()
    }

    fn of(mount: Mount) -> Option<Self> {
        let source = mount.is_of_a_vault().then(|| &mount.source[SOURCE_PREFIX.len()..])?;
        let vault = os_str(&unescape(source, b'%')).into();
        Some(Self { device: mount.device, dir: mount.dir, vault })
    }
}

/// The table writes white space and backslashes as a backslash and three octal digits.
fn unescape(mut field: &[u8], mark: u8) -> Vec<u8> {
    let mut bytes = Vec::new();
    while let Some((&first, rest)) = field.split_first() {
        let digits = rest.get(..3).filter(|_| first == mark);
        let escaped =
            digits.and_then(|digits| u8::from_str_radix(str::from_utf8(digits).ok()?, 8).ok());
        bytes.push(escaped.unwrap_or(first));
        field = if escaped.is_some() { &rest[3..] } else { rest };
    }
    bytes
}

/// Canonicalizes as much of a path as can be reached. The directory may be missing, or be a mount
/// that no longer answers.
pub(crate) fn resolve_mount_point(given: &Path) -> crate::Result<PathBuf> {
    let absolute = std::path::absolute(given).map_err(crate::Error::host(given))?;
    let resolved = absolute.ancestors().find_map(|above| {
        let below = absolute.strip_prefix(above).ok()?;
        Some(above.canonicalize().ok()?.components().chain(below.components()).collect())
    });
    Ok(resolved.unwrap_or(absolute))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_vaults_are_listed_and_their_names_are_unescaped() {
        let line =
            br"61 25 0:53 / /a\040b rw shared:1 - fuse.vfs vfs:/v\134\012%045%377 rw,user_id=0";
        let parse = |line: &[u8]| VaultMount::of(Mount::parse(line).unwrap());
        let mount = parse(line).unwrap();
        assert_eq!((mount.device, mount.dir.to_str()), (53, Some("/a b")));
        assert_eq!(mount.vault, os_str(b"/v\\\n%\xff"));
        assert!(parse(b"61 25 0:53 / /a rw - nfs vfs:/export rw").is_none());
    }
}
