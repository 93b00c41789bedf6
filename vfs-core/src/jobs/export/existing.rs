//! What the destination already holds, as a look before anything is written shows it.

use std::collections::HashMap;
use std::io::ErrorKind;

use super::plan::Plan;
use super::{ExportOptions, ExportReport, PlannedCopy};
use crate::base::model::{FileId, Kind};
use crate::read::view::Node;
use crate::{Error, Result};

/// What has an entry's name on the host.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Occupant {
    Directory,
    Other,
}

/// The entries whose names are taken.
pub(super) struct Existing(HashMap<FileId, Occupant>);

impl Existing {
    /// Fails with [`Error::Occupied`] if something is in the way, and the options do not say what to do.
    pub(super) fn find(plan: &Plan, options: &ExportOptions) -> Result<Self> {
        let mut found = HashMap::new();
        for (number, folder) in plan.folders.iter().enumerate() {
            let is_there = |node: &Node| found.get(&node.id) == Some(&Occupant::Directory);
            let dir = folder.node.as_ref().is_none_or(is_there).then(|| plan.open(number).ok());
            let Some(dir) = dir.flatten() else { continue };
            for node in plan.entries_in(number) {
                let Ok(status) = dir.status(plan.name_of(node)) else { continue };
                let is_dir = status.kind == Ok(Kind::Directory);
                if !(options.overwrite || options.skip_existing || (is_dir && node.record.is_dir()))
                {
                    return Err(Error::Occupied(plan.host_path(node)));
                }
                found.insert(node.id, if is_dir { Occupant::Directory } else { Occupant::Other });
            }
        }
        Ok(Self(found))
    }

    /// Takes the files that exist out of the plan.
    pub(super) fn leave_out(&self, plan: &mut Plan, report: &mut ExportReport) {
        let mut parted = Vec::new();
        for folder in &mut plan.folders {
            for file in folder.files.extract_if(.., |file| self.0.contains_key(&file.id)) {
                report.existing += 1;
                parted.extend(file.record.attributes.hard_link());
            }
        }
        plan.parted_links.extend(parted);
    }

    /// Fills the report of a dry run.
    pub(super) fn forecast(
        &self,
        plan: &Plan,
        options: &ExportOptions,
        report: &mut ExportReport,
    ) -> Result<()> {
        let mut unvisited = vec![0];
        while let Some(number) = unvisited.pop() {
            let folder = &plan.folders[number];
            let dirs = folder
                .children
                .iter()
                .map(|&child| (plan.folders[child].node.as_ref(), Some(child)));
            for (node, child) in folder.files.iter().map(|file| (Some(file), None)).chain(dirs) {
                let Some(node) = node else { continue };
                let is_full = || {
                    let names =
                        plan.open(number).and_then(|dir| dir.enter(plan.name_of(node))?.names());
                    names.is_ok_and(|names| !names.is_empty())
                };
                let occupant = self.0.get(&node.id).copied();
                let obstacle = match (occupant, node.record.is_dir()) {
                    (Some(Occupant::Other), true) if !options.overwrite => {
                        Some(ErrorKind::AlreadyExists)
                    }
                    (Some(Occupant::Directory), false) if is_full() => {
                        Some(ErrorKind::DirectoryNotEmpty)
                    }
                    _ => None,
                };
                if let Some(obstacle) = obstacle {
                    report.skipped.push(plan.failure(node, obstacle.into())?);
                    continue;
                }
                unvisited.extend(child);
                if occupant != Some(Occupant::Directory) || !node.record.is_dir() {
                    report.count(node);
                    report.planned.push(PlannedCopy {
                        path: node.path.clone(),
                        host_path: plan.host_path(node),
                        kind: node.record.kind,
                        replaces: occupant.is_some(),
                    });
                }
            }
        }
        Ok(())
    }
}
