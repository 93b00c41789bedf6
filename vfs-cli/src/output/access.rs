//! Entries whose copies allow other things than they do.

use std::collections::BTreeMap;

use vfs_core::AccessChange;

use super::Output;

/// How many entries a warning names.
const NAMED: usize = 3;

impl Output {
    /// One warning for each reason.
    pub fn access_changes(&mut self, changes: &[AccessChange]) {
        let mut by_reason = BTreeMap::<_, Vec<_>>::new();
        changes.iter().for_each(|change| by_reason.entry(change.reason).or_default().push(change));
        for (reason, mut changes) in by_reason {
            // Entries that others can now read are named first.
            changes.sort_by_key(|change| change.to & !change.from & 0o044 == 0);
            let is_wider = changes.iter().any(|change| change.to & !change.from != 0);
            let describe = |AccessChange { path, from, to, .. }: &&AccessChange| match from == to {
                true => path.to_string(),
                false => format!("{path} ({from:o} to {to:o})"),
            };
            let named: Vec<_> = changes.iter().take(NAMED).map(describe).collect();
            let rest = match changes.len() - named.len() {
                0 => String::new(),
                more => format!(" and {more} more"),
            };
            let change = if is_wider { "widened" } else { "narrowed" };
            self.warning(format!("access is {change} for {}{rest}: {reason}", named.join(", ")));
        }
    }
}
