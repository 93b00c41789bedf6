//! An export's directories: checked and made before their files, and finished after them.

use std::io::{self, ErrorKind};

use super::ExportOptions;
use super::plan::{Plan, Standing};
use crate::host::Directory;
use crate::model::Kind;
use crate::{Error, Result, Skipped};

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
    for number in 1..plan.folders.len() {
        let folder = &plan.folders[number];
        let Some(node) = &folder.node else { continue };
        if plan.folders[folder.parent].standing == Standing::Unmade {
            continue;
        }
        match plan
            .open(folder.parent)
            .and_then(|above| make(plan, &above, plan.name_of(node), options))
        {
            Ok(standing) => plan.folders[number].standing = standing,
            Err(cause) => skipped.push(plan.failure(node, cause)?),
        }
    }
    Ok(())
}

fn make(
    plan: &Plan,
    above: &Directory,
    name: &[u8],
    options: &ExportOptions,
) -> io::Result<Standing> {
    match above.create_directory(name) {
        Err(cause) if cause.kind() == ErrorKind::AlreadyExists => {}
        made => return made.map(|()| Standing::Ours),
    }
    let found = above.status(name)?;
    if Some(found.stamp.identity()) == plan.home {
        Err(io::Error::other("it is the vault's own directory"))
    } else if found.kind != Ok(Kind::Directory) {
        if !options.overwrite {
            return Err(ErrorKind::AlreadyExists.into());
        }
        above.remove_file(name)?;
        above.create_directory(name).map(|()| Standing::Ours)
    } else if options.overwrite || above.enter(name)?.names()?.is_empty() {
        // One that is not ours to change, or is shared as `/tmp` is, may still take files.
        let is_shared = found.mode & 0o1002 == 0o1002;
        let is_ours = !is_shared && above.unlock(name, found.mode).is_ok();
        Ok(if is_ours { Standing::Ours } else { Standing::Theirs })
    } else {
        Ok(Standing::Theirs)
    }
}

/// The deepest first, since a mode may shut out what follows.
pub(super) fn finish(
    plan: &Plan,
    options: &ExportOptions,
    skipped: &mut Vec<Skipped>,
) -> Result<()> {
    for (number, folder) in plan.folders.iter().enumerate().rev() {
        if folder.standing == Standing::Unmade
            || (folder.standing == Standing::Theirs && !options.sync)
        {
            continue;
        }
        let finished = plan.open(number).and_then(|dir| match &folder.node {
            Some(node) => {
                if folder.standing == Standing::Ours {
                    Directory::finish(&dir, node.record.mode, node.record.modified)?;
                }
                if options.sync { dir.sync() } else { Ok(()) }
            }
            None => dir.enter(b".")?.sync(),
        });
        match (finished, &folder.node) {
            (Ok(()), _) => {}
            (Err(cause), Some(node)) => skipped.push(plan.failure(node, cause)?),
            (Err(cause), None) => return Err(cause.into()),
        }
    }
    Ok(())
}
