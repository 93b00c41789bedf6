//! Backing up the sources as they change.
//!
//! Events are only hints at where to look. What is stored is decided by an ordinary scan of those
//! paths, and a scan of the whole source makes up for events that were lost.

mod pace;
mod round;
mod watched;

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};
use std::{fmt, thread};

use watched::Watched;

use super::{BackupOptions, BackupReport, Outcome};
use crate::jobs::import::Focus;
use crate::links::sources::Registry;
use crate::open::{Connection, Home, Intermittent};
use crate::write::transaction::Context;
use crate::{Error, Result, Vault};

/// How often the events are read.
const TICK: Duration = Duration::from_millis(250);
/// The least time between two rounds of retention and pushes, and after one that failed.
const FOLLOW_UP_PAUSES: (Duration, Duration) = (Duration::from_secs(30), Duration::from_secs(300));
/// How long to wait after a backup that failed.
const RETRY: Duration = Duration::from_secs(10);

impl Vault {
    /// Returns a watcher, which backs up this branch's sources in full, and then whatever changes in
    /// them. It notices sources that are added or removed meanwhile.
    pub fn watch_sources(&self, options: &BackupOptions) -> Result<Watcher> {
        if options.dry_run || options.force || self.context.request.is_some() {
            let problem =
                "a backup that watches cannot be a dry run, be forced, or have a request's number";
            return Err(Error::InvalidInput(problem.into()));
        }
        self.check_backup(options)?;
        Ok(Watcher {
            vault: Intermittent::new(&self.connection)?,
            context: self.context.clone(),
            home: Registry::of(self)?.home()?,
            options: options.clone(),
            sources: Vec::new(),
            owes_follow_up: false,
            next_follow_up: Instant::now(),
            next_try: Instant::now(),
        })
    }
}

/// Backs up the sources as they change. See [`Vault::watch_sources`].
///
/// It holds no lock between backups. On sled and RocksDB it does not keep the vault open either: once
/// the program has dropped its handles, other processes can get in.
pub struct Watcher {
    vault: Intermittent,
    context: Context,
    /// For reading the list of sources without opening the vault.
    home: Home,
    options: BackupOptions,
    sources: Vec<Watched>,
    /// Whether the retention and the pushes have yet to follow a backup.
    owes_follow_up: bool,
    next_follow_up: Instant,
    next_try: Instant,
}

impl Watcher {
    /// Waits until something is due, backs it up, and returns the report. Returns `None` if `timeout`
    /// passes first. A report lists only the sources that were looked at, and a refusal only when it is
    /// new.
    ///
    /// After an error nothing is forgotten, and a later call tries again.
    pub fn wait(&mut self, timeout: Duration) -> Result<Option<BackupReport>> {
        let started = Instant::now();
        loop {
            self.sources.iter_mut().for_each(Watched::listen);
            if self.next_try <= Instant::now() {
                let done = self.step().inspect_err(|_| self.next_try = Instant::now() + RETRY)?;
                if done.is_some() {
                    return Ok(done);
                }
            }
            let left = timeout.saturating_sub(started.elapsed());
            if left.is_zero() {
                return Ok(None);
            }
            thread::sleep(TICK.min(left));
        }
    }

    fn step(&mut self) -> Result<Option<BackupReport>> {
        self.update_sources()?;
        let now = Instant::now();
        let is_due = self.sources.iter().any(|source| source.is_due(now));
        let may_follow_up = self.next_follow_up <= now;
        if !(is_due || (self.owes_follow_up && may_follow_up)) {
            return Ok(None);
        }
        // A file may have moved from one source to another, so each that has news is taken now.
        let is_scan_due =
            self.sources.iter().any(|source| source.is_scanned() && source.is_due(now));
        let rounds =
            self.sources.iter_mut().map(|it| is_due.then(|| it.begin(now, is_scan_due)).flatten());
        let rounds = Vec::from_iter(rounds);
        let chosen = self.sources.iter().zip(&rounds).filter_map(|(watched, round)| {
            Some((watched.source.clone(), Some(round.clone()? as Arc<dyn Focus>)))
        });
        let (chosen, mut elapsed) = (Vec::from_iter(chosen), Duration::ZERO);
        let is_first = self.sources.iter().any(Watched::is_new);

        self.vault.look_again();
        let back_up = |connection: &Arc<Connection>| {
            let vault = Vault { connection: connection.clone(), context: self.context.clone() };
            let _lock = Registry::of(&vault)?.lock("backup", "another backup")?;
            let (started, mut report) = (Instant::now(), BackupReport::default());
            if !chosen.is_empty() {
                report = vault.take_sources(chosen, &self.options)?;
            }
            elapsed = started.elapsed();
            self.owes_follow_up |=
                report.receipt.seq.is_some() || (is_first && !report.sources.is_empty());
            if self.owes_follow_up && may_follow_up {
                let mut follow_up = BackupReport::default();
                vault.follow_up(&self.options, true, &mut follow_up);
                self.owes_follow_up = follow_up.outcome() != Outcome::Done;
                let pause =
                    if self.owes_follow_up { FOLLOW_UP_PAUSES.1 } else { FOLLOW_UP_PAUSES.0 };
                self.next_follow_up = Instant::now() + pause;
                let BackupReport { receipt, sources, refused, index, mut warnings, .. } = report;
                warnings.append(&mut follow_up.warnings);
                report = BackupReport { receipt, sources, refused, index, warnings, ..follow_up };
            }
            Ok(report)
        };
        let Some(mut report) = self.vault.look(back_up)? else { return Ok(None) };
        let has_met_hard_link =
            rounds.iter().flatten().any(|it| it.has_met_hard_link.load(Relaxed));
        for (watched, round) in self.sources.iter_mut().zip(rounds) {
            round.as_ref().inspect(|round| watched.end(round, elapsed, &mut report));
            // Only the name that was written to has an event. The others may be in any source.
            if has_met_hard_link && round.is_none_or(|round| !round.is_whole()) {
                watched.scan_soon();
            }
        }
        Ok(Some(report))
    }

    /// Starts afresh on a source that is new or has other options, and drops one that was removed.
    fn update_sources(&mut self) -> Result<()> {
        let listed = Registry::read_in(&self.home).or_else(|error| {
            // A migration may have encrypted or decrypted it.
            self.vault.look_again();
            let home = self.vault.look(|connection| connection.current_home("have sources"))?;
            self.home = home.ok_or(error)?;
            Registry::read_in(&self.home)
        });
        let listed = listed?.into_iter().filter(|it| *it.branch == *self.context.branch);
        let mut old = std::mem::take(&mut self.sources);
        self.sources.extend(listed.map(
            |source| match old.iter().position(|it| it.is_of(&source)) {
                Some(number) => old.swap_remove(number),
                None => Watched::new(source),
            },
        ));
        Ok(())
    }
}

impl fmt::Debug for Watcher {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Watcher").field("branch", &self.context.branch).finish_non_exhaustive()
    }
}
