//! A remote's log, read from the mirror and verified.

use std::collections::BTreeMap;

use foldhash::HashMap;

use super::catalog::Catalog;
use super::mirror::Mirror;
use super::purged::{Leftovers, Purged};
use super::transport::ParcelId;
use super::wire::{
    self, Header, Index, LOG_REF, Named, PUSH_FILE, Past, Push, RemoteFormat, SNAPSHOT_REFS,
    Signed, Signer, bad,
};
use crate::base::model::{ContentHash, GlobalId};
use crate::storage::rows::{Format, PRUNED_LOG_FEATURE};
use crate::{Error, Result};

/// A push whose signature and place in the hash chain have been verified.
pub(super) struct LoggedPush {
    pub parcel: ParcelId,
    /// The hash of the signed record, which the next push gives as `previous`.
    pub hash: ContentHash,
    pub format: RemoteFormat,
    pub signer: Signer,
    pub push: Push,
}

/// A commit in a [`History`].
pub(super) struct LoggedCommit {
    pub header: Header,
    /// The position in [`Log::pushes`] of the push that added the commit.
    pub push_position: usize,
}

/// A graph of commits, and the names that point into it.
#[derive(Default)]
pub(super) struct History {
    /// In topological order: each commit comes after its parents.
    pub commits: Vec<LoggedCommit>,
    positions: HashMap<GlobalId, usize>,
    pub names: BTreeMap<Named, GlobalId>,
}

pub(super) struct Log {
    pub pushes: Vec<LoggedPush>,
    /// Empty unless the remote has been pruned.
    pub past: Past,
    pub history: History,
    pub catalog: Catalog,
    /// What the vault had purged when the log was fetched, and what the log has of that.
    pub purged: Purged,
    pub leftovers: Leftovers,
}

impl Log {
    /// Reads and verifies the log in `mirror`. It must contain `seen`, the number and hash of the
    /// last push that the vault has seen. `remote` is the remote's name, for errors.
    pub(super) fn read(
        mirror: &Mirror,
        remote: &str,
        seen: Option<(u64, ContentHash)>,
    ) -> Result<Self> {
        let catalog = Catalog::new(mirror.reader()?);
        let (pushes, past, history, purged, leftovers) = Default::default();
        let mut log = Self { pushes, past, history, catalog, purged, leftovers };
        let tip = mirror.refs(LOG_REF)?.into_iter().find(|(name, _)| name == LOG_REF);
        for parcel in tip.map_or(Ok(Vec::new()), |(_, tip)| mirror.transport.chain(&tip))? {
            let place = log.catalog.reader.describe(&parcel);
            log.add_push(parcel).map_err(wire::within(place))?;
        }
        // A log that was swapped for another should be reported as that, whatever is in its indexes.
        let is_pruned = log.pushes.first().is_some_and(|first| first.push.number > 1);
        if !is_pruned {
            log.check_continues(remote, seen)?;
        }
        for (position, LoggedPush { parcel, push, .. }) in log.pushes.iter().enumerate() {
            let index = log.catalog.read_index(parcel, &push.index, is_pruned && position == 0);
            let add = |mut index: Index| {
                if let Some(past) = index.past.take() {
                    if (past.pushes.len() as u64 + 1, past.pushes.last().copied())
                        != (push.number, push.previous)
                    {
                        return Err(bad("it does not follow the log that it says it replaces"));
                    }
                    log.past = past;
                }
                log.history.add(index, position)
            };
            index.and_then(add).map_err(|error| wire::within(push.name())(error))?;
        }
        log.check_continues(remote, seen).map(|()| log)
    }

    fn add_push(&mut self, parcel: ParcelId) -> Result<()> {
        let bytes = self.catalog.reader.read(&parcel, PUSH_FILE)?;
        let Signed { format, signer, value: push } = wire::open::<Push>(&bytes)?;
        let (number, previous) = self.end().unzip();
        let replaces = number.is_none() && push.number > 1 && format.has(PRUNED_LOG_FEATURE);
        if !replaces
            && (push.number.checked_sub(1), push.previous) != (number.or(Some(0)), previous)
        {
            let name = push.name();
            return Err(bad(format!(
                "the log was rewritten: {name} does not follow what is before it"
            )));
        }
        self.pushes.push(LoggedPush {
            parcel,
            hash: ContentHash::of(&bytes),
            format,
            signer,
            push,
        });
        Ok(())
    }

