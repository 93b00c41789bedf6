//! Paths inside a vault, and the names that they are made of.

use std::ffi::{OsStr, OsString};
use std::fmt;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::{Error, Result};

/// One component of a path. It is validated when it is created and again when it is read from a
/// store, so that a forged vault cannot name anything outside an export's destination.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "serde_bytes::ByteBuf")]
pub(crate) struct Name(#[serde(with = "serde_bytes")] Box<[u8]>);

impl Name {
    /// More than the 255 bytes that Linux's file systems allow, and short enough to fit in any
    /// engine's key.
    pub(crate) const MAX_LEN: usize = 450;

    pub(crate) fn new(bytes: &[u8]) -> Result<Self, &'static str> {
        Self::check(bytes).map(|()| Self(bytes.into()))
    }

    /// A placeholder for the root directory's record, since the root has no name.
    pub(crate) fn of_root() -> Self {
        Self(b"root"[..].into())
    }

    pub(crate) fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    fn check(bytes: &[u8]) -> Result<(), &'static str> {
        match bytes {
            b"" | b"." => Err("a name cannot be empty or `.`"),
            b".." => Err("`..` is not allowed: give the path from the vault's root"),
            _ if bytes.len() > Self::MAX_LEN => Err("a name is longer than the limit of 450 bytes"),
            _ if bytes.contains(&0) => Err("a name cannot hold a NUL byte"),
            _ if bytes.contains(&b'/') => Err("a name cannot hold a slash"),
            _ => Ok(()),
        }
    }
}

impl TryFrom<serde_bytes::ByteBuf> for Name {
    type Error = &'static str;

    fn try_from(bytes: serde_bytes::ByteBuf) -> Result<Self, Self::Error> {
        Self::check(&bytes).map(|()| Self(bytes.into_vec().into()))
    }
}

/// An absolute path in a vault. Its names are bytes, kept exactly, and paths sort as bytes.
///
/// ```
/// use vfs_core::VaultPath;
///
/// let path = VaultPath::new("docs//guide/./intro.md")?;
/// assert_eq!(path, "/docs/guide/intro.md");
/// assert!(VaultPath::new("docs/../secret").is_err());
/// # Ok::<(), vfs_core::Error>(())
/// ```
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct VaultPath(Vec<u8>);

impl VaultPath {
    /// The most bytes in a path that is given to the vault.
    pub(crate) const MAX_LEN: usize = 16 << 10;

    /// The root directory, `/`.
    pub fn root() -> Self {
        Self(vec![b'/'])
    }

    /// Reads a path. The leading slash is optional, empty and `.` steps are dropped, and `..` is
    /// refused.
    pub fn new(path: impl AsRef<[u8]>) -> Result<Self> {
        Self::root().join(path)
    }

    /// This path with the steps of `relative` after it.
    pub fn join(&self, relative: impl AsRef<[u8]>) -> Result<Self> {
        let relative = relative.as_ref();
        let invalid = |reason| Error::InvalidPath {
            path: String::from_utf8_lossy(&relative[..relative.len().min(1024)]).into_owned(),
            reason,
        };
        if self.0.len() + relative.len() > Self::MAX_LEN {
            return Err(invalid("it is longer than the limit of 16 KiB"));
        }
        let mut joined = Self(Vec::with_capacity(self.0.len() + relative.len() + 1));
        joined.0.extend(&self.0);
        for step in relative.split(|&byte| byte == b'/').filter(|step| !matches!(*step, b"" | b"."))
        {
            Name::check(step).map_err(invalid)?;
            joined.push(step);
        }
        Ok(joined)
    }

    /// The exact bytes, with the leading slash.
    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    /// The path as text, if it is UTF-8.
    pub fn to_str(&self) -> Option<&str> {
        str::from_utf8(&self.0).ok()
    }

    /// Whether this is `/`.
    pub fn is_root(&self) -> bool {
        self.0.len() == 1
    }

    /// The last name, or `None` for the root.
    pub fn name(&self) -> Option<&[u8]> {
        self.names().next_back()
    }

    /// The parent directory, or `None` for the root.
    pub fn parent(&self) -> Option<Self> {
        let end = self.0.len() - self.name()?.len() - 1;
        Some(Self(self.0[..end.max(1)].to_vec()))
    }

    /// The names, from the root down.
    pub fn names(&self) -> impl DoubleEndedIterator<Item = &[u8]> {
        self.0.split(|&byte| byte == b'/').filter(|name| !name.is_empty())
    }

    /// What follows `base` and its slash, if this path is `base` or lies under it.
    pub fn strip_prefix(&self, base: &Self) -> Option<&[u8]> {
        let rest = self.0.strip_prefix(base.0.as_slice())?;
        if base.is_root() || rest.is_empty() { Some(rest) } else { rest.strip_prefix(b"/") }
    }

