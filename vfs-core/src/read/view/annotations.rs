//! Reading tags and metadata.

use std::collections::BTreeMap;
use std::fmt;
use std::str::FromStr;

use super::View;
use crate::base::model::{FileId, Label, Time, ToVaultPath, VaultPath};
use crate::storage::rows::schema::{FILE_META, FILE_TAGS, TAG_FILES, TAGS};
use crate::storage::timeline::Point;
use crate::{Error, Result};

/// A tag's colour. It reads and prints as `#rrggbb`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Color(pub(crate) u32);

impl Color {
    /// The colour with these parts of red, green and blue.
    pub const fn from_rgb([red, green, blue]: [u8; 3]) -> Self {
        Self(u32::from_be_bytes([0, red, green, blue]))
    }

    /// Its parts of red, green and blue.
    pub const fn rgb(self) -> [u8; 3] {
        let [_, red, green, blue] = self.0.to_be_bytes();
        [red, green, blue]
    }
}

impl fmt::Display for Color {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "#{:06x}", self.0 & 0xff_ffff)
    }
}

/// Takes three or six hex digits, with or without `#`.
impl FromStr for Color {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let digits = text.strip_prefix('#').unwrap_or(text).chars().map(|digit| digit.to_digit(16));
        match digits.collect::<Option<Vec<_>>>().as_deref() {
            Some(short @ [_, _, _]) => Ok(Self(short.iter().fold(0, |rgb, d| rgb << 8 | (d * 17)))),
            Some(long) if long.len() == 6 => Ok(Self(long.iter().fold(0, |rgb, d| rgb << 4 | d))),
            _ => Err(Error::InvalidInput(format!("`{text}` is not a colour: write it as #rrggbb"))),
        }
    }
}

/// A tag, as a branch defines it.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Tag {
    /// Its name.
    pub name: String,
    /// Its colour, if it was given one.
    pub color: Option<Color>,
    /// When it was first used.
    pub created: Time,
    /// How many entries have it.
    pub entries: u64,
}

/// An entry's tags, with when each was added, and its metadata.
#[derive(Debug, Default, Clone, PartialEq, Eq)]
pub(crate) struct Annotations {
    pub tags: BTreeMap<Label, Time>,
    pub meta: BTreeMap<Label, String>,
}

impl Annotations {
    /// Adds the tags and the keys of `other` that these lack.
    pub(crate) fn add_missing(&mut self, other: &Self) {
        for (tag, time) in &other.tags {
            self.tags.entry(tag.clone()).or_insert(*time);
        }
        for (key, value) in &other.meta {
            self.meta.entry(key.clone()).or_insert_with(|| value.clone());
        }
    }
}

impl Point {
    pub(crate) fn annotations(&self, id: FileId) -> Result<Annotations> {
        let tags = self.rows(&FILE_TAGS, &id).map(|row| row.map(|((_, tag), time)| (tag, time)));
        let meta = self.rows(&FILE_META, &id).map(|row| row.map(|((_, key), text)| (key, text)));
        Ok(Annotations { tags: tags.collect::<Result<_>>()?, meta: meta.collect::<Result<_>>()? })
    }
}

/// `label` if it exists, or else the same text in another Unicode normal form if that exists.
pub(crate) fn existing_label(
    label: &Label,
    exists: impl Fn(&Label) -> Result<bool>,
) -> Result<Option<Label>> {
    for form in std::iter::once(label.clone()).chain(label.respellings()) {
        if exists(&form)? {
            return Ok(Some(form));
        }
    }
    Ok(None)
}

impl View {
    /// Every tag, by name. A tag that no entry has stays until it is deleted.
    pub fn all_tags(&self) -> Result<Vec<Tag>> {
        let describe = |row: Result<(Label, crate::storage::rows::TagRecord)>| {
            let (name, record) = row?;
            let entries =
                self.point.rows(&TAG_FILES, &name).try_fold(0, |n, row| row.map(|_| n + 1))?;
            let (color, created) = (record.color.map(Color), record.created);
            Ok(Tag { name: name.into(), color, created, entries })
        };
        self.point.rows(&TAGS, &()).map(describe).collect()
    }

    /// The names of an entry's tags, in order.
    pub fn tags(&self, path: impl ToVaultPath) -> Result<Vec<String>> {
        let id = self.point.locate(&path.to_vault_path()?)?.id;
        self.point.rows(&FILE_TAGS, &id).map(|row| Ok(row?.0.1.into())).collect()
    }

    /// All of an entry's metadata.
    pub fn all_meta(&self, path: impl ToVaultPath) -> Result<BTreeMap<String, String>> {
        let id = self.point.locate(&path.to_vault_path()?)?.id;
        let pairs = self.point.rows(&FILE_META, &id);
        pairs.map(|row| row.map(|((_, key), value)| (key.into(), value))).collect()
    }

    /// The value of one key of an entry's metadata.
    pub fn meta(&self, path: impl ToVaultPath, key: &str) -> Result<Option<String>> {
        let id = self.point.locate(&path.to_vault_path()?)?.id;
        self.meta_of(id, &Label::new("key", key)?)
    }

    /// Guesses whether `tag`, which is about to be put on the entry `tagged`, was meant as a second
    /// path. A command can use this to catch a mistake such as `vfs tag add a.txt b.txt`.
    ///
    /// It is true if `tag` starts with `/`, `./` or `../`, or ends with `/`. It is also true if
    /// `tag` names another entry, relative to the root or to the directory of `tagged`, with two
    /// exceptions. A directory counts only if `tagged` is a directory too, and a word without a dot
    /// counts only if it is not already a tag.
    pub fn is_path_like(&self, tag: &str, tagged: impl ToVaultPath) -> Result<bool> {
        if ["/", "./", "../"].iter().any(|start| tag.starts_with(start)) || tag.ends_with('/') {
            return Ok(true);
        }
        let Ok(label) = Label::new("tag", tag) else { return Ok(false) };
        if !tag.contains('.') && self.point.get(&TAGS, &label)?.is_some() {
            return Ok(false);
        }
        let (root, tagged) = (VaultPath::root(), tagged.to_vault_path()?);
        let is_dir =
            !tagged.is_root() && self.point.find(&tagged)?.is_some_and(|it| it.record.is_dir());
        let beside = tagged.parent().unwrap_or_default().join(tag);
        for path in [root.join(tag), beside].iter().flatten().filter(|path| **path != tagged) {
            if self.point.find(path)?.is_some_and(|node| is_dir || !node.record.is_dir()) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    pub(crate) fn meta_of(&self, id: FileId, key: &Label) -> Result<Option<String>> {
        let forms = std::iter::once(key.clone()).chain(key.respellings());
        forms
            .map(|key| self.point.get(&FILE_META, &(id, key)))
            .find_map(Result::transpose)
            .transpose()
    }
}