    /// The format of the next push. A remote keeps the format of its last push, whoever pushes, and
    /// an empty remote takes the vault's format.
    pub(super) fn next_format(&self, vault: &Format) -> RemoteFormat {
        self.pushes.last().map_or(RemoteFormat::new(vault.number), |logged| logged.format.clone())
    }

    /// The number and hash of the last push.
    pub(super) fn end(&self) -> Option<(u64, ContentHash)> {
        self.pushes.last().map(|logged| (logged.push.number, logged.hash))
    }

    /// The number of the last push, or 0.
    pub(super) fn last_number(&self) -> u64 {
        self.end().map_or(0, |(number, _)| number)
    }

    /// How many of [`pushes`](Self::pushes) have this number or a lower one.
    pub(super) fn count_up_to(&self, number: u64) -> usize {
        self.pushes.partition_point(|logged| logged.push.number <= number)
    }

    /// Fails if the log no longer contains the last push that the vault saw.
    fn check_continues(&self, remote: &str, seen: Option<(u64, ContentHash)>) -> Result<()> {
        let Some((number, hash)) = seen else { return Ok(()) };
        let detail = match self.pushes.iter().find(|logged| logged.push.number == number) {
            Some(logged) if logged.hash == hash => return Ok(()),
            Some(logged) => {
                format!("{} is not what this vault saw in its place", logged.push.name())
            }
            None => match self.past.pushes.get((number as usize).wrapping_sub(1)) {
                Some(replaced) if *replaced == hash => return Ok(()),
                Some(_) => format!("push {number} was not what this vault saw in its place"),
                None => format!("it had {number} push(es), and now has {}", self.last_number()),
            },
        };
        Err(Error::Rewritten { remote: remote.into(), detail })
    }

    /// Reads the latest log snapshot that the mirror has.
    pub(super) fn snapshot(&mut self, mirror: &Mirror) -> Result<Option<History>> {
        let refs = mirror.refs(SNAPSHOT_REFS)?;
        let pushes = self.pushes.iter().enumerate().rev();
        for (position, LoggedPush { push, .. }) in
            pushes.filter(|(_, logged)| !logged.push.snapshot.is_empty())
        {
            let name = format!("{SNAPSHOT_REFS}{}", push.number);
            let Some((_, parcel)) = refs.iter().find(|(found, _)| *found == name) else { continue };
            let mut history = History::default();
            let index = self.catalog.read_index(parcel, &push.snapshot, false);
            index.and_then(|index| history.add(index, position)).map_err(wire::within(name))?;
            return Ok(Some(history));
        }
        Ok(None)
    }
}

impl History {
    pub(super) fn position(&self, id: GlobalId) -> Option<usize> {
        self.positions.get(&id).copied()
    }

    /// Whether the history contains a commit. Every history contains the empty tree that all vaults
    /// start from.
    pub(super) fn has(&self, id: GlobalId) -> bool {
        id == GlobalId::SHARED || self.positions.contains_key(&id)
    }

    pub(super) fn add(&mut self, index: Index, push_position: usize) -> Result<()> {
        for header in index.commits {
            let (id, mut parents) = (header.id, header.parents.clone());
            parents.sort_unstable();
            wire::label("branch", &header.branch)?;
            if self.has(id) {
                return Err(bad(format!("commit {id} is in the log twice")));
            } else if parents.is_empty()
                || !parents.is_sorted_by(|a, b| a < b)
                || !parents.iter().all(|parent| self.has(*parent))
            {
                return Err(bad(format!("the parents of commit {id} are not earlier commits")));
            }
            self.positions.insert(id, self.commits.len());
            self.commits.push(LoggedCommit { header, push_position });
        }
        for (kind, name, head) in index.names {
            let named = Named { kind, name: wire::label("branch or snapshot", &name)? };
            match head {
                Some(head) if self.has(head) => self.names.insert(named, head),
                Some(head) => {
                    return Err(bad(format!("`{name}` is at {head}, which is no commit")));
                }
                None => self.names.remove(&named),
            };
        }
        Ok(())
    }
}
