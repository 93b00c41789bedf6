//! Mapping between the modes in a workspace's directory and the modes on its branch.
//!
//! The two differ where a mode was narrowed on its way into or out of the vault, and where the file
//! system has no modes. Neither difference counts as an edit.

use std::io;

use super::Site;
use crate::base::host::{Acl, Directory, Owner, Status};
use crate::base::model::{Content, Kind, VaultPath};
use crate::links::workspace::manifest::Tracked;
use crate::write::access::{self, Adjusted, Audience, SET_ID};
use crate::write::intake::Shape;
use crate::{AccessChange, AccessReason, Error, Result};

impl Site {
    /// The mode that the branch should record for a host entry.
    ///
    /// `known` holds the manifest's and the branch's shapes for the path. If checking out one of
    /// those would produce the entry's present mode, the mode is unchanged and that shape's mode is
    /// returned.
    pub(in crate::links::workspace) fn mode_on_branch(
        &self,
        (dir, name): (&Directory, &[u8]),
        status: &Status,
        known: &[Option<Shape>],
    ) -> io::Result<Adjusted> {
        let mut known = known.iter().flatten().filter(|shape| Ok(shape.kind) == status.kind);
        if !self.access.file_system(status).has_modes() {
            return Ok(access::in_place_of_a_mode(status, known.next().map(|shape| shape.mode)));
        }
        let in_effect = match status.kind {
            Ok(Kind::File) => dir.open_file(name).ok().map(|it| access::in_effect(it, status)),
            Ok(Kind::Directory) => dir.enter(name).ok().map(|it| access::in_effect(it, status)),
            _ => return Ok(status.mode.into()),
        };
        // An entry that cannot be opened is reported later, when it is read.
        let in_effect = in_effect.transpose()?.unwrap_or(status.mode.into());
        let stored = in_effect.handed_over(status.owner, self.access.owner);
        let written = |shape: &Shape| {
            let mode = self.mode_on_host(shape, status.owner).mode;
            // On a nosuid mount the bits are there, and are not in effect.
            mode == in_effect.mode || (mode == status.mode && mode & !SET_ID == in_effect.mode)
        };
        Ok(match known.find(|shape| shape.mode == stored.mode || written(shape)) {
            Some(shape) if shape.mode != stored.mode => shape.mode.into(),
            _ => stored,
        })
    }

    /// The mode to give a branch's entry on the host, where `owner` will own it.
    pub(in crate::links::workspace) fn mode_on_host(
        &self,
        shape: &Shape,
        owner: Owner,
    ) -> Adjusted {
        // A file that has not been hashed has no content, so no setuid origin can apply to it.
        let unread = || (!shape.is_dir()).then(|| Content::of(b""));
        self.access.for_copy(shape.mode.into(), shape.content.or_else(unread), owner)
    }

    /// Whether an entry's status and mode still match the manifest.
    pub(in crate::links::workspace) fn is_as_tracked(
        &self,
        (dir, name): (&Directory, &[u8]),
        status: &Status,
        tracked: &Tracked,
    ) -> bool {
        let shape = tracked.shape;
        // A new group or ACL changes a file's ctime. A directory's ctime is not tracked, so check
        // it for an ACL. Its group is not checked, because an earlier release stored such modes
        // unchanged.
        let lacks_acl = || dir.enter(name).and_then(Acl::of).is_ok_and(|acl| acl.is_none());
        let has_its_mode = || {
            shape.kind == Kind::Symlink
                || (status.mode == shape.mode && (shape.kind == Kind::File || lacks_acl()))
                || self
                    .mode_on_branch((dir, name), status, &[Some(shape)])
                    .is_ok_and(|found| found.mode == shape.mode)
        };
        tracked.matches(status) && has_its_mode()
    }

    /// Sets the mode of a new workspace's top directory. A clone starts from the mode of `source`'s
    /// top directory, and any other workspace from what the umask left. The mode is then narrowed
    /// to `audience`, the classes of user who could reach the original files.
    pub(in crate::links::workspace) fn prepare_top(
        &self,
        source: Option<&Site>,
        audience: Audience,
    ) -> Result<Option<AccessChange>> {
        let root = VaultPath::root();
        let prepare = || -> io::Result<_> {
            let top = self.directory(&root)?;
            let (status, had_acl) = (Status::of(&top)?, Acl::remove(&top)?);
            // Where there is a default ACL, the umask does not apply.
            let own = if had_acl { status.mode & !0o022 } else { status.mode };
            let (mut mode, mut owner) = (Adjusted::from(own), status.owner);
            if let Some(source) = source.filter(|source| source.file_system.has_modes()) {
                let dir = source.directory(&root)?;
                let found = Status::of(&dir)?;
                mode = access::in_effect(&dir, &Status { mode: found.mode | 0o700, ..found })?;
                owner = found.owner;
            }
            let reach = self.access.audience_of_destination(&self.path.join(".."));
            let mut shielded = mode.shielded(audience, reach);
            if shielded != mode {
                shielded = shielded.handed_over(self.access.owner, status.owner);
            }
            mode = shielded.handed_over(owner, status.owner);
            if had_acl {
                mode = mode.noting(AccessReason::DestinationAcl);
            }
            self.access.apply(&top, mode, None)
        };
        Ok(prepare().map_err(Error::host(&self.path))?.change(VaultPath::root))
    }
}
