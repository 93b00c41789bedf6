//! Which entries an export takes.

use std::collections::{BTreeMap, HashSet};

use super::{ExportOptions, ExportReport};
use crate::base::model::VaultPath;
use crate::read::view::{Children, Node, PathCache, View, Walk};
use crate::{Error, Result};

/// The entries to export, each directory before what it holds. An error stands for a damaged one.
pub(super) type Nodes = Box<dyn Iterator<Item = Result<Node>>>;

/// The entry at `path`, and the view to read it in. For a version, that is the commit that made it.
pub(super) fn top(view: &View, path: &VaultPath, options: &ExportOptions) -> Result<(View, Node)> {
    let Some(version) = options.version else {
        return Ok((view.clone(), view.point.locate(path)?));
    };
    let id = view.versioned(path)?;
    let then = view.at_commit(view.stored_version(path, id, version)?.0)?;
    let mut record = then.point.record(id).map_err(|error| error.at(path))?;
    // The copy gets the name that was asked for, and not the one that the file had then.
    record.name = path.split().ok_or(Error::IsRoot)?.1;
    Ok((then, Node { id, record, path: path.clone() }))
}

/// `top` and the entries under it that the options select.
pub(super) fn nodes(
    view: &View,
    top: &Node,
    options: &ExportOptions,
    report: &mut ExportReport,
) -> Result<Nodes> {
    let Some(query) = &options.query else {
        return Ok(Box::new(Walk::new(&view.point, top.clone())));
    };
    let (mut selected, mut damaged) = (BTreeMap::new(), Vec::new());
    for found in view.matching(query)? {
        match found {
            Ok(node) if node.path.is_within(&top.path) => {
                _ = selected.insert(node.path.clone(), node)
            }
            Ok(_) => {}
            Err(Error::Damaged { path: Some(path), .. }) if !path.is_within(&top.path) => {}
            Err(error) => damaged.push(Err(error)),
        }
    }
    report.matched = Some(selected.len() as u64);
    let (mut paths, mut filled) = (PathCache::new(&view.point), HashSet::new());
    let below_top = |node: &Node| (node.id != top.id).then_some(node.record.parent);
    let mut wanted = Vec::from_iter(selected.values().filter_map(below_top));
    while let Some(id) = wanted.pop() {
        if filled.insert(id) {
            let dir = paths.node(id)?.ok_or_else(|| Error::damaged("a directory is missing"))?;
            wanted.extend(below_top(&dir));
            selected.insert(dir.path.clone(), dir);
        }
    }
    for dir in selected.values().filter(|it| it.record.is_dir() && !filled.contains(&it.id)) {
        let is_full = Children::new(&view.point, dir.id, dir.path.clone()).next().is_some();
        report.emptied.extend(is_full.then(|| dir.path.clone()));
    }
    Ok(Box::new(selected.into_values().map(Ok).chain(damaged)))
}
