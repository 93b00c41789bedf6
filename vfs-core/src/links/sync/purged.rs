//! Syncing with a remote that still has what this vault has purged.
//!
//! Until the remote is pruned, its trees differ from this vault's. A pull leaves the
//! purged entries out of the commits that it applies. A push removes them in the commits that it
//! adds, since a new file may have taken a purged path, or its directory may have gone.

use std::collections::BTreeSet;

use foldhash::{HashMap, HashSet};

use super::ids::{self, FileIds};
use super::log::{History, Log};
use super::wire::{Changes, Entry};
use crate::base::model::{FileId, GlobalId, VaultPath};
use crate::jobs::maintenance::purge::{PURGED_SUMMARY, stand_in_name};
use crate::open::Connection;
use crate::read::view::PathCache;
use crate::storage::rows::Session;
use crate::storage::rows::schema::{BRANCHES, PURGED, TRASH};
use crate::storage::timeline::{Lineage, Point};
use crate::{Error, Result};

/// The global ids of the entries that the vault has purged, and of the commits whose message it has.
#[derive(Default, Clone)]
pub(super) struct Purged {
    pub ids: HashSet<GlobalId>,
    /// The number of rows in `purged`, which every purge raises.
    pub rows: u64,
}

/// What a remote's log has of purged entries.
#[derive(Default)]
pub(super) struct Leftovers {
    /// By commit, the entries that it changes among those that are purged or have been in a purged
    /// directory, and whether each is so afterwards.
    changes: HashMap<GlobalId, Vec<(GlobalId, bool)>>,
    has_messages: bool,
}

impl Purged {
    pub(super) fn load(session: &Session) -> Result<Self> {
        let rows = session.state()?.rows_in(PURGED.id);
        if rows == 0 {
            return Ok(Self::default());
        }
        let ids = session.rows(&PURGED, &()).map(|row| row.map(|(id, ())| id));
        Ok(Self { ids: ids.collect::<Result<_>>()?, rows })
    }

    /// Reads the commits of the log's pushes from position `first` on.
    pub(super) fn leftovers(&self, log: &Log, first: usize) -> Result<Leftovers> {
        let (mut found, mut watched) = (Leftovers::default(), HashSet::default());
        for commit in log.history.commits.iter().filter(|commit| commit.push_position >= first) {
            let changes = log.catalog.changes(&commit.header)?;
            found.has_messages |= self.ids.contains(&commit.header.id)
                && (changes.message.is_some() || !changes.meta.is_empty());
            for (id, entry) in &changes.entries {
                let is_purged = |it: &Entry| self.ids.contains(id) || self.ids.contains(&it.parent);
                let is_left_over = entry.as_ref().is_some_and(is_purged);
                if is_left_over || watched.contains(id) {
                    watched.insert(*id);
                    found.changes.entry(commit.header.id).or_default().push((*id, is_left_over));
                }
            }
        }
        Ok(found)
    }

    /// Takes what was purged out of a pulled commit. An entry in a purged directory that is not
    /// purged itself is somebody's new work, and gets a stand-in name in the root directory.
    pub(super) fn filter(&self, commit: GlobalId, changes: &mut Changes) {
        if self.ids.is_empty() {
            return;
        }
        if self.ids.contains(&commit) {
            (changes.message, changes.meta) = (None, Vec::new());
        }
        let dropped: Vec<_> =
            changes.entries.extract_if(.., |(id, _)| self.ids.contains(id)).collect();
        let mut is_changed = !dropped.is_empty();
        for (id, entry) in &mut changes.entries {
            if let Some(entry) = entry.as_mut().filter(|entry| self.ids.contains(&entry.parent)) {
                (entry.parent, entry.name) = (GlobalId::SHARED, stand_in_name(*id, &entry.name, 0));
                is_changed = true;
            }
        }
        let tags_of = |entries: &[(GlobalId, Option<Entry>)]| -> BTreeSet<String> {
            let tags = entries.iter().filter_map(|(_, it)| it.as_ref()).flat_map(|it| &it.tags);
            tags.map(|(tag, _)| tag.clone()).collect()
        };
        if is_changed {
            let own_tags = &tags_of(&dropped) - &tags_of(&changes.entries);
            changes.tags.retain(|(tag, _)| !own_tags.contains(tag));
            changes.summary = PURGED_SUMMARY.into();
        }
        changes.aliases.retain(|(a, b)| !self.ids.contains(a) && !self.ids.contains(b));
    }
}

