//! Completing the items' attributes once all of them are known: above all, finding the hard links.

use std::collections::BTreeMap;
use std::mem;
use std::ops::Deref;
use std::sync::{Arc, LazyLock};

use foldhash::HashSet;

use super::Part;
use super::listing::{Item, Listing, ReadState};
use crate::base::model::attributes::{Attribute, AttributeKey};
use crate::base::model::{Attributes, GlobalId};
use crate::write::access::{Access, OriginNote};

/// An item's attributes. Neighbouring files nearly always have the same, and then share one copy.
#[derive(Default, Clone)]
pub(super) struct SharedAttributes(Option<Arc<Attributes>>);

impl SharedAttributes {
    /// Becomes equal to `attributes`, unless it is already, and returns another handle on them.
    pub(super) fn share(&mut self, attributes: &Attributes) -> Self {
        if **self != *attributes {
            *self = attributes.clone().into();
        }
        self.clone()
    }

    fn make_mut(&mut self) -> &mut Attributes {
        Arc::make_mut(self.0.get_or_insert_default())
    }
}

impl From<Attributes> for SharedAttributes {
    fn from(attributes: Attributes) -> Self {
        Self((!attributes.is_empty()).then(|| Arc::new(attributes)))
    }
}

impl Deref for SharedAttributes {
    type Target = Attributes;

    fn deref(&self) -> &Attributes {
        static NONE: LazyLock<Attributes> = LazyLock::new(Attributes::default);
        self.0.as_deref().unwrap_or_else(|| &NONE)
    }
}

/// Gives each item the attributes to store, or none in format 1. `Item::known` must be final.
pub(super) fn complete(parts: &mut [Part<'_>], access: &Access) {
    link(parts.iter_mut().flat_map(|part| items_of(&mut part.listing)));
    for Part { listing, report, .. } in parts {
        report.keeps_attributes = access.keeps_attributes;
        if !access.keeps_attributes {
            for item in items_of(listing) {
                let is_news = matches!(item.state, ReadState::Read { .. }) || item.known.is_none();
                let is_notable = mem::take(&mut item.attributes).are_notable(access.owner);
                report.attributes_left_out += u64::from(is_news && is_notable);
            }
        }
    }
}

fn items_of(listing: &mut Listing) -> impl Iterator<Item = &mut Item> {
    listing
        .folders
        .iter_mut()
        .flat_map(|folder| folder.items.iter_mut())
        .filter(|it| !it.is_skipped())
}

/// Gives the names of each file one link id, which is the one that the vault has for them if any.
fn link<'a>(items: impl Iterator<Item = &'a mut Item>) {
    let mut inodes = BTreeMap::<_, Vec<&mut Item>>::new();
    for item in items {
        if !item.file_system.has_modes() {
            // Such a file system can tell nothing of attributes, so the vault's stay.
            let kept = item.known_alike().map(|it| it.attributes_with((it.kind, item.content())));
            item.attributes = kept.unwrap_or_default().into();
            continue;
        }
        if item.attributes.hard_link().is_some() {
            item.attributes.make_mut().remove(AttributeKey::Link);
        }
        if item.has_other_names && !item.is_dir() {
            inodes.entry(item.stamp.identity()).or_default().push(item);
        }
    }
    let mut groups = Vec::from_iter(inodes);
    // Where a link was broken, the larger part keeps the id.
    groups.sort_by_key(|(_, names)| usize::MAX - names.len());
    let mut taken = HashSet::default();
    let kept = Vec::from_iter(groups.iter().map(|(_, names)| {
        let known = names.iter().filter_map(|item| item.known_alike()?.attributes.hard_link());
        { known }.find(|id| taken.insert(*id))
    }));
    for ((inode, names), kept) in groups.into_iter().zip(kept) {
        // A file whose other names are all outside the source is no hard link in the vault. Otherwise
        // a `cp -al` of the source would change every file.
        let id = kept.or_else(|| (names.len() > 1).then(|| new_id(inode, &mut taken)));
        if let Some(id) = id {
            names.into_iter().for_each(|item| item.attributes.make_mut().set(Attribute::Link(id)));
        }
    }
}

/// The origins to record for the devices and the privileged programs among `items`.
pub(super) fn privileges<'a>(
    items: impl Iterator<Item = &'a Item>,
) -> impl Iterator<Item = OriginNote> {
    // On a file system without modes, the attributes are only what the vault had before.
    items.filter(|item| item.file_system.has_modes()).filter_map(|item| {
        let body = (item.kind?, item.content());
        Access::privilege_origin(body, item.mode.mode, &item.attributes)
    })
}

/// An id that is not yet `taken`. It is not random, so that a retried import makes the same changes.
fn new_id((device, inode): (u64, u64), taken: &mut HashSet<GlobalId>) -> GlobalId {
    let mut id = GlobalId::derived(&[&device.to_be_bytes(), &inode.to_be_bytes()]);
    while !taken.insert(id) {
        id = id.next();
    }
    id
}
