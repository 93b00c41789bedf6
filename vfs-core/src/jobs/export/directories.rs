//! An export's directories: checked and made before their files, and finished after them.

use std::io::{self, ErrorKind};

use super::names::{self, Replaceable};
use super::plan::{Plan, Standing};
use super::{ExportOptions, ExportReport};
use crate::base::host::{self, Acl, Directory, Owner, Status, VaultFiles};
use crate::base::model::Kind;
use crate::read::view::Node;
use crate::write::access::Audience;
use crate::{AccessReason, Error, Result, Skipped};

pub(super) fn check_nothing_is_in_the_way(plan: &Plan) -> Result<()> {
    let mut exists = Vec::with_capacity(plan.folders.len());
    for (number, folder) in plan.folders.iter().enumerate() {
        if let Some(node) = folder.node.as_ref().filter(|_| exists[folder.parent]) {
            let found = plan.open(folder.parent).and_then(|above| above.status(plan.name_of(node)));
            if found.is_ok_and(|found| found.kind != Ok(Kind::Directory)) {
                return Err(Error::Occupied(plan.host_path(node)));
            }
        }
        let dir = (number == 0 || exists[folder.parent]).then(|| plan.open(number).ok()).flatten();
        exists.push(dir.is_some());
        let Some(dir) = dir else { continue };
        if let Some(file) = folder.files.iter().find(|file| dir.status(plan.name_of(file)).is_ok())
        {
            return Err(Error::Occupied(plan.host_path(file)));
        }
    }
    Ok(())
}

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
        // The file is written whether or not an earlier export's litter can be removed.
        let _ = names::without_litter(&dir);
    }
    for number in 1..plan.folders.len() {
        let (parent, node) = (plan.folders[number].parent, &plan.folders[number].node);
        let Some(node) = node else { continue };
        if plan.folders[parent].standing == Standing::Unmade {
            continue;
        }
        let original = plan.original_audience(parent, node) & Audience::through(node.record.mode);
        match make(plan, number, node, options) {
            Ok(Made { standing, lets_through, replaceable }) => {
                let audience = plan.folders[parent].audience & lets_through;
                let folder = &mut plan.folders[number];
                (folder.standing, folder.replaceable) = (standing, replaceable);
                (folder.original_audience, folder.audience) = (original, audience);
            }
            Err(cause) => skipped.push(plan.failure(node, cause)?),
        }
    }
    // Inside the copy, since the directory around it may be one that the export was not to touch.
    let top = usize::from(!plan.is_single_file());
    if plan.folders.get(top).is_some_and(|top| top.standing != Standing::Unmade)
        && let Ok(top) = plan.open(top)
    {
        plan.access.try_modes(&top, &names::temporary()?);
    }
    Ok(())
}

/// A directory that is ready to be filled.
struct Made {
    standing: Standing,
    /// Once it has its final mode.
    lets_through: Audience,
    replaceable: Replaceable,
}

fn make(plan: &Plan, number: usize, node: &Node, options: &ExportOptions) -> io::Result<Made> {
    let (parent, name) = (plan.folders[number].parent, plan.name_of(node));
    let above = plan.open(parent)?;
    match above.create_directory(name) {
        Err(cause) if cause.kind() == ErrorKind::AlreadyExists => {
            if !plan.folders[parent].replaceable.contains(name) {
                return Err(host::taken_by_a_twin());
            }
            let found = above.status(name)?;
            VaultFiles::refuse(&found.stamp)?;
            if Some(found.stamp.identity()) == plan.home {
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
    let (standing, lets_through) = (Standing::Ours(mode), Audience::through(mode.mode));
    Ok(Made { standing, lets_through, replaceable: Replaceable::default() })
}

/// For a directory that was there already.
fn reuse(
    plan: &Plan,
    (number, node): (usize, &Node),
    (above, found): (&Directory, Status),
    options: &ExportOptions,
) -> io::Result<Made> {
    let name = plan.name_of(node);
    // One that is not ours to change, or is shared as `/tmp` is, may still take files.
    let is_shared = found.mode & 0o1002 == 0o1002;
    let unlock = || !is_shared && above.unlock(name, found.mode).is_ok();
    let is_unlocked = options.overwrite && unlock();
    let dir = above.enter(name)?;
    let (present, has_acl) = (names::without_litter(&dir)?, Acl::of(&dir)?.is_some());
    let is_empty = present.is_empty();
    let is_ours = is_unlocked || (is_empty && unlock());
    let replaceable = names::replaceable(present, plan.names_in(number));
    let audience_with = |mode| match [0, plan.access.owner.user, Owner::of_process().user]
        .contains(&found.owner.user)
    {
        true => plan.access.audience_through(&Status { mode, ..found }, has_acl),
        // No mode keeps out the stranger who owns it.
        false => Audience::EVERYONE,
    };
    if !is_ours {
        let lets_through = audience_with(found.mode);
        return Ok(Made { standing: Standing::Theirs, lets_through, replaceable });
    }
    // Shutting one that is in use would hide what else it holds. What goes into it is shielded instead.
    let mut mode = match is_empty {
        true => plan.mode_of(plan.folders[number].parent, node, found.owner),
        false => plan.unshielded_mode_of(node, found.owner),
    };
    if has_acl {
        // The group's bits are the mask of its ACL, and so reach everyone whom that names.
        let beyond_others = (!mode.mode & 0o007) << 3;
        mode = mode.without(beyond_others, AccessReason::DestinationAcl);
    }
    // Whoever is to be shut out must not see the files arrive.
    plan.access.apply(&dir, (found.mode & (mode.mode | 0o7000) | 0o700).into(), None)?;
    let lets_through = audience_with(mode.mode);
    Ok(Made { standing: Standing::Ours(mode), lets_through, replaceable })
}

/// The deepest first, since a mode may shut out what follows.
pub(super) fn finish(
    plan: &Plan,
    options: &ExportOptions,
    report: &mut ExportReport,
) -> Result<()> {
    for (number, folder) in plan.folders.iter().enumerate().rev() {
        if folder.standing == Standing::Unmade
            || (folder.standing == Standing::Theirs && !options.sync)
        {
            continue;
        }
        let finished = plan.open(number).and_then(|dir| match &folder.node {
            Some(node) => {
                if let Standing::Ours(mode) = folder.standing {
                    let kept = plan.access.apply(&dir, mode, Some(node.record.modified))?;
                    report.access.extend(kept.change(|| node.path.clone()));
                }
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
