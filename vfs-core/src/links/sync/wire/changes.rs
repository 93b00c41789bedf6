//! One commit, as its difference from a parent.

use serde::{Deserialize, Serialize};

use super::{bad, decode, decode_start, encode, label};
use crate::Result;
use crate::base::model::attributes::StoredAttributes;
use crate::base::model::{
    Attributes, CommitMeta, Content, GlobalId, Kind, Name, Time, check_commit_meta,
};

const MAX_TEXT_LEN: usize = 1 << 20;
const MAX_SUMMARY_LEN: usize = 8 << 10;
const MAX_TARGET_LEN: u64 = 4095;
const MAX_PATCH_LEN: u64 = 64 << 20;

#[derive(Debug, Serialize, Deserialize)]
pub(in crate::links::sync) struct Changes {
    pub time: Time,
    pub actor: Option<String>,
    pub message: Option<String>,
    pub summary: String,
    /// Sorted by id. `None` removes the entry.
    pub entries: Vec<(GlobalId, Option<Entry>)>,
    /// The tags whose definitions changed. `None` deletes the tag.
    pub tags: Vec<(String, Option<Definition>)>,
    /// Pairs of ids that a merge treated as the same entry.
    pub aliases: Vec<(GlobalId, GlobalId)>,
    /// Follows the other fields only if it is needed, so a commit without any is as in format 1.
    #[serde(skip)]
    pub meta: CommitMeta,
    /// Whether the entries' attributes follow the metadata. If not, the commit says nothing of
    /// attributes or special files, and a vault keeps those that it has.
    #[serde(skip)]
    pub has_attributes: bool,
}

/// A tag's colour, and the time when it was first used.
pub(in crate::links::sync) type Definition = (Option<u32>, Time);

#[derive(Debug, Serialize, Deserialize)]
pub(in crate::links::sync) struct Entry {
    pub parent: GlobalId,
    pub name: Name,
    pub kind: Kind,
    /// `None` if and only if the entry is a directory.
    pub content: Option<(Content, Made)>,
    pub mode: u32,
    pub created: Time,
    pub modified: Time,
    pub tags: Vec<(String, Time)>,
    pub meta: Vec<(String, String)>,
    #[serde(skip)]
    pub attributes: Attributes,
}

/// How a version was created, or that its content has been pruned.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(in crate::links::sync) enum Made {
    Write,
    DocSet,
    DocPatch(Content),
    Pruned,
}

impl Changes {
    pub(in crate::links::sync) fn to_bytes(&self) -> Result<Vec<u8>> {
        if self.has_attributes {
            let entries = self.entries.iter().filter_map(|(_, entry)| entry.as_ref());
            let attributes =
                Vec::from_iter(entries.map(|it| StoredAttributes(it.attributes.clone())));
            return encode(&(self, &self.meta, attributes));
        }
        if self.meta.is_empty() { encode(self) } else { encode(&(self, &self.meta)) }
    }

    /// Decodes a commit's changes, and makes the checks that do not need the parent's tree.
    pub(in crate::links::sync) fn from_bytes(mut bytes: &[u8]) -> Result<Self> {
        const WHAT: &str = "what it changes";
        let mut changes: Self = decode_start(&mut bytes, WHAT)?;
        if !bytes.is_empty() {
            changes.meta = decode_start(&mut bytes, WHAT)?;
            changes.has_attributes = !bytes.is_empty();
            let is_needed = changes.has_attributes || !changes.meta.is_empty();
            ensure(is_needed, "what it changes cannot be decoded")?;
        }
        let entries = Vec::from_iter(changes.entries.iter_mut().filter_map(|(_, it)| it.as_mut()));
        if changes.has_attributes {
            let attributes: Vec<StoredAttributes> = decode(bytes, WHAT)?;
            ensure(attributes.len() == entries.len(), "its attributes do not match its entries")?;
            entries.into_iter().zip(attributes).for_each(|(entry, it)| entry.attributes = it.0);
        } else {
            let is_plain = entries.iter().all(|entry| !entry.kind.is_special());
            ensure(is_plain, "it has a special file, and no attributes")?;
        }
        changes.check().map(|()| changes)
    }

    /// Applies the limits that a vault puts on its own user's input, so that a remote cannot bypass
    /// them.
    fn check(&self) -> Result<()> {
        self.actor.iter().try_for_each(|actor| label("actor", actor).map(drop))?;
        let message = self.message.as_ref().map_or(0, String::len);
        ensure(message <= MAX_TEXT_LEN, "its message is too long")?;
        ensure(self.summary.len() <= MAX_SUMMARY_LEN, "its summary is too long")?;
        ensure(self.entries.is_sorted_by(|a, b| a.0 < b.0), "its entries are out of order")?;
        check_commit_meta(&self.meta).map_err(|error| bad(error.to_string()))?;
        check_time(self.time)?;
        for (tag, definition) in &self.tags {
            label("tag", tag)?;
            let Some((color, created)) = definition else { continue };
            ensure(color.is_none_or(|color| color <= 0xff_ffff), "a tag's colour is no colour")?;
            check_time(*created)?;
        }
        self.entries.iter().filter_map(|(_, entry)| entry.as_ref()).try_for_each(|entry| {
            entry.check().map_err(|error| super::within(entry.shown_name())(error))
        })
    }
}

impl Entry {
    /// The contents that must be sent with this entry: its own unless pruned, and then its JSON
    /// patch if it has one.
    pub(in crate::links::sync) fn contents(&self) -> impl Iterator<Item = Content> + use<> {
        let held = match self.content {
            None | Some((_, Made::Pruned)) => [None, None],
            Some((content, Made::DocPatch(patch))) => [Some(content), Some(patch)],
            Some((content, _)) => [Some(content), None],
        };
        held.into_iter().flatten()
    }

    pub(in crate::links::sync) fn shown_name(&self) -> String {
        format!("`{}`", String::from_utf8_lossy(self.name.as_bytes()))
    }

    fn check(&self) -> Result<()> {
        let fits = match (self.kind, self.content) {
            (_, Some((_, Made::DocPatch(patch)))) if patch.size > MAX_PATCH_LEN => false,
            (Kind::Symlink, Some((target, _))) => (1..=MAX_TARGET_LEN).contains(&target.size),
            (kind, Some((content, _))) if kind.is_special() => content == Content::of(b""),
            (kind, content) => content.is_none() == (kind == Kind::Directory),
        };
        ensure(fits, "its content does not suit its kind")?;
        let has_numbers = self.attributes.device().is_some();
        ensure(has_numbers == self.kind.is_device(), "its device numbers do not suit its kind")?;
        ensure(self.mode <= 0o7777, "its mode has more than permission bits")?;
        for (tag, time) in &self.tags {
            label("tag", tag)?;
            check_time(*time)?;
        }
        for (key, value) in &self.meta {
            label("key", key)?;
            ensure(value.len() <= MAX_TEXT_LEN, "a value of its metadata is too long")?;
        }
        check_time(self.created).and(check_time(self.modified))
    }
}

pub(super) fn check_time(time: Time) -> Result<()> {
    ensure(time.nanos() < 1_000_000_000, "a time has too many nanoseconds")
}

fn ensure(holds: bool, otherwise: &str) -> Result<()> {
    if holds { Ok(()) } else { Err(bad(otherwise)) }
}
