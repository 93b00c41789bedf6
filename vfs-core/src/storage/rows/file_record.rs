//! An entry's row in `files`.

use serde::{Deserialize, Serialize};

use super::Codec;
use super::codec::{FIRST_VERSION, Record};
use crate::Result;
use crate::base::model::attributes::{
    Attribute, AttributeKey, CAPABILITY, SET_ID, StoredAttributes,
};
use crate::base::model::{
    Attributes, Content, Entry, FileId, GlobalId, Kind, Name, Time, VaultPath, Version,
};

/// The first byte of a record that has attributes after its other fields.
const WITH_ATTRIBUTES: u8 = 2;

/// An entry's kind and content, which are what a version records.
pub(crate) type Body = (Kind, Option<Content>);

// `remote` keeps serde's traits off the type, which leaves room for its own `Record` below.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(remote = "Self")]
pub(crate) struct FileRecord {
    pub global_id: GlobalId,
    pub parent: FileId,
    pub name: Name,
    pub kind: Kind,
    /// `None` exactly for a directory. A special file's content is empty.
    pub content: Option<Content>,
    pub version: Version,
    /// The permission bits for the vault's owner, with no ACL.
    pub mode: u32,
    pub created: Time,
    pub modified: Time,
    #[serde(skip)]
    pub attributes: Attributes,
}

struct FieldsOf<'a>(&'a FileRecord);

impl Serialize for FieldsOf<'_> {
    fn serialize<S: serde::Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        FileRecord::serialize(self.0, out)
    }
}

#[derive(Deserialize)]
#[serde(transparent)]
struct Fields(#[serde(with = "FileRecord")] FileRecord);

impl Record for FileRecord {
    fn encode(&self, codec: Codec) -> Result<Vec<u8>> {
        if self.attributes.is_empty() {
            return codec.encode_value(FIRST_VERSION, &FieldsOf(self));
        }
        let attributes = StoredAttributes(self.attributes.clone());
        codec.encode_value(WITH_ATTRIBUTES, &(FieldsOf(self), attributes))
    }

    fn decode(codec: Codec, bytes: &[u8]) -> Option<Self> {
        if bytes.first() != Some(&WITH_ATTRIBUTES) {
            return codec.decode_value(FIRST_VERSION, bytes).map(|Fields(record)| record);
        }
        let (Fields(record), StoredAttributes(attributes)) =
            codec.decode_value(WITH_ATTRIBUTES, bytes)?;
        (!attributes.is_empty()).then_some(Self { attributes, ..record })
    }
}

impl FileRecord {
    pub(crate) fn is_dir(&self) -> bool {
        self.kind == Kind::Directory
    }

    pub(crate) fn size(&self) -> u64 {
        self.content.map_or(0, |content| content.size)
    }

    pub(crate) fn body(&self) -> Body {
        (self.kind, self.content)
    }

    pub(crate) fn place(&self) -> (FileId, Name) {
        (self.parent, self.name.clone())
    }

    pub(crate) fn entry(&self, id: FileId, path: VaultPath) -> Entry {
        let Self { kind, version, mode, created, modified, .. } = *self;
        let (hash, size) = (self.content.map(|content| content.hash), self.size());
        let attributes = self.attributes.clone();
        Entry { path, id, kind, size, hash, version, mode, created, modified, attributes }
    }

    /// Whether the two are equal in all that an inode has. With a link id, that makes them hard links.
    #[cfg(all(feature = "mount", target_os = "linux"))]
    pub(crate) fn is_same_inode(&self, other: &Self) -> bool {
        (self.body(), self.mode, self.modified) == (other.body(), other.mode, other.modified)
            && self.attributes == other.attributes
    }

    /// Whether only a vault with the feature `attributes` can hold this.
    pub(crate) fn needs_attributes(&self) -> bool {
        self.kind.is_special() || !self.attributes.is_empty()
    }

    /// Whether format 1 would lose more of this than that it belongs to the vault's owner.
    #[cfg(feature = "sync")]
    pub(crate) fn is_more_than_plain(&self, vault_owner: crate::Owner) -> bool {
        self.kind.is_special() || self.attributes.are_notable(vault_owner)
    }

    /// The entry with another body and mode, from a writer that says nothing of attributes.
    pub(crate) fn edited(self, body: Body, mode: u32) -> Self {
        let (mut attributes, (kind, content)) = (self.attributes_with(body), body);
        if mode != self.mode {
            attributes.remove(AttributeKey::Mode);
        }
        Self { kind, content, mode, attributes, ..self }
    }

    /// The attributes that still hold if the entry gets this body. As on a Unix file system, new
    /// content takes away a program's privileges. It also parts the entry from its hard links.
    pub(crate) fn attributes_with(&self, (kind, content): Body) -> Attributes {
        let mut kept = Attributes::default();
        if kind != self.kind {
            self.attributes.owner().into_iter().for_each(|it| kept.set(Attribute::Owner(it)));
            return kept;
        }
        kept = self.attributes.clone();
        if content != self.content {
            kept.remove(AttributeKey::Link);
            kept.remove(AttributeKey::Xattr(CAPABILITY));
            kept.original_mode().into_iter().for_each(|it| kept.set(Attribute::Mode(it & !SET_ID)));
        }
        kept
    }
}

/// Whether a copy with these attributes gives its users powers that they do not have themselves.
pub(crate) fn is_privileged(kind: Kind, attributes: &Attributes) -> bool {
    let is_set_id = || attributes.original_mode().is_some_and(|mode| mode & SET_ID != 0);
    kind.is_device()
        || (kind == Kind::File && (is_set_id() || attributes.xattr(CAPABILITY).is_some()))
}
