//! One backup: the commit, the retention, and the pushes.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use super::{BackupReport, LastBackup, Refusal, Source, SourceReport, undone};
use crate::jobs::import::{Focus, Imported, Tree, import_all};
use crate::links::sources::{Registry, identity_of};
use crate::{Error, GcOptions, Kind, PruneOptions, Result, Time, Trashed, Vault};

const DAY: Duration = Duration::from_secs(24 * 3600);

/// How to back up. By default a source that looks missing is refused, and nothing is pushed.
#[derive(Debug, Default, Clone)]
pub struct BackupOptions {
    pub(super) dry_run: bool,
    pub(super) force: bool,
    #[cfg(feature = "sync")]
    pusher: Option<crate::Actor>,
    #[cfg(feature = "sync")]
    remotes: Vec<String>,
}

impl BackupOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Only reports what has changed in each source, in
    /// [`ImportReport::planned`](crate::ImportReport::planned).
    #[must_use]
    pub fn dry_run(mut self, dry_run: bool) -> Self {
        self.dry_run = dry_run;
        self
    }

    /// Also takes a source that is suddenly empty, or whose disk is no longer mounted.
    #[must_use]
    pub fn force(mut self, force: bool) -> Self {
        self.force = force;
        self
    }

    /// Pushes afterwards, signed by `actor`, to each of the vault's remotes.
    #[cfg(feature = "sync")]
    #[must_use]
    pub fn push_as(mut self, actor: &crate::Actor) -> Self {
        self.pusher = Some(actor.clone());
        self
    }

    /// Pushes only to the remotes that are named in this way.
    #[cfg(feature = "sync")]
    #[must_use]
    pub fn remote(mut self, name: impl Into<String>) -> Self {
        self.remotes.push(name.into());
        self
    }
}

impl Vault {
    /// Makes the vault's copy of each of this branch's [`sources`](Self::sources) match it, in one
    /// commit, or in none if nothing has changed. It then prunes and collects garbage if a `retention`
    /// setting is set, and pushes if `options` say so.
    ///
    /// A source that is missing, suddenly empty or unreadable is refused, and its copy stays. That is
    /// not an `Err`: check the report's [`outcome`](BackupReport::outcome).
    ///
    /// If another backup is running, this waits for it as long as it would for the writer lock.
    pub fn backup(&self, options: &BackupOptions) -> Result<BackupReport> {
        self.check_backup(options)?;
        let registry = Registry::of(self)?;
        let _lock =
            (!options.dry_run).then(|| registry.lock("backup", "another backup")).transpose()?;
        let sources = self.sources_of_branch()?.into_iter().map(|source| (source, None));
        let mut report = self.take_sources(sources.collect(), options)?;
        if !options.dry_run && !report.sources.is_empty() {
            let has_removed = report.sources.iter().any(|source| source.changes.removed > 0);
            self.follow_up(options, has_removed, &mut report);
        }
        Ok(report)
    }

    /// Fails if there is no source, or if a remote is unknown.
    #[cfg_attr(not(feature = "sync"), expect(unused_variables))]
    pub(super) fn check_backup(&self, options: &BackupOptions) -> Result<()> {
        #[cfg(feature = "sync")]
        for name in &options.remotes {
            if !self.remotes()?.iter().any(|remote| remote.name == *name) {
                return Err(Error::unknown(crate::Namespace::Remote, name));
            }
        }
        let (sources, own) = (Registry::of(self)?.read()?, self.branch());
        Err(Error::InvalidInput(match sources.first() {
            _ if sources.iter().any(|source| source.branch == own) => return Ok(()),
            Some(other) => format!("the branch `{own}` has no source, but `{}` has", other.branch),
            None => {
                "the vault has no source on this machine: add one with `vfs source add DIR`".into()
            }
        }))
    }

    fn sources_of_branch(&self) -> Result<Vec<Source>> {
        Ok(self.sources()?.into_iter().filter(|source| source.branch == self.branch()).collect())
    }

