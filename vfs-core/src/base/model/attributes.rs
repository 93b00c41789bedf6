//! What a Unix file has besides its content, mode and mtime.

use std::fmt;

use serde::{Deserialize, Deserializer, Serialize, Serializer};
use smallvec::SmallVec;

use super::{GlobalId, Hasher, acl};

/// The extended attribute that gives a program privileges, as setuid does.
pub(crate) const CAPABILITY: &[u8] = b"security.capability";
/// The setuid and setgid bits.
pub(crate) const SET_ID: u32 = SETUID | SETGID;
pub(crate) const SETUID: u32 = 0o4000;
pub(crate) const SETGID: u32 = 0o2000;
const MAX_XATTR_NAME_LEN: usize = 255;
const MAX_XATTRS_LEN: usize = 1 << 20;

/// The numbers of the user and the group that a file belongs to. It prints as `1000:100`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Owner {
    /// The user's id.
    pub user: u32,
    /// The group's id.
    pub group: u32,
}

impl fmt::Display for Owner {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.user, self.group)
    }
}

/// The numbers of a device. It prints as `1,3`.
#[derive(
    Debug, Default, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
#[non_exhaustive]
pub struct Device {
    /// The number of its driver.
    pub major: u32,
    /// Its number among that driver's devices.
    pub minor: u32,
}

impl fmt::Display for Device {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{},{}", self.major, self.minor)
    }
}

/// An extended attribute. An ACL is one too, in the bytes that Linux gives it.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct Xattr {
    #[serde(with = "serde_bytes")]
    pub name: Vec<u8>,
    #[serde(with = "serde_bytes")]
    pub value: Vec<u8>,
}

/// One of an entry's [`Attributes`]. The names and order of the variants are the format.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) enum Attribute {
    Owner(Owner),
    Mode(u32),
    Link(GlobalId),
    Device(Device),
    Xattr(Box<Xattr>),
}

/// Names an [`Attribute`]. An entry has at most one attribute with each key.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum AttributeKey<'a> {
    Owner,
    Mode,
    Link,
    Device,
    Xattr(&'a [u8]),
}

impl fmt::Display for AttributeKey<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Owner => f.write_str("owner"),
            Self::Mode => f.write_str("original_mode"),
            Self::Link => f.write_str("hard_link"),
            Self::Device => f.write_str("device"),
            Self::Xattr(acl::ACCESS) => f.write_str("acl"),
            Self::Xattr(acl::DEFAULT) => f.write_str("default_acl"),
            Self::Xattr(name) => write!(f, "xattr.{}", text_or_hex(name)),
        }
    }
}

impl Attribute {
    pub(crate) fn key(&self) -> AttributeKey<'_> {
        match self {
            Self::Owner(_) => AttributeKey::Owner,
            Self::Mode(_) => AttributeKey::Mode,
            Self::Link(_) => AttributeKey::Link,
            Self::Device(_) => AttributeKey::Device,
            Self::Xattr(xattr) => AttributeKey::Xattr(&xattr.name),
        }
    }

    /// The value, as text.
    pub(crate) fn value(&self) -> String {
        match self {
            Self::Owner(owner) => owner.to_string(),
            Self::Mode(mode) => format!("{mode:04o}"),
            Self::Link(id) => id.to_string(),
            Self::Device(device) => device.to_string(),
            Self::Xattr(xattr) if acl::is_acl(&xattr.name) => acl::text(&xattr.value),
            Self::Xattr(xattr) => text_or_hex(&xattr.value),
        }
    }
}

/// An entry's owner, ACLs, extended attributes, hard links and device numbers, from an import or a
/// mount. [`ExportOptions::preserve`](crate::ExportOptions::preserve) gives them to a copy.
#[derive(Debug, Default, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Attributes(
    /// Sorted by key. Most entries have only an owner, which then needs no allocation.
    SmallVec<[Attribute; 1]>,
);

impl Attributes {
    /// Whether there are none, as for an entry that was made in the vault.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The original's owner. An entry without one belongs to the owner of the vault's directory.
    pub fn owner(&self) -> Option<Owner> {
        self.find(|it| if let Attribute::Owner(owner) = it { Some(*owner) } else { None })
    }

    /// The original's permission bits, if [`Entry::mode`](crate::Entry::mode) was narrowed from
    /// them, or if they make a program setuid or setgid.
    pub fn original_mode(&self) -> Option<u32> {
        self.find(|it| if let Attribute::Mode(mode) = it { Some(*mode) } else { None })
    }

    /// An id that the hard links of one file share.
    pub fn hard_link(&self) -> Option<GlobalId> {
        self.find(|it| if let Attribute::Link(id) = it { Some(*id) } else { None })
    }

    /// The numbers of a device file.
    pub fn device(&self) -> Option<Device> {
        self.find(|it| if let Attribute::Device(device) = it { Some(*device) } else { None })
    }

    /// The POSIX ACL, as `setfacl` takes it: `user::rw-,user:1001:r--,group::r--,mask::r--,other::---`.
    pub fn acl(&self) -> Option<String> {
        self.xattr(acl::ACCESS).map(acl::text)
    }

    /// The ACL that a directory's new entries inherit, in the form of [`acl`](Self::acl).
    pub fn default_acl(&self) -> Option<String> {
        self.xattr(acl::DEFAULT).map(acl::text)
    }

    /// The names and values of the extended attributes other than the ACLs, sorted by name.
    pub fn xattrs(&self) -> impl Iterator<Item = (&[u8], &[u8])> {
        let plain = self.all_xattrs().filter(|xattr| !acl::is_acl(&xattr.name));
        plain.map(|xattr| (&xattr.name[..], &xattr.value[..]))
    }

