//! What is known to have changed in one source, and when to look at it.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use super::pace::{Pace, QUIET};
use super::round::{Paths, Round};
use crate::base::host::{Event, Events, Stamp, os_str};
use crate::base::model::Time;
use crate::base::parallel::lock;
use crate::links::backup::{BackupReport, Source};

/// Changes are gathered until there is a pause, but no longer than this.
const LONGEST_GATHERING: Duration = Duration::from_secs(5);
/// Some changes make no event, such as a write through a hard link from elsewhere, or a new mount.
const FULL_SCAN: Duration = Duration::from_secs(3600);
/// A source without events is scanned after this long, or after ten times as long as a scan takes.
const SHORTEST_PAUSE: Duration = Duration::from_secs(3);
/// Beyond this many paths, a scan of the whole source is simpler.
const MOST_PATHS: usize = 100_000;

/// Skipped directories beyond this many wait for the next scan.
const MOST_SKIPPED: usize = 256;

pub(super) struct Watched {
    pub source: Source,
    events: Arc<Mutex<io::Result<Events>>>,
    pace: Arc<Mutex<Pace>>,
    pending: Paths,
    /// When the first and the last of the pending changes were heard of.
    heard: Option<(Instant, Instant)>,
    /// The changed files that are not yet quiet.
    postponed: BTreeSet<Vec<u8>>,
    /// The directories that could not be listed or were not mounted, each as it was then. No event tells
    /// of a mount.
    skipped: BTreeMap<Vec<u8>, Option<Stamp>>,
    next_full_scan: Instant,
    pause: Duration,
    /// The device and inode of the source at the last look.
    top: Option<(u64, u64)>,
    is_new: bool,
    /// Whether the user has been told that the source has no events.
    has_warned: bool,
    /// Why the last backup refused the source.
    refusal: Option<String>,
}

impl Watched {
    pub(super) fn new(source: Source) -> Self {
        Self {
            top: inode_of(&source),
            source,
            events: Arc::new(Mutex::new(Events::new())),
            pace: Arc::default(),
            pending: Paths::new(),
            heard: None,
            postponed: BTreeSet::new(),
            skipped: BTreeMap::new(),
            next_full_scan: Instant::now(),
            pause: SHORTEST_PAUSE,
            is_new: true,
            has_warned: false,
            refusal: None,
        }
    }

    /// Whether this watches `source`, with the same options.
    pub(super) fn is_of(&self, source: &Source) -> bool {
        let bare = |it: &Source| Source {
            backed_up: None,
            pushed: Vec::new(),
            identity: None,
            ..it.clone()
        };
        bare(&self.source) == bare(source)
    }

    pub(super) fn is_new(&self) -> bool {
        self.is_new
    }

    /// Whether its changes are found by scanning all of it.
    pub(super) fn is_scanned(&self) -> bool {
        lock(&self.events).is_err() || self.refusal.is_some() || !self.source.dir.is_dir()
    }

    /// Takes in what has happened since the last call.
    pub(super) fn listen(&mut self) {
        let (now, clock) = (Instant::now(), Time::now());
        let mut events = lock(&self.events).as_mut().map(Events::take).unwrap_or_default();
        let changed =
            self.skipped.extract_if(.., |path, then| stamp_of(&self.source, path) != *then);
        events.extend(changed.map(|(path, _)| Event::Replaced(path)));
        let top = inode_of(&self.source);
        let mut is_lost = std::mem::replace(&mut self.top, top) != top;
        for event in events {
            let (path, is_tree) = match event {
                Event::Changed(path) if self.postponed.contains(&path) => continue,
                Event::Changed(path) => (path, false),
                Event::Replaced(path) => (path, true),
                Event::Lost => {
                    is_lost = true;
                    continue;
                }
            };
            // New rules can bring in, or leave out, anything beside them.
            let name_at = path.iter().rposition(|byte| *byte == b'/').map_or(0, |slash| slash + 1);
            if [&b".gitignore"[..], b"CACHEDIR.TAG"].contains(&&path[name_at..]) {
                is_lost |= name_at == 0;
                self.pending.insert(path[..name_at.saturating_sub(1)].to_vec(), true);
            }
            *self.pending.entry(path).or_default() |= is_tree;
            self.heard = Some((self.heard.map_or(now, |(first, _)| first), now));
        }
        if is_lost || self.pending.len() > MOST_PATHS {
            self.next_full_scan = self.next_full_scan.min(now + QUIET);
            (self.pending, self.heard) = (Paths::new(), None);
        }

        let pace = lock(&self.pace);
        let is_ready = |path: &Vec<u8>| {
            !stamp_of(&self.source, path).is_some_and(|stamp| pace.must_wait(path, &stamp, clock))
        };
        for path in self.postponed.extract_if(.., is_ready) {
            self.pending.entry(path).or_default();
            self.heard.get_or_insert((now, now.checked_sub(QUIET).unwrap_or(now)));
        }
    }

