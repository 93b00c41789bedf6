//! An export's directories: checked and made before their files, and finished after them.

use std::io::{self, ErrorKind};

use super::names::{self, Replaceable};
use super::plan::{DirectoryState, Plan};
use super::{ExportOptions, ExportReport};
use crate::base::host::{self, Acl, Directory, Inode, Owner, Status, VaultFiles};
use crate::base::model::Kind;
use crate::base::model::attributes::AttributeKey;
use crate::read::view::Node;
use crate::write::access::{Audience, Refusal};
use crate::{AccessReason, Result, Skipped};

/// Creates the directories, parents first. One that cannot be created is added to `skipped`.
pub(super) fn create(
    plan: &mut Plan,
    options: &ExportOptions,
    skipped: &mut Vec<Skipped>,
) -> Result<()> {
    plan.prepare()?;
    if plan.is_single_file()
        && let Ok(dir) = plan.open(0).and_then(|above| above.enter(b"."))
        && dir.needs_temporary_names()
    {
        // The file is written even if an earlier export's partial files cannot be removed.
        let _ = names::clean_and_list(&dir);
    }
    for number in 1..plan.folders.len() {
        let (parent, node) = (plan.folders[number].parent, &plan.folders[number].node);
        let Some(node) = node else { continue };
        if plan.folders[parent].state == DirectoryState::NotCreated {
            continue;
        }
        let original = plan.original_audience(parent, node) & Audience::through(node.record.mode);
        match make(plan, number, node, options) {
            Ok(ReadyDirectory { state, lets_through, replaceable }) => {
                let audience = plan.folders[parent].audience & lets_through;
                let folder = &mut plan.folders[number];
                (folder.state, folder.replaceable) = (state, replaceable);
                (folder.original_audience, folder.audience) = (original, audience);
            }
            Err(cause) => skipped.push(plan.failure(node, cause)?),
        }
    }
    // Test whether the file system keeps modes. The test file goes inside the copy, because the
    // export should not touch the directory around it.
    let top = usize::from(!plan.is_single_file());
    if plan.folders.get(top).is_some_and(|top| top.state != DirectoryState::NotCreated)
        && let Ok(top) = plan.open(top)
    {
        plan.access.try_modes(&top, &names::temporary()?);
    }
    Ok(())
}

/// A directory that is ready to be filled.
struct ReadyDirectory {
    state: DirectoryState,
    /// Who can enter the directory once it has its final mode.
    lets_through: Audience,
    replaceable: Replaceable,
}

fn make(
    plan: &Plan,
    number: usize,
    node: &Node,
    options: &ExportOptions,
) -> io::Result<ReadyDirectory> {
    let (parent, name) = (plan.folders[number].parent, plan.name_of(node));
    let above = plan.open(parent)?;
    match above.create_directory(name) {
        Err(cause) if cause.kind() == ErrorKind::AlreadyExists => {
            if !plan.folders[parent].replaceable.contains(name) {
                return Err(host::taken_by_a_twin());
            }
            let found = above.status(name)?;
            VaultFiles::refuse(&found.stamp)?;
            if plan.own.contains(&found.stamp.identity()) {
                return Err(io::Error::other("it is the vault's own directory"));
            } else if found.kind == Ok(Kind::Directory) {
                return reuse(plan, (number, node), (&above, found), options);
            } else if !options.overwrite {
                return Err(cause);
            }
            above.remove_file(name)?;
            above.create_directory(name)?;
        }
        made => made.and_then(|()| above.undo_if_trimmed(name))?,
    }
    let dir = above.enter(name)?;
    let mut mode = plan.mode_of(parent, node, Status::of(&dir)?.owner);
    if Acl::remove(&dir)? {
        mode = mode.noting(AccessReason::DestinationAcl);
    }
    let (state, lets_through) = (DirectoryState::Managed(mode), Audience::through(mode.mode));
    Ok(ReadyDirectory { state, lets_through, replaceable: Replaceable::default() })
}

