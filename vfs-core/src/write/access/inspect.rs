//! Reading the mode and the attributes of an entry on the host, to store them.

use std::io;

use super::{Access, Adjusted, in_effect_under, in_place_of_a_mode};
use crate::base::host::{Inode, Status};
use crate::base::model::attributes::{Attribute, CAPABILITY, SET_ID};
use crate::base::model::{Attributes, Kind, acl};
use crate::storage::rows::FileRecord;

/// What to store of an entry, besides its content and its mtime.
pub(crate) struct Inspected {
    /// The mode, narrowed for the vault's owner.
    pub mode: Adjusted,
    /// The attributes, without the hard link, which takes a look at other files.
    pub attributes: Attributes,
}

impl Access {
    /// `known` is what the vault has for the entry. Where the file system has no modes, the
    /// attributes are empty, since the owner that it shows is made up.
    pub(crate) fn inspect(
        &self,
        inode: Inode<'_>,
        status: &Status,
        known: Option<&FileRecord>,
    ) -> io::Result<Inspected> {
        let (mut attributes, is_symlink) =
            (Attributes::default(), status.kind == Ok(Kind::Symlink));
        if !self.file_system(status).has_modes() {
            let mode = match is_symlink {
                true => status.mode.into(),
                false => in_place_of_a_mode(status, known.map(|known| known.mode)),
            };
            return Ok(Inspected { mode, attributes });
        }
        let found = inode.xattrs()?;
        let acl = found.iter().find(|xattr| xattr.name == acl::ACCESS);
        let mode = match is_symlink {
            true => status.mode.into(),
            false => in_effect_under(acl.map(|acl| &acl.value[..]), inode, status)
                .handed_over(status.owner, self.owner),
        };
        attributes.set(Attribute::Owner(status.owner));
        if mode.mode != status.mode || (status.kind == Ok(Kind::File) && status.mode & SET_ID != 0)
        {
            attributes.set(Attribute::Mode(status.mode));
        }
        if status.kind.is_ok_and(Kind::is_device) {
            attributes.set(Attribute::Device(status.device_numbers));
        }
        found.into_iter().for_each(|xattr| attributes.set(Attribute::Xattr(xattr.into())));
        // That a file system cannot hold an attribute does not mean that the user has removed it.
        for xattr in known.iter().flat_map(|known| known.attributes.all_xattrs()) {
            let is_absent = attributes.xattr(&xattr.name).is_none() && xattr.name != CAPABILITY;
            if is_absent && !inode.can_have_xattr(&xattr.name) {
                attributes.set(Attribute::Xattr(xattr.clone().into()));
            }
        }
        match attributes.fault() {
            Some(fault) => Err(io::Error::other(fault)),
            None => Ok(Inspected { mode, attributes }),
        }
    }
}
