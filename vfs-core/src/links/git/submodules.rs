//! Finding a branch's changes inside submodules. Those files belong to another repository, so a
//! promotion can only report them as skipped.

use std::collections::{HashMap, HashSet};

use super::attributes::{self, Conversions};
use super::convert::Converter;
use super::repository::Repository;
use super::scratch::{Scratch, relative};
use super::selection::Selection;
use super::tree::{Items, Listing};
use super::{blobs, lfs};
use crate::base::host::os_str;
use crate::base::model::{Kind, VaultPath};
use crate::read::view::{Node, View};
use crate::write::intake::ExactPaths;
use crate::{Result, Skipped};

/// Lists each file in a submodule of `tracked` that differs from the submodule's commit. If that
/// commit cannot be read, every file is listed. `top` is the path of `repository` on the branch.
pub(super) fn changes(
    view: &View,
    (repository, top): (&Repository, &VaultPath),
    tracked: &Listing,
    trash: &HashSet<Vec<u8>>,
) -> Result<Vec<Skipped>> {
    let (mut skipped, mut branch) = (Vec::new(), ExactPaths::new(view));
    for (dir, item) in tracked.submodules() {
        let mut skip = |path: &VaultPath, reason| {
            skipped.push(Skipped { path: path.clone(), host_path: None, reason });
        };
        let id = match branch.get(dir)? {
            Some((id, record)) if record.is_dir() => id,
            None if trash.contains(dir.as_bytes()) => {
                skip(dir, "it is a submodule, which stays until `git rm` removes it".into());
                continue;
            }
            _ => continue,
        };
        let place = os_str(dir.strip_prefix(top).unwrap_or(relative(dir)));
        let places = repository.git.workdir().map(|work_tree| work_tree.join(place));
        let mut places =
            places.into_iter().chain([repository.git.path().join("modules").join(place)]);
        let opened = places.find_map(|place| {
            let inner = Repository::open(&place).ok()?;
            let listing = Listing::under(&inner, Some(item.id), dir).ok()?;
            Some((inner, listing))
        });
        let nothing = Listing::default();
        let (inner, listing) =
            opened.as_ref().map_or((repository, &nothing), |(it, list)| (it, list));

        let files = Selection::below(view, (id, dir), listing)?.files;
        let (known, new): (Vec<_>, Vec<_>) =
            files.values().partition(|file| listing.items.contains_key(&file.path));
        for file in edited(view, (inner, dir), listing, &known)?.into_iter().chain(new) {
            skip(&file.path, format!("it is in the submodule {dir}, which is another repository"));
        }
        for (path, _) in listing.items.iter().filter(|(_, item)| !item.mode.is_tree()) {
            if trash.contains(path.as_bytes()) && !files.contains_key(path) {
                skip(path, format!("it was removed from the submodule {dir}, which still has it"));
            }
        }
        skipped.extend(changes(view, (inner, dir), listing, trash)?);
    }
    Ok(skipped)
}

/// Those of `files` that are neither the submodule's blob nor a checkout of it.
fn edited<'a>(
    view: &View,
    (repository, dir): (&Repository, &VaultPath),
    listing: &Listing,
    files: &[&'a Node],
) -> Result<Vec<&'a Node>> {
    let inner_path = |path| VaultPath::new(VaultPath::strip_prefix(path, dir).unwrap_or_default());
    let (mut edited, mut differing) = (Vec::new(), HashMap::new());
    for (&file, raw) in files.iter().zip(blobs::examine(&repository.shared, view, files)?) {
        let (old, is_file) = (listing.items[&file.path], file.record.kind == Kind::File);
        if old.mode.is_executable() != (is_file && file.record.mode & 0o100 != 0) {
            edited.push(file);
        } else if old.id != raw.id && is_file && old.mode.is_blob() {
            differing.insert(inner_path(&file.path)?, (file, raw));
        } else if old.id != raw.id {
            edited.push(file);
        }
    }
    if differing.is_empty() {
        return Ok(edited);
    }
    let tracked = listing.items.iter().map(|(path, item)| Ok((inner_path(path)?, *item)));
    let (tracked, scratch) = (&tracked.collect::<Result<Items>>()?, &Scratch::new(view)?);
    differing.retain(|path, (file, _)| {
        lfs::target_of_blob(repository, tracked[path].id) != file.record.content
    });
    let (attributes, paths) =
        (&attributes::of_commit(repository, tracked)?, differing.keys().cloned().collect());
    let conversions = &Conversions::under(attributes, &paths, repository, scratch)?;
    let converted = paths.iter().filter(|path| {
        let conversion = conversions.of(path);
        !conversion.is_lfs() && conversion.may_change(&differing[*path].1)
    });
    let converter = Converter { repository, scratch, attributes, conversions, tracked };
    let checked_out: HashMap<_, _> = converter.check_out(converted)?.into_iter().collect();
    differing.retain(|path, (file, _)| checked_out.get(path).copied() != file.record.content);
    edited.extend(differing.into_values().map(|(file, _)| file));
    Ok(edited)
}
