//! Cutting a damaged log back to the commits that can be read.

use foldhash::HashMap;

use crate::base::model::GlobalId;
use crate::links::sync::log::Log;
use crate::links::sync::mirror::Mirror;
use crate::links::sync::wire::NameKind;
use crate::{Error, Result};

/// Moves each branch back to before the first commit whose changes cannot be read, and drops the
/// snapshots from there on. Returns the names that this affects. It fails if no name is left.
pub(super) fn cut_back(log: &mut Log, mirror: &Mirror) -> Result<Vec<String>> {
    // For each commit that cannot be applied, its latest ancestor by first parents that can.
    let (mut fallbacks, mut damage) = (HashMap::<GlobalId, GlobalId>::default(), None);
    for header in log.history.commits.iter().map(|commit| &commit.header) {
        if !header.parents.iter().any(|parent| fallbacks.contains_key(parent)) {
            match log.catalog.changes(header) {
                Ok(_) => continue,
                Err(error @ Error::BadRemote(_)) => _ = damage.get_or_insert(error),
                Err(error) => return Err(error),
            }
        }
        let parent = header.parents[0];
        fallbacks.insert(header.id, fallbacks.get(&parent).copied().unwrap_or(parent));
    }
    let Some(damage) = damage else { return Ok(Vec::new()) };
    let mut affected = Vec::new();
    log.history.names.retain(|named, head| {
        let Some(&fallback) = fallbacks.get(head) else { return true };
        affected.push(named.name.to_string());
        *head = fallback;
        named.kind == NameKind::Branch && fallback != GlobalId::SHARED
    });
    match log.history.names.is_empty() || mirror.transport.is_cause_of(&damage) {
        true => Err(damage),
        false => Ok(affected),
    }
}
