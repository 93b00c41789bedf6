//! Extended attributes, and tags and metadata among them.
//!
//! `user.KEY` with text as its value is both metadata, which can be searched, and an attribute, which an
//! export can restore.

use std::collections::BTreeMap;

use rustix::fs::XattrFlags;
use rustix::io::Errno;

use super::{Ino, Tree};
use crate::base::model::attributes::Xattr;
use crate::base::model::{Label, Time, acl};
use crate::mount::fault::Attempt;

const USER: &str = "user.";
const TRUSTED: &str = "trusted.";
const SECURITY: &str = "security.";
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

/// Whether a mount keeps an extended attribute of this name among the entry's attributes.
fn is_stored(name: &[u8]) -> bool {
    let is_in = |namespace: &str| name.starts_with(namespace.as_bytes());
    acl::is_acl(name) || ([USER, TRUSTED, SECURITY].into_iter().any(is_in) && !is_in(RESERVED))
}

/// Whether a stored attribute is listed. Only root is told of those under `trusted`.
pub(in crate::mount) fn is_listed(name: &[u8], is_root: bool) -> bool {
    is_stored(name) && (is_root || !name.starts_with(TRUSTED.as_bytes()))
}

impl Tree {
    /// The names, each with a NUL after it.
    pub(in crate::mount) fn attribute_names(&self, ino: Ino, is_root: bool) -> Attempt<Vec<u8>> {
        let annotations = self.annotations(ino)?.into_keys().filter_map(|it| it.name());
        let mut names = Vec::from_iter(annotations.map(String::into_bytes));
        for Xattr { name, .. } in self.node(ino)?.permissions.attributes.all_xattrs() {
            if is_listed(name, is_root) && !names.contains(name) {
                names.push(name.clone());
            }
        }
        Ok(names.into_iter().flat_map(|name| name.into_iter().chain([0])).collect())
    }

    pub(in crate::mount) fn attribute(&self, ino: Ino, name: &[u8]) -> Attempt<Vec<u8>> {
        Ok(self.attribute_if_any(ino, name)?.ok_or(Errno::NODATA)?)
    }

    /// Sets an extended attribute of every name of the file, or removes it if `value` is `None`.
    pub(in crate::mount) fn set_attribute(
        &mut self,
        (ino, name): (Ino, &[u8]),
        value: Option<&[u8]>,
        flags: XattrFlags,
    ) -> Attempt<()> {
        self.current(ino).and(self.check_allowed(ino, None))?;
        if acl::is_acl(name) {
            return self.set_acl((ino, name), value);
        }
        let (annotation, text) =
            (Annotation::named(name), value.and_then(|it| str::from_utf8(it).ok()));
        let is_stored = is_stored(name) && self.guard.keeps_attributes;
        if matches!(annotation, Some(Annotation::Tag(_))) && value.is_some_and(|it| !it.is_empty())
        {
            return Err(Errno::INVAL.into());
        } else if value.is_some() && !is_stored && (annotation.is_none() || text.is_none()) {
            return Err(Errno::OPNOTSUPP.into());
        }
        match self.attribute_if_any(ino, name)? {
            Some(_) if flags.contains(XattrFlags::CREATE) => return Err(Errno::EXIST.into()),
            None if value.is_none() || flags.contains(XattrFlags::REPLACE) => {
                return Err(Errno::NODATA.into());
            }
            _ => {}
        }
        if is_stored {
            let mut permissions = self.node(ino)?.permissions.clone();
            permissions.attributes.put_xattr(name, value);
            if permissions.attributes.fault().is_some() {
                return Err(Errno::NOSPC.into());
            }
            self.set_permissions(ino, permissions);
        }
        let Some(annotation) = annotation else { return Ok(()) };
        for name in Vec::from_iter(self.names_of(ino)) {
            self.edit(name, |node| {
                node.annotations.insert(annotation.clone(), text.map(str::to_owned));
                node.status_changed = Time::now();
            });
        }
        Ok(())
    }

    /// Metadata hides an attribute of the same name.
    fn attribute_if_any(&self, ino: Ino, name: &[u8]) -> Attempt<Option<Vec<u8>>> {
        let stored =
            self.current(ino)?.permissions.attributes.xattr(name).filter(|_| is_stored(name));
        let annotation =
            Annotation::named(name).map(|it| self.annotations(ino).map(|mut all| all.remove(&it)));
        Ok(annotation.transpose()?.flatten().map(String::into_bytes).or(stored.map(Vec::from)))
    }

    /// The annotations of a node that the kernel has named.
    pub(super) fn annotations(&self, ino: Ino) -> Attempt<Annotations> {
        self.current(ino).and_then(|_| self.own_annotations(ino))
    }

    pub(super) fn own_annotations(&self, ino: Ino) -> Attempt<Annotations> {
        let (node, mut annotations) = (self.node(ino)?, Annotations::new());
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