    /// Each attribute's name and value as text, as in [`Change::attributes`](crate::Change::attributes).
    /// Bytes that are not text are given in hex, after `0x`.
    pub fn described(&self) -> impl Iterator<Item = (String, String)> {
        self.iter().map(|attribute| (attribute.key().to_string(), attribute.value()))
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &Attribute> {
        self.0.iter()
    }

    pub(crate) fn get(&self, key: AttributeKey<'_>) -> Option<&Attribute> {
        self.position(key).ok().map(|index| &self.0[index])
    }

    pub(crate) fn set(&mut self, attribute: Attribute) {
        match self.position(attribute.key()) {
            Ok(index) => self.0[index] = attribute,
            Err(index) => self.0.insert(index, attribute),
        }
    }

    pub(crate) fn remove(&mut self, key: AttributeKey<'_>) {
        self.0.retain(|attribute| attribute.key() != key);
    }

    /// Sets an extended attribute, or removes it if `value` is `None`.
    pub(crate) fn put_xattr(&mut self, name: &[u8], value: Option<&[u8]>) {
        match value.map(|value| Xattr { name: name.into(), value: value.into() }) {
            Some(xattr) => self.set(Attribute::Xattr(xattr.into())),
            None => self.remove(AttributeKey::Xattr(name)),
        }
    }

    /// The extended attributes, with the ACLs.
    pub(crate) fn all_xattrs(&self) -> impl Iterator<Item = &Xattr> {
        self.iter().filter_map(|it| if let Attribute::Xattr(x) = it { Some(&**x) } else { None })
    }

    pub(crate) fn xattr(&self, name: &[u8]) -> Option<&[u8]> {
        self.all_xattrs().find(|xattr| xattr.name == name).map(|xattr| &xattr.value[..])
    }

    /// Whether these say more than that the entry belongs to `usual`.
    pub(crate) fn are_notable(&self, usual: Owner) -> bool {
        self.iter().any(|attribute| *attribute != Attribute::Owner(usual))
    }

    /// Whether these are equal to `other`, but for an owner that only one of the two records.
    pub(crate) fn agree_with(&self, other: &Self) -> bool {
        let both_have_owners = self.owner().is_some() && other.owner().is_some();
        let counts = |it: &&Attribute| both_have_owners || it.key() != AttributeKey::Owner;
        self.iter().filter(counts).eq(other.iter().filter(counts))
    }

    /// Adds all but the hard link to `digest`. They are what one look at a file can tell.
    pub(crate) fn digest_without_link(&self, digest: &mut Hasher) {
        let mut numbers = |tag: u8, first: u32, second: u32| {
            digest.update(&[tag]);
            digest.update([first, second].map(u32::to_be_bytes).as_flattened());
        };
        self.iter().for_each(|attribute| match *attribute {
            Attribute::Owner(Owner { user, group }) => numbers(0, user, group),
            Attribute::Mode(mode) => numbers(1, mode, 0),
            Attribute::Device(Device { major, minor }) => numbers(3, major, minor),
            Attribute::Link(_) | Attribute::Xattr(_) => {}
        });
        self.all_xattrs().for_each(|xattr| {
            digest.field(&xattr.name);
            digest.field(&xattr.value);
        });
    }

    /// Why a vault cannot hold these, if it cannot.
    pub(crate) fn fault(&self) -> Option<&'static str> {
        let is_bad =
            |name: &[u8]| !(1..=MAX_XATTR_NAME_LEN).contains(&name.len()) || name.contains(&0);
        let len: usize = self.all_xattrs().map(|it| it.name.len() + it.value.len()).sum();
        if !self.0.is_sorted_by(|a, b| a.key() < b.key()) {
            Some("its attributes are out of order")
        } else if self.owner().is_some_and(|it| it.user == u32::MAX || it.group == u32::MAX) {
            Some("its owner is no user or group")
        } else if self.original_mode().is_some_and(|mode| mode > 0o7777) {
            Some("its mode has more than permission bits")
        } else if self.all_xattrs().any(|xattr| is_bad(&xattr.name)) {
            Some("the name of an extended attribute has 1 to 255 bytes, and no NUL")
        } else {
            (len > MAX_XATTRS_LEN).then_some("its extended attributes exceed the limit of 1 MiB")
        }
    }

    fn position(&self, key: AttributeKey<'_>) -> Result<usize, usize> {
        self.0.binary_search_by(|attribute| attribute.key().cmp(&key))
    }

    fn find<T>(&self, pick: impl Fn(&Attribute) -> Option<T>) -> Option<T> {
        self.iter().find_map(pick)
    }
}

/// How a field of [`Attributes`] is stored, for `#[serde(with)]`. The public type has no such traits,
/// so that its encoding is no part of the API.
pub(crate) mod stored {
    use super::*;

    pub(crate) fn serialize<S: Serializer>(all: &Attributes, out: S) -> Result<S::Ok, S::Error> {
        all.0[..].serialize(out)
    }

    pub(crate) fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<Attributes, D::Error> {
        let all = Attributes(Vec::deserialize(from)?.into_iter().collect());
        all.fault().map_or(Ok(all), |fault| Err(serde::de::Error::custom(fault)))
    }
}

/// [`Attributes`] as a value of their own in a record.
#[derive(Debug, Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct StoredAttributes(#[serde(with = "stored")] pub Attributes);

fn text_or_hex(bytes: &[u8]) -> String {
    match str::from_utf8(bytes) {
        Ok(text) if !text.contains(char::is_control) && !text.starts_with("0x") => text.into(),
        _ => bytes.iter().fold("0x".into(), |hex: String, byte| hex + &format!("{byte:02x}")),
    }
}