/// Prepares a directory that exists already, and decides whether the export may change its mode.
fn reuse(
    plan: &Plan,
    (number, node): (usize, &Node),
    (above, found): (&Directory, Status),
    options: &ExportOptions,
) -> io::Result<ReadyDirectory> {
    let name = plan.name_of(node);
    // A directory whose mode we cannot change, or that is shared like `/tmp`, keeps its mode. It
    // may still accept files.
    let is_shared = found.mode & 0o1002 == 0o1002;
    let unlock = || !is_shared && above.unlock(name, found.mode).is_ok();
    let is_unlocked = options.overwrite && unlock();
    let dir = above.enter(name)?;
    let (present, has_acl) = (names::clean_and_list(&dir)?, Acl::of(&dir)?.is_some());
    let is_empty = present.is_empty();
    let is_ours = is_unlocked || (is_empty && unlock());
    let replaceable = names::replaceable(present, plan.names_in(number));
    let audience_with = |mode| match [0, plan.access.owner.user, Owner::of_process().user]
        .contains(&found.owner.user)
    {
        true => plan.access.audience_through(&Status { mode, ..found }, has_acl),
        // Another user owns the directory, and no mode keeps its owner out.
        false => Audience::EVERYONE,
    };
    if !is_ours {
        let lets_through = audience_with(found.mode);
        return Ok(ReadyDirectory { state: DirectoryState::Untouched, lets_through, replaceable });
    }
    // Narrowing a directory that is in use would hide its other entries too, so the entries that we
    // put in it are narrowed instead.
    let mut mode = match is_empty {
        true => plan.mode_of(plan.folders[number].parent, node, found.owner),
        false => plan.unshielded_mode_of(node, found.owner),
    };
    if has_acl {
        // With an ACL, the group bits are the ACL's mask, so they apply to everyone it names.
        let beyond_others = (!mode.mode & 0o007) << 3;
        mode = mode.without(beyond_others, AccessReason::DestinationAcl);
    }
    // Narrow the mode now, so that users whom the final mode excludes never see the files.
    plan.access.apply(&dir, (found.mode & (mode.mode | 0o7000) | 0o700).into(), None)?;
    let lets_through = audience_with(mode.mode);
    Ok(ReadyDirectory { state: DirectoryState::Managed(mode), lets_through, replaceable })
}

/// Sets each directory's final attributes, mode and mtime, and fsyncs it if asked. Children go first, because a
/// parent's final mode may deny us access to them.
pub(super) fn finish(
    plan: &Plan,
    options: &ExportOptions,
    report: &mut ExportReport,
) -> Result<()> {
    for (number, folder) in plan.folders.iter().enumerate().rev() {
        let checks_untouched = options.preserve && !options.skip_existing && folder.node.is_some();
        if folder.state == DirectoryState::NotCreated
            || (folder.state == DirectoryState::Untouched && !options.sync && !checks_untouched)
        {
            continue;
        }
        let finished = plan.open(number).and_then(|dir| match &folder.node {
            Some(node) => {
                let mut refusals = Vec::new();
                if let DirectoryState::Managed(mode) = folder.state {
                    let kept = match options.preserve {
                        true => {
                            plan.access.preserve(Inode::of(&dir), &node.record, true, &mut refusals)
                        }
                        false => plan.access.apply(&dir, mode, Some(node.record.modified)),
                    };
                    report.access.extend(kept?.change(|| node.path.clone()));
                } else if checks_untouched {
                    refusals = lacking(&dir, node)?;
                }
                report.refuse(node, refusals);
                if options.sync { dir.sync() } else { Ok(()) }
            }
            None => dir.enter(b".")?.sync(),
        });
        match (finished, &folder.node) {
            (Ok(()), _) => {}
            (Err(cause), Some(node)) => report.skipped.push(plan.failure(node, cause)?),
            (Err(cause), None) => return Err(cause.into()),
        }
    }
    Ok(())
}

/// What a directory that the export leaves as it is lacks of its original.
fn lacking(dir: &Directory, Node { record, .. }: &Node) -> io::Result<Vec<Refusal>> {
    let (found, xattrs) = (Status::of(dir)?, Inode::of(dir).xattrs()?);
    let attributes = &record.attributes;
    let owner = attributes.owner().filter(|it| *it != found.owner).map(|_| AttributeKey::Owner);
    let mode = attributes.original_mode().unwrap_or(record.mode);
    let missing = attributes.all_xattrs().filter(|xattr| !xattrs.contains(xattr));
    let keys = owner.into_iter().chain((mode != found.mode).then_some(AttributeKey::Mode));
    let keys = keys.chain(missing.map(|xattr| AttributeKey::Xattr(&xattr.name)));
    Ok(keys
        .map(|key| Refusal::new(key, "the directory was there already, and is left as it is"))
        .collect())
}
