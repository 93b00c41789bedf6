//! What an export did.

use std::fmt;
use std::path::PathBuf;

use crate::base::model::attributes::AttributeKey;
use crate::base::model::{Kind, VaultPath};
use crate::read::view::Node;
use crate::write::access::Refusal;
use crate::{AccessChange, Skipped};

/// What an export did, or in a dry run would do.
#[derive(Debug, Default, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct ExportReport {
    /// The files and symlinks written.
    pub files: u64,
    /// The total size of those files and symlinks.
    pub bytes: u64,
    /// The FIFOs, sockets and device files made.
    pub special_files: u64,
    /// The entries other than directories that [`skip_existing`](crate::ExportOptions::skip_existing) left out.
    pub existing: u64,
    /// With [a query](crate::ExportOptions::matching), the number of entries that match it.
    pub matched: Option<u64>,
    /// The directories that match the query, and whose copies are empty because nothing in them does.
    pub emptied: Vec<VaultPath>,
    /// In a dry run, each entry that would be made or replaced, in path order.
    pub planned: Vec<PlannedCopy>,
    /// The entries that are damaged or pruned in the vault, or could not be written. No partial
    /// copy of them is left.
    pub skipped: Vec<Skipped>,
    /// The copies whose permissions differ from those in the vault, in path order.
    pub access: Vec<AccessChange>,
    /// Without [`preserve`](crate::ExportOptions::preserve), the number of entries that have another owner
    /// than the vault, or other attributes, which their copies lack.
    pub with_attributes: u64,
    /// With `preserve`, the attributes that the copies did not get, in path order.
    pub unpreserved: Vec<Unpreserved>,
    /// With `preserve`, the topmost copies that can be reached by users whom a directory above the
    /// original kept out.
    pub exposed: Vec<VaultPath>,
}

/// An entry that an export would write.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct PlannedCopy {
    /// Where it is in the vault.
    pub path: VaultPath,
    /// Where the copy would be.
    pub host_path: PathBuf,
    /// What it is.
    pub kind: Kind,
    /// Whether it would replace something.
    pub replaces: bool,
}

/// An attribute that a copy did not get.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct Unpreserved {
    /// Where the entry is in the vault.
    pub path: VaultPath,
    /// The attribute's name, as in [`Change::attributes`](crate::Change::attributes).
    pub attribute: String,
    /// Why the copy lacks it.
    pub reason: String,
}

impl fmt::Display for Unpreserved {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: `{}` is not preserved: {}", self.path, self.attribute, self.reason)
    }
}

impl ExportReport {
    /// Counts a written entry.
    pub(super) fn count(&mut self, node: &Node) {
        self.files += u64::from(node.record.kind.is_counted());
        self.special_files += u64::from(node.record.kind.is_special());
        self.bytes = self.bytes.saturating_add(node.record.size());
    }

    pub(super) fn refuse(&mut self, node: &Node, refusals: impl IntoIterator<Item = Refusal>) {
        self.unpreserved.extend(refusals.into_iter().map(|Refusal { attribute, reason }| {
            Unpreserved { path: node.path.clone(), attribute, reason }
        }));
    }

    pub(super) fn refuse_link(&mut self, node: &Node, reason: impl ToString) {
        self.refuse(node, [Refusal::new(AttributeKey::Link, reason)]);
    }

    /// Adds what a worker has written.
    pub(super) fn add(&mut self, part: Self) {
        self.files += part.files;
        self.bytes = self.bytes.saturating_add(part.bytes);
        self.special_files += part.special_files;
        self.skipped.extend(part.skipped);
        self.access.extend(part.access);
        self.unpreserved.extend(part.unpreserved);
    }

    pub(super) fn sorted(mut self) -> Self {
        self.planned.sort();
        self.skipped.sort();
        self.access.sort();
        self.unpreserved.sort();
        self.exposed.sort();
        self
    }
}
