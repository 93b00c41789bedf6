//! Conflicts in a reply, which can be very many and very long.

use vfs_core::json::Object;
use vfs_core::{Conflict, Settlement};

/// The next ones are listed once these are settled.
const LISTED: usize = 100;
const MAX_MARKED: usize = 1 << 20;

fn bounded(conflict: &Conflict) -> Conflict {
    let mut conflict = conflict.clone();
    conflict.marked.take_if(|marked| marked.len() > MAX_MARKED);
    conflict
}

pub(super) fn unsettled(all: &[Conflict]) -> impl Iterator<Item = Object> {
    all.iter().take(LISTED).map(|conflict| Object::new().conflict(&bounded(conflict), false))
}

pub(super) fn settled(all: &[Settlement]) -> impl Iterator<Item = Object> {
    all.iter().take(LISTED).cloned().map(|mut settlement| {
        settlement.conflict = bounded(&settlement.conflict);
        Object::new().settlement(&settlement)
    })
}