    pub(super) fn is_due(&self, now: Instant) -> bool {
        self.next_full_scan <= now
            || self.heard.is_some_and(|(first, last)| {
                last + QUIET <= now || first + LONGEST_GATHERING <= now
            })
    }

    /// What to look at now, if anything. It stays pending until [`end`](Self::end).
    pub(super) fn begin(&mut self, now: Instant, is_scan_due: bool) -> Option<Arc<Round>> {
        let is_scanned = self.is_scanned();
        let is_whole =
            self.next_full_scan <= now || (is_scanned && (is_scan_due || self.heard.is_some()));
        (is_whole || self.heard.is_some()).then(|| {
            // A postponed file may be one end of a move.
            let postponed = self.postponed.iter().map(|path| (path.clone(), false));
            Arc::new(Round {
                paths: (!is_whole).then(|| postponed.chain(self.pending.clone()).collect()),
                events: self.events.clone(),
                pace: self.pace.clone(),
                postponed: Mutex::default(),
                has_met_hard_link: false.into(),
            })
        })
    }

    /// Notes how a round went, and takes out of `report` a refusal that has been reported before.
    pub(super) fn end(&mut self, round: &Round, elapsed: Duration, report: &mut BackupReport) {
        let (dir, now) = (&self.source.dir, Instant::now());
        (self.pending, self.heard, self.is_new) = (Paths::new(), None, false);
        self.postponed = lock(&round.postponed).drain(..).collect();
        let own = report.sources.iter().filter(|it| it.source.dir == *dir);
        for skipped in own.flat_map(|it| &it.changes.skipped) {
            let is_file = skipped.host_path.as_ref().is_some_and(|it| it.exists() && !it.is_dir());
            if let Some(path) =
                skipped.path.strip_prefix(&self.source.path).filter(|it| !it.is_empty())
                && !is_file
                && self.skipped.len() < MOST_SKIPPED
            {
                self.skipped.insert(path.to_vec(), stamp_of(&self.source, path));
            }
        }
        lock(&self.pace).forget_old(Time::now());

        let refused = report.refused.iter().position(|refusal| refusal.source.dir == *dir);
        let reason = refused.map(|number| report.refused[number].to_string());
        if let Some(number) = refused.filter(|_| self.refusal == reason) {
            report.refused.remove(number);
        }
        self.refusal = reason;
        if let (Err(cause), false) = (&*lock(&self.events), self.has_warned) {
            let dir = dir.display();
            report.warnings.push(format!("{dir} is scanned for changes, and not watched: {cause}"));
            self.has_warned = true;
        }
        if round.paths.is_none() && report.receipt.seq.is_none() {
            self.pause = SHORTEST_PAUSE.max(10 * elapsed);
        }
        if self.is_scanned() {
            self.next_full_scan = now + self.pause;
        } else if round.paths.is_none() {
            self.next_full_scan = now + FULL_SCAN;
        }
    }

    pub(super) fn scan_soon(&mut self) {
        self.next_full_scan = self.next_full_scan.min(Instant::now() + self.pause);
    }
}

fn inode_of(source: &Source) -> Option<(u64, u64)> {
    source.dir.metadata().ok().map(|found| Stamp::of(&found).identity())
}

fn stamp_of(source: &Source, path: &[u8]) -> Option<Stamp> {
    let inside = (!path.is_empty()).then(|| source.dir.join(os_str(path)));
    Some(Stamp::of(&inside.as_ref().unwrap_or(&source.dir).symlink_metadata().ok()?))
}
