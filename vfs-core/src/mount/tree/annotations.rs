//! Tags and metadata, as extended attributes.

use std::collections::BTreeMap;

use rustix::fs::XattrFlags;
use rustix::io::Errno;

use super::{Ino, Tree};
use crate::base::model::{Label, Time};
use crate::mount::fault::Attempt;

const USER: &str = "user.";
/// Attribute names with this prefix are never metadata, so that later releases can give them a
/// meaning.
const RESERVED: &str = "user.vfs.";
const TAG: &str = "user.vfs.tag.";
/// The kernel's limit on an attribute's name.
const MAX_NAME: usize = 255;

/// The tag or the metadata key that an extended attribute stands for.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::mount) enum Annotation {
    Tag(Label),
    Meta(Label),
}

/// An entry's annotations, with their values. A tag's value is empty.
pub(super) type Annotations = BTreeMap<Annotation, String>;

impl Annotation {
    fn named(name: &[u8]) -> Option<Self> {
        let name = str::from_utf8(name).ok()?;
        match name.strip_prefix(TAG) {
            Some(tag) => Label::new("tag", tag).ok().map(Self::Tag),
            None if name.starts_with(RESERVED) => None,
            None => Label::new("key", name.strip_prefix(USER)?).ok().map(Self::Meta),
        }
    }

    /// The extended attribute's name, or `None` if that would be too long or reserved.
    fn name(&self) -> Option<String> {
        let name = match self {
            Self::Tag(tag) => format!("{TAG}{tag}"),
            Self::Meta(key) => format!("{USER}{key}"),
        };
        (name.len() <= MAX_NAME && Self::named(name.as_bytes()).as_ref() == Some(self))
            .then_some(name)
    }
}

impl Tree {
    /// The names, each with a NUL after it.
    pub(in crate::mount) fn attribute_names(&self, ino: Ino) -> Attempt<Vec<u8>> {
        let names = self.annotations(ino)?.into_keys().filter_map(|annotation| annotation.name());
        Ok(names.flat_map(|name| name.into_bytes().into_iter().chain([0])).collect())
    }

    pub(in crate::mount) fn attribute(&self, ino: Ino, name: &[u8]) -> Attempt<Vec<u8>> {
        let annotation = Annotation::named(name).ok_or(Errno::NODATA)?;
        Ok(self.annotations(ino)?.remove(&annotation).ok_or(Errno::NODATA)?.into_bytes())
    }

    /// Sets an extended attribute, or removes it if `value` is `None`.
    pub(in crate::mount) fn set_attribute(
        &mut self,
        (ino, name): (Ino, &[u8]),
        value: Option<&[u8]>,
        flags: XattrFlags,
    ) -> Attempt<()> {
        let unknown = if value.is_some() { Errno::OPNOTSUPP } else { Errno::NODATA };
        let annotation = Annotation::named(name).ok_or(unknown)?;
        let text =
            value.map(|value| str::from_utf8(value).or(Err(Errno::OPNOTSUPP))).transpose()?;
        if matches!(annotation, Annotation::Tag(_)) && text.is_some_and(|text| !text.is_empty()) {
            return Err(Errno::INVAL.into());
        }
        self.check_allowed(ino, None)?;
        match self.annotations(ino)?.contains_key(&annotation) {
            true if flags.contains(XattrFlags::CREATE) => return Err(Errno::EXIST.into()),
            false if text.is_none() || flags.contains(XattrFlags::REPLACE) => {
                return Err(Errno::NODATA.into());
            }
            _ => {}
        }
        self.edit(ino, |node| {
            node.annotations.insert(annotation, text.map(str::to_owned));
            node.status_changed = Time::now();
        });
        Ok(())
    }

    pub(super) fn annotations(&self, ino: Ino) -> Attempt<Annotations> {
        let (node, mut annotations) = (self.current(ino)?, Annotations::new());
        if let Some(id) = node.id {
            let stored = self.point()?.annotations(id)?;
            annotations
                .extend(stored.tags.into_keys().map(|tag| (Annotation::Tag(tag), String::new())));
            annotations
                .extend(stored.meta.into_iter().map(|(key, text)| (Annotation::Meta(key), text)));
        }
        for (annotation, text) in &node.annotations {
            match text {
                Some(text) => annotations.insert(annotation.clone(), text.clone()),
                None => annotations.remove(annotation),
            };
        }
        Ok(annotations)
    }
}