    /// Commits `sources`, and records that they are backed up. The caller holds the backup lock.
    pub(super) fn take_sources(
        &self,
        sources: Vec<(Source, Option<Arc<dyn Focus>>)>,
        options: &BackupOptions,
    ) -> Result<BackupReport> {
        let import_options =
            |source: &Source| source.options().cautious(!options.force).dry_run(options.dry_run);
        let all_options = Vec::from_iter(sources.iter().map(|(source, _)| import_options(source)));
        let trees = sources.iter().zip(&all_options).map(|((source, focus), options)| Tree {
            source: &source.dir,
            options,
            is_backup: true,
            focus: focus.clone(),
        });
        let time = Time::now();
        let Imported { receipt, index, trees } =
            import_all(&self.connection, &self.context, &Vec::from_iter(trees))?;

        let (mut report, mut taken) =
            (BackupReport { receipt, index, ..BackupReport::default() }, Vec::new());
        for ((source, focus), outcome) in sources.into_iter().zip(trees) {
            match outcome {
                Ok(changes) => {
                    let is_whole = focus.is_none_or(|focus| focus.is_whole());
                    let skipped = is_whole.then_some(changes.skipped.len() as u64);
                    taken.extend(
                        (is_whole || receipt.seq.is_some()).then(|| (source.dir.clone(), skipped)),
                    );
                    report.sources.push(SourceReport { source, changes });
                }
                Err(cause) => report.refused.push(Refusal::new(source, cause)),
            }
        }
        if options.dry_run || receipt.repeated || taken.is_empty() {
            return Ok(report);
        }
        if let Some(Ok(after)) = receipt.seq.map(|seq| self.view()?.as_of(seq)) {
            // The backup is made, so a history that cannot be read only costs the warning.
            let warnings = report.sources.iter().map(|it| undone::warning(&after, &it.source));
            report.warnings.extend(warnings.flatten().flatten());
        }
        let note = |sources: &mut Vec<Source>| {
            let head = self.view()?.seq()?;
            for source in sources.iter_mut().filter(|source| source.branch == self.branch()) {
                let Some((_, skipped)) = taken.iter().find(|(dir, _)| *dir == source.dir) else {
                    continue;
                };
                let last = source.backed_up;
                let seq = receipt.seq.or(last.map(|last| last.seq)).unwrap_or(head);
                let skipped = skipped.or(last.map(|last| last.skipped)).unwrap_or(0);
                source.backed_up = Some(LastBackup { time, seq, skipped });
                source.identity = identity_of(&source.dir);
            }
            Ok(())
        };
        if let Err(error) = Registry::of(self).and_then(|registry| registry.edit(note)) {
            report.warnings.push(format!("`vfs status` will not show this backup: {error}"));
        }
        Ok(report)
    }

    /// The files that went to the trash within a day, if only the calendar decides what stays. It keeps
    /// none that came and went between two kept states, which people do not expect of a trash.
    fn newly_trashed(&self) -> Result<Vec<Trashed>> {
        let rules = self.connection.store()?.config.retention.to_apply()?;
        if rules.is_by_version() || !rules.is_by_calendar() {
            return Ok(Vec::new());
        }
        let (mut trash, since) = (self.view()?.trash()?, Time::now().minus(DAY));
        trash.retain(|entry| entry.removed >= since && entry.kind != Kind::Directory);
        Ok(trash)
    }

    /// A warning, if some of what was [newly trashed](Self::newly_trashed) has been pruned.
    fn warn_of_dropped(&self, mut before: Vec<Trashed>) -> Option<String> {
        before.first()?;
        let trash = self.view().and_then(|view| view.trash()).ok()?;
        let left = HashSet::<_>::from_iter(trash.iter().map(|entry| entry.id));
        before.retain(|entry| !left.contains(&entry.id));
        let others = match before.len().checked_sub(1)? {
            0 => String::new(),
            more => format!(" and {more} more"),
        };
        Some(format!(
            "the retention has already taken {}{others} out of the trash, as no state that it keeps \
             has the last version: `vfs config set retention.older_than 7d` keeps everything for a week",
            before[0].path
        ))
    }

    /// Applies the retention settings, and pushes.
    #[cfg_attr(not(feature = "sync"), expect(unused_variables))]
    pub(super) fn follow_up(
        &self,
        options: &BackupOptions,
        may_have_removed: bool,
        report: &mut BackupReport,
    ) {
        // The message and the idempotency key were for the backup's own commit.
        let vault = self.with(|context| (context.message, context.request) = (None, None));
        let has_rules = vault.has_retention();
        // If this fails, so does the prune, which is reported.
        let trashed = may_have_removed.then(|| vault.newly_trashed().ok()).flatten();
        report.prune = has_rules
            .and_then(|has| has.then(|| vault.prune(&PruneOptions::new())).transpose())
            .transpose();
        if let Some(Ok(pruned)) = &report.prune {
            let trashed = trashed.filter(|_| pruned.trashed > 0);
            report.warnings.extend(trashed.and_then(|before| vault.warn_of_dropped(before)));
            report.gc = pruned.receipt.seq.map(|_| vault.gc(&GcOptions::new()));
        }
        #[cfg(feature = "sync")]
        if let Some(actor) = &options.pusher {
            let mut names = options.remotes.clone();
            match vault.remotes() {
                Ok(all) if names.is_empty() => {
                    names.extend(all.into_iter().map(|remote| remote.name))
                }
                Ok(_) => {}
                Err(error) => report.pushes.push(("its remotes".into(), Err(error))),
            }
            for name in names {
                let pushed = vault.push(&name, actor, &crate::SyncOptions::new());
                report.pushes.push((name, pushed));
            }
        }
    }
}