    /// Reads a path that the vault stored. It may be longer than `MAX_LEN`, because moving a
    /// directory can lengthen the paths under it.
    pub(crate) fn from_stored(bytes: &[u8]) -> Option<Self> {
        let path = Self(bytes.to_vec());
        let mut names = bytes.strip_prefix(b"/")?.split(|&byte| byte == b'/');
        (path.is_root() || names.all(|name| Name::check(name).is_ok())).then_some(path)
    }

    pub(crate) fn is_within(&self, base: &Self) -> bool {
        self.strip_prefix(base).is_some()
    }

    pub(crate) fn steps(&self) -> impl DoubleEndedIterator<Item = Name> {
        self.names().map(|name| Name(name.into()))
    }

    /// The directory above and the last name.
    pub(crate) fn split(&self) -> Option<(Self, Name)> {
        self.parent().zip(self.steps().next_back())
    }

    pub(crate) fn child(&self, name: &Name) -> Self {
        let mut child = Self(Vec::with_capacity(self.0.len() + name.0.len() + 1));
        child.0.extend(&self.0);
        child.descend(name);
        child
    }

    pub(crate) fn descend(&mut self, name: &Name) {
        self.push(&name.0);
    }

    fn push(&mut self, name: &[u8]) {
        if !self.is_root() {
            self.0.push(b'/');
        }
        self.0.extend(name);
    }
}

/// The root.
impl Default for VaultPath {
    fn default() -> Self {
        Self::root()
    }
}

/// Bytes that are not UTF-8 print as `\xNN`.
impl fmt::Display for VaultPath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(text) = self.to_str() {
            return f.pad(text);
        }
        self.0.utf8_chunks().try_for_each(|chunk| {
            f.write_str(chunk.valid())?;
            chunk.invalid().iter().try_for_each(|byte| write!(f, "\\x{byte:02x}"))
        })
    }
}

impl fmt::Debug for VaultPath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}", self.to_string())
    }
}

impl PartialEq<&str> for VaultPath {
    fn eq(&self, text: &&str) -> bool {
        self.0 == text.as_bytes()
    }
}

/// Anything that can name a path in a vault: text, bytes, or a [`VaultPath`].
pub trait ToVaultPath {
    /// The path, or why there is none.
    fn to_vault_path(&self) -> Result<VaultPath>;
}

impl ToVaultPath for VaultPath {
    fn to_vault_path(&self) -> Result<VaultPath> {
        Ok(self.clone())
    }
}

impl<T: ToVaultPath + ?Sized> ToVaultPath for &T {
    fn to_vault_path(&self) -> Result<VaultPath> {
        (**self).to_vault_path()
    }
}

macro_rules! path_from {
    ($($source:ty => |$value:ident| $bytes:expr),* $(,)?) => {$(
        impl ToVaultPath for $source {
            fn to_vault_path(&self) -> Result<VaultPath> {
                let $value = self;
                VaultPath::new($bytes)
            }
        }
    )*};
}

path_from! {
    str => |text| text,
    String => |text| text,
    [u8] => |bytes| bytes,
    Vec<u8> => |bytes| bytes,
    OsStr => |text| text.as_encoded_bytes(),
    OsString => |text| text.as_encoded_bytes(),
    Path => |path| path.as_os_str().as_encoded_bytes(),
    PathBuf => |path| path.as_os_str().as_encoded_bytes(),
}

#[cfg(test)]
mod tests {
    use super::*;

    fn path(text: &str) -> VaultPath {
        VaultPath::new(text).unwrap()
    }

    #[test]
    fn parents_end_at_the_root() {
        assert_eq!(path("a/b").parent(), Some(path("a")));
        assert_eq!(path("a").parent(), Some(VaultPath::root()));
        assert_eq!(path("").parent(), None);
    }

    #[test]
    fn a_prefix_ends_at_a_slash() {
        assert_eq!(path("a/b").strip_prefix(&path("a")), Some(&b"b"[..]));
        assert_eq!(path("a/b").strip_prefix(&path("/")), Some(&b"a/b"[..]));
        assert_eq!(path("ab").strip_prefix(&path("a")), None);
    }

    #[test]
    fn what_no_file_system_could_hold_is_refused() {
        for bad in ["..", "a/../b", "a\0b", &"n".repeat(451), &"a/".repeat(40_000)] {
            assert!(matches!(VaultPath::new(bad), Err(Error::InvalidPath { .. })));
        }
    }

    #[test]
    fn bytes_outside_utf8_print_as_escapes() {
        assert_eq!(VaultPath::new(b"caf\xe9").unwrap().to_string(), "/caf\\xe9");
    }
}
