//! Entries whose copies allow other things than they do.

use std::collections::BTreeMap;

use vfs_core::{AccessChange, ImportReport, Unpreserved};

use super::{Output, counted};

/// How many entries a warning names.
const NAMED: usize = 3;

impl Output {
    /// One warning for each reason.
    pub fn access_changes(&mut self, changes: &[AccessChange]) {
        describe(changes).for_each(|text| self.warning(text));
    }

    /// What an import could not store, or stored only for `export --preserve`.
    pub fn imported_access(&mut self, report: &ImportReport) {
        if !report.keeps_attributes {
            self.access_changes(&report.access);
        } else if !report.access.is_empty() {
            describe(&report.access)
                .for_each(|text| self.note(format!("without `export --preserve`, {text}")));
        }
        if report.attributes_left_out > 0 {
            self.warning(format!(
                "this vault has format 1, so the owners, ACLs, extended attributes or hard links of \
                 {} were left out: run `vfs upgrade`, and import again",
                counted(report.attributes_left_out, "file")
            ));
        }
    }

    #[cfg(feature = "workspaces")]
    pub fn special_files_left_out(&mut self, paths: &[vfs_core::VaultPath]) {
        if !paths.is_empty() {
            let paths = first_few(paths.iter());
            self.warning(format!(
                "a workspace has no FIFOs, sockets or devices, so it lacks {paths}"
            ));
        }
    }

    /// One line for each attribute and reason. They make the outcome partial.
    pub fn unpreserved(&mut self, all: &[Unpreserved]) {
        let mut by_reason = BTreeMap::<_, Vec<_>>::new();
        for Unpreserved { path, attribute, reason, .. } in all {
            by_reason.entry((attribute, reason)).or_default().push(path);
        }
        for ((attribute, reason), paths) in by_reason {
            self.skipped(format!("`{attribute}` of {}: {reason}", first_few(paths.into_iter())));
        }
    }
}

/// The first of `items`, and how many more there are.
pub fn first_few(items: impl ExactSizeIterator<Item = impl ToString>) -> String {
    let more = items.len().saturating_sub(NAMED);
    let named = Vec::from_iter(items.take(NAMED).map(|item| item.to_string())).join(", ");
    if more == 0 { named } else { format!("{named} and {more} more") }
}

fn describe(changes: &[AccessChange]) -> impl Iterator<Item = String> {
    let mut by_reason = BTreeMap::<_, Vec<_>>::new();
    changes.iter().for_each(|change| by_reason.entry(change.reason).or_default().push(change));
    by_reason.into_iter().map(|(reason, mut changes)| {
        // Entries that others can now read are named first.
        changes.sort_by_key(|change| change.to & !change.from & 0o044 == 0);
        let is_wider = changes.iter().any(|change| change.to & !change.from != 0);
        let describe = |AccessChange { path, from, to, .. }: &&AccessChange| match from == to {
            true => path.to_string(),
            false => format!("{path} ({from:o} to {to:o})"),
        };
        let change = if is_wider { "widened" } else { "narrowed" };
        format!("access is {change} for {}: {reason}", first_few(changes.iter().map(describe)))
    })
}