impl Log {
    /// Fails if the vault has an entry that a prune has taken out of the remote. Their commits would have
    /// different trees, and a push could send the entry back.
    pub(super) fn require_purged_here(&self, connection: &Connection, remote: &str) -> Result<()> {
        let mut others =
            self.past.purged.iter().filter(|id| !self.purged.ids.contains(id)).peekable();
        if others.peek().is_none() {
            return Ok(());
        }
        ids::catch_up(connection)?;
        let (session, mut files, mut paths) =
            (connection.read()?.1, FileIds::default(), BTreeSet::new());
        let mut is_held = false;
        for id in others {
            let Some(id) = files.find(&session, *id)? else { continue };
            is_held = true;
            paths.extend(last_path(&session, id)?);
        }
        let outermost =
            paths.iter().filter(|path| path.parent().is_none_or(|it| !paths.contains(&it)));
        let shown = Vec::from_iter(outermost.take(10).map(VaultPath::to_string)).join(", ");
        match is_held {
            true => Err(Error::Unsupported(format!(
                "`{remote}` has forgotten what another vault purged, and this vault still has it: to go on \
                 syncing, run `vfs purge` here too, or clone anew. It is {shown}"
            ))),
            false => Ok(()),
        }
    }
}

/// Where an entry is, or was when it went to the trash, on the first branch that knows it.
fn last_path(session: &Session, id: FileId) -> Result<Option<VaultPath>> {
    for row in session.rows(&BRANCHES, &()) {
        let point = Point::new(session.clone(), Lineage::head(session, row?.0)?);
        let trashed = point.get(&TRASH, &id)?.and_then(|it| VaultPath::from_stored(&it.path));
        if let Some(path) = PathCache::new(&point).node(id)?.map(|node| node.path).or(trashed) {
            return Ok(Some(path));
        }
    }
    Ok(None)
}

impl Leftovers {
    pub(super) fn is_empty(&self) -> bool {
        self.changes.is_empty() && !self.has_messages
    }

    /// The entries that are purged, or have been in a purged directory, in any commit.
    pub(super) fn entries(&self) -> impl Iterator<Item = GlobalId> {
        self.changes.values().flatten().map(|(id, _)| *id)
    }

    /// The entries in the remote's tree at `commit` that are purged, or are in a purged directory.
    pub(super) fn at(&self, history: &History, commit: GlobalId) -> Vec<GlobalId> {
        let first_parent =
            |id: &GlobalId| history.commits[history.position(*id)?].header.parents.first().copied();
        let mut latest = HashMap::default();
        for id in std::iter::successors((!self.is_empty()).then_some(commit), first_parent) {
            for &(entry, is_left_over) in self.changes.get(&id).into_iter().flatten() {
                latest.entry(entry).or_insert(is_left_over);
            }
        }
        latest.into_iter().filter_map(|(id, is_left_over)| is_left_over.then_some(id)).collect()
    }

    /// What to tell the user of a remote that has leftovers.
    pub(super) fn warning(&self, remote: &str) -> Option<String> {
        (!self.is_empty()).then(|| {
            format!(
                "the remote `{remote}` still has what was purged here, so this vault keeps no copy \
                 of it and fetches all of it each time: run `vfs remote prune {remote}`, or in format 1 move to a new remote"
            )
        })
    }
}
