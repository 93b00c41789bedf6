//! Keeping what the vault has purged out of a pull.

use std::collections::BTreeSet;

use super::{Arrivals, Pull};
use crate::base::model::{GlobalId, VaultPath};
use crate::jobs::maintenance::purge::stand_in_name;
use crate::links::sync::ids::{self, FileIds, find_commit};
use crate::links::sync::log::Log;
use crate::links::sync::mirror::Mirror;
use crate::links::sync::wire::{Changes, Header};
use crate::open::Connection;
use crate::storage::rows::PURGE_FEATURE;
use crate::storage::rows::schema::PURGED;
use crate::{Error, Result};

/// Counts as purged the entries that are new to the vault, and that a merge in another vault found
/// to be the same as a purged one.
pub(in crate::links::sync) fn add_aliases(connection: &Connection, log: &mut Log) -> Result<()> {
    if log.leftovers.is_empty() {
        return Ok(());
    }
    ids::catch_up(connection)?;
    let (session, mut pairs) = (connection.read()?.1, Vec::new());
    for commit in &log.history.commits {
        if commit.header.parents.len() > 1 && find_commit(&session, commit.header.id)?.is_none() {
            let aliases = log.catalog.changes(&commit.header)?.aliases;
            pairs.extend(aliases.into_iter().flat_map(|(a, b)| [(a, b), (b, a)]));
        }
    }
    let (mut files, mut new, mut position) = (FileIds::default(), Vec::new(), 0);
    while let Some(&(known, alias)) = pairs.get(position) {
        position += 1;
        if log.purged.ids.contains(&known)
            && files.find(&session, alias)?.is_none()
            && log.purged.ids.insert(alias)
        {
            new.push(alias);
            position = 0;
        }
    }
    drop(session);
    record(connection, log, &new)
}

/// Counts as purged what a prune has taken out of this remote, so that the vault knows it on its other remotes too.
/// The vault must have none of it.
pub(super) fn add_forgotten(connection: &Connection, log: &mut Log, mirror: &Mirror) -> Result<()> {
    let mut new = log.past.purged.clone();
    new.retain(|id| !log.purged.ids.contains(id));
    if new.is_empty() || !connection.read()?.1.state()?.allows_features() {
        return Ok(());
    }
    record(connection, log, &new)?;
    log.purged.ids.extend(new);
    if log.leftovers.is_empty() {
        mirror.folder.mark_clean(log.purged.rows, log.last_number());
    }
    // The store's list of features is the one that counts.
    let _ = connection.copy_format_to_config();
    Ok(())
}

fn record(connection: &Connection, log: &mut Log, new: &[GlobalId]) -> Result<()> {
    if new.is_empty() {
        return Ok(());
    }
    let (store, mut writer) = connection.write()?;
    if writer.state.rows_in(PURGED.id) != log.purged.rows {
        return Err(Error::Busy { holder: Some("a purge".into()) });
    }
    writer.require_feature(PURGE_FEATURE)?;
    new.iter().try_for_each(|id| writer.put(&PURGED, id, &()))?;
    log.purged.rows = writer.state.rows_in(PURGED.id);
    store.commit(writer)
}

impl Pull<'_> {
    /// A commit's changes, without what the vault has purged.
    pub(super) fn changes(&self, header: &Header) -> Result<Changes> {
        let mut changes = self.log.catalog.changes(header)?;
        self.log.purged.filter(header.id, &mut changes);
        Ok(changes)
    }

    /// Says what the new commits lose, and which of their entries get a stand-in name.
    pub(super) fn warnings_of_purges(&self, arrivals: &Arrivals) -> Result<Vec<String>> {
        let Some(warning) = self.log.leftovers.warning(self.open_remote.name.as_str()) else {
            return Ok(Vec::new());
        };
        let (purged, mut dropped, mut moved) = (&self.log.purged.ids, 0, BTreeSet::new());
        for &position in &arrivals.positions {
            let entries = self.log.catalog.changes(&self.history.commits[position].header)?.entries;
            for (id, entry) in entries.iter().filter_map(|(id, it)| Some((id, it.as_ref()?))) {
                if purged.contains(id) {
                    dropped += 1;
                } else if purged.contains(&entry.parent) {
                    moved.insert(VaultPath::root().child(&stand_in_name(*id, &entry.name, 0)));
                }
            }
        }
        let dropped = (dropped > 0).then(|| {
            format!("{dropped} change(s) to purged entries were left out: a push from here removes those entries")
        });
        let moved = moved.iter().map(|path| {
            format!("a commit has an entry in a purged folder, which is kept here as {path}")
        });
        Ok([warning].into_iter().chain(dropped).chain(moved).collect())
    }
}
