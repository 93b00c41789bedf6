//! Verifying a remote without cloning it.

use std::collections::{BTreeMap, HashSet};

use foldhash::HashMap;

use super::SyncOptions;
use super::log::Log;
use super::remote::OpenRemote;
use super::trust::TrustPolicy;
use crate::base::model::{Content, GlobalId, Name, VaultPath};
use crate::base::parallel::{fan_in, runs};
use crate::base::progress::{Observer, Phase};
use crate::open::Connection;
use crate::write::transaction::Context;
use crate::{Error, Problem, Result};

/// What a check of a remote found.
#[derive(Debug, Default, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct RemoteCheckReport {
    /// What is wrong. Empty for a sound remote.
    pub problems: Vec<Problem>,
    /// The pushes in its log.
    pub pushes: u64,
    /// The commits that they hold.
    pub commits: u64,
    /// The distinct contents that those commits have.
    pub contents: u64,
}

/// For each content, the files that have it, and the branch of the commit that gave it to them.
type Users = HashMap<Content, Vec<(GlobalId, usize)>>;

pub(crate) fn check_remote(
    connection: &Connection,
    context: &Context,
    remote: &str,
    data: bool,
) -> Result<RemoteCheckReport> {
    let mut report = RemoteCheckReport::default();
    let mut check = || {
        // The mirror says nothing of what the remote has now, and may have what the remote has lost.
        let fresh = SyncOptions { is_fresh: true, ..SyncOptions::new() };
        let open_remote = OpenRemote::open(connection, remote, &fresh)?;
        let mut log =
            open_remote.fetch(connection, &TrustPolicy::of(connection, context)?, true)?;
        (report.pushes, report.commits) =
            (log.pushes.len() as u64, log.history.commits.len() as u64);
        let snapshot = log.snapshot(&open_remote.mirror);
        report.unless_bad(snapshot)?;
        report.check_contents(&log, &context.observer, data)
    };
    let checked = check();
    report.unless_bad(checked)?;
    report.problems.sort();
    report.problems.dedup();
    Ok(report)
}

impl RemoteCheckReport {
    fn check_contents(&mut self, log: &Log, observer: &Observer, data: bool) -> Result<()> {
        let catalog = &log.catalog;
        for pack in catalog.pack_numbers() {
            self.unless_bad(catalog.check_present(pack))?;
        }
        let (mut users, mut names) = (Users::default(), BTreeMap::new());
        for (position, commit) in log.history.commits.iter().enumerate() {
            let changes = self.unless_bad(catalog.changes(&commit.header))?;
            for (id, entry) in changes.into_iter().flat_map(|changes| changes.entries) {
                let Some(entry) = entry else { continue };
                entry.contents().for_each(|it| users.entry(it).or_default().push((id, position)));
                names.insert(id, (entry.parent, entry.name));
            }
        }
        self.contents = users.len() as u64;

        // Only by reading a content's lists can one tell whether it needs a pack that is missing.
        let reads = data || !self.problems.is_empty();
        let mut contents = Vec::from_iter(users.keys().copied());
        contents.retain(|content| reads || catalog.slot(&content.hash).is_none());
        contents.sort_by_cached_key(|content| catalog.slot(&content.hash));
        let total = contents.iter().fold(0, |sum: u64, it| sum.saturating_add(it.size));
        let meter = observer.start(Phase::Verifying, Some(contents.len() as u64), Some(total));
        let verify = |content| catalog.stream_verified(content, &mut |_| Ok(()));
        fan_in(
            runs(&contents, (512, 1 << 20), |content| content.size).into_iter(),
            1024,
            |run, outbox| run.iter().try_for_each(|it| outbox.send((*it, verify(*it)))),
            |(content, verdict)| {
                for (id, position) in self
                    .unless_bad(verdict)?
                    .is_none()
                    .then(|| &users[&content])
                    .into_iter()
                    .flatten()
                {
                    let (path, branch) = (
                        path_of(&names, *id),
                        log.history.commits[*position].header.branch.clone(),
                    );
                    let detail = "a version's content is damaged or missing".into();
                    self.problems.push(Problem {
                        path,
                        branch: Some(branch),
                        detail,
                        ..Problem::default()
                    });
                }
                meter.advance(1, content.size)
            },
        )?;
        for pack in catalog.pack_numbers().filter(|_| data) {
            self.unless_bad(catalog.check_unread(pack))?;
        }
        Ok(())
    }

    /// Notes a fault of the remote's as a problem, and passes any other error on.
    fn unless_bad<T>(&mut self, result: Result<T>) -> Result<Option<T>> {
        let detail = match result {
            Err(Error::BadRemote(detail)) => detail,
            Err(error @ Error::Rewritten { .. }) => error.to_string(),
            other => return other.map(Some),
        };
        if self.problems.last().is_none_or(|last| last.detail != detail) {
            self.problems.push(Problem { detail, ..Problem::default() });
        }
        Ok(None)
    }
}

/// An entry's path, by the last name that it and each directory above it had in the log.
fn path_of(names: &BTreeMap<GlobalId, (GlobalId, Name)>, mut id: GlobalId) -> Option<VaultPath> {
    let (mut steps, mut seen) = (Vec::new(), HashSet::new());
    while id != GlobalId::SHARED {
        let (parent, name) = names.get(&id).filter(|_| seen.insert(id))?;
        steps.push(name);
        id = *parent;
    }
    Some(steps.into_iter().rev().fold(VaultPath::root(), |path, name| path.child(name)))
}
