//! Copying a vault's tree out to the host.
//!
//! Every entry is created relative to an open directory, and no symlink is followed. So nothing is
//! written outside the destination, whatever it or the vault holds. A file gets its name only when
//! it is complete, and a directory gets its owner and mode only after its entries are written.

mod directories;
mod existing;
mod files;
mod links;
mod names;
mod options;
mod plan;
mod report;
mod selection;

use std::path::Path;

use existing::Existing;
pub use options::ExportOptions;
use plan::Plan;
pub use report::{ExportReport, PlannedCopy, Unpreserved};

use crate::base::model::ToVaultPath;
use crate::read::view::View;
use crate::{Doubt, Error, Result};

impl View {
    /// Makes `destination` a copy of `path`: bytes, permission bits, mtimes, symlinks, FIFOs and empty
    /// directories. A file goes inside `destination` if that is a directory. Blocks of zeros become
    /// holes. A copy that would allow more than its original did is [narrowed](ExportReport::access).
    /// Owners, ACLs, extended attributes, hard links and devices need [`preserve`](ExportOptions::preserve).
    ///
    /// Without [`overwrite`](ExportOptions::overwrite) or [`skip_existing`](ExportOptions::skip_existing),
    /// the export fails with [`Error::Occupied`] if anything is in the way, and writes nothing.
    pub fn export(
        &self,
        path: impl ToVaultPath,
        destination: impl AsRef<Path>,
        options: &ExportOptions,
    ) -> Result<ExportReport> {
        options.check()?;
        let (view, top) = selection::top(self, &path.to_vault_path()?, options)?;
        let mut report = ExportReport::default();
        let nodes = selection::nodes(&view, &top, options, &mut report)?;
        let mut plan = Plan::new(&view, (top, nodes), destination.as_ref(), options, &mut report)?;
        if report.matched == Some(0) {
            return Ok(report.sorted());
        }
        let existing =
            (!options.overwrite || options.dry_run).then(|| Existing::find(&plan, options));
        let existing = existing.transpose()?;
        if let Some(existing) = existing.as_ref().filter(|_| options.skip_existing) {
            existing.leave_out(&mut plan, &mut report);
        }
        if !options.preserve {
            let notable =
                plan.entries().filter(|it| it.record.attributes.are_notable(plan.access.owner));
            report.with_attributes = notable.count() as u64;
        } else if options.cautious {
            let unvouched = plan.entries().filter(|node| plan.access.is_unvouched(&node.record));
            let mut paths = Vec::from_iter(unvouched.map(|node| node.path.clone()));
            paths.sort();
            if !paths.is_empty() {
                return Err(Error::Doubtful(vec![Doubt::Privileged { paths }]));
            }
        }
        if let Some(existing) = existing.filter(|_| options.dry_run) {
            existing.forecast(&plan, options, &mut report)?;
            return Ok(report.sorted());
        }
        directories::create(&mut plan, options, &mut report.skipped)?;
        if options.preserve && !options.publish {
            report.exposed = plan.exposed();
        }
        let written = files::write(&view, &plan, options, &mut report);
        // This runs after a failure too, because the directories still have their temporary modes.
        directories::finish(&plan, options, &mut report)?;
        written.map(|()| report.sorted())
    }
}
