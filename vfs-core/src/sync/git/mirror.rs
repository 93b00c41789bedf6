//! Fetching into a mirror, and changing a remote's refs by compare-and-swap.

use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};
use std::{io, thread};

use super::program::{Running, git};
use super::{Address, Oid};
use crate::connection::Store;
use crate::model::{ContentHash, GlobalId};
use crate::{Error, Result, host};

/// Written once `git init` is done. It holds the repository's object format.
const READY: &str = "ready";
const ATTEMPTS: u32 = 24;

/// What was fetched from one remote. It is only a cache, and one process uses a vault's at a time.
pub(in crate::sync) struct Mirror {
    pub address: Address,
    dir: PathBuf,
    lock: File,
    _scratch: Option<tempfile::TempDir>,
}

/// `None` for a ref that is absent.
pub(in crate::sync) struct RefUpdate {
    pub name: String,
    pub old: Option<Oid>,
    pub new: Option<Oid>,
}

/// How a compare-and-swap went.
pub(in crate::sync) enum Swap<T> {
    Done(T),
    /// Nothing changed. It is worth looking at the remote again, and this is the error otherwise.
    Lost(Error),
}

impl<T> Swap<T> {
    pub(in crate::sync) fn map<U>(self, done: impl FnOnce(T) -> U) -> Swap<U> {
        match self {
            Self::Done(value) => Swap::Done(done(value)),
            Self::Lost(error) => Swap::Lost(error),
        }
    }
}

pub(in crate::sync) fn until_swapped<T>(mut attempt: impl FnMut() -> Result<Swap<T>>) -> Result<T> {
    let mut lost = 0;
    loop {
        match attempt()? {
            Swap::Done(value) => return Ok(value),
            Swap::Lost(error) if lost == ATTEMPTS => return Err(error),
            Swap::Lost(_) => lost += 1,
        }
        // Rivals that all wait alike would meet again.
        thread::sleep(Duration::from_micros(40) * lost * u32::from(GlobalId::random()?.0[0]));
    }
}

impl Mirror {
    pub(in crate::sync) fn open(store: &Store, address: Address) -> Result<Self> {
        let (all, scratch) = match &store.home {
            Some(home) => (home.mirrors_dir(), None),
            None => tempfile::tempdir().map(|dir| (dir.path().to_owned(), Some(dir)))?,
        };
        let lock = lock(&all, store.lock_timeout)?;
        let dir = dir_of(&all, &address.shown);
        let mirror = Self { address, dir, lock, _scratch: scratch };
        if mirror.dir.join(READY).exists() {
            remove_stale_locks(&mirror.dir).map_err(Error::own_file(&mirror.dir))?;
        } else {
            mirror.reset()?;
        }
        Ok(mirror)
    }

    /// Removes the mirror of an address, and keeps other syncs out while the result lives.
    pub(in crate::sync) fn discard(store: &Store, shown: &str) -> Result<Option<File>> {
        let Some(all) = store.home.as_ref().map(|home| home.mirrors_dir()) else { return Ok(None) };
        let lock = lock(&all, store.lock_timeout)?;
        remove(&dir_of(&all, shown)).map(|()| Some(lock))
    }

    /// Drops all that was fetched.
    pub(in crate::sync) fn reset(&self) -> Result<()> {
        self.create("sha1")
    }

    fn create(&self, format: &str) -> Result<()> {
        remove(&self.dir)?;
        let format_flag = format!("--object-format={format}");
        self.run(self.git().args(["init", "--bare", "--quiet", "--template=", &format_flag]))?;
        fs::write(self.dir.join(READY), format).map_err(Error::own_file(&self.dir))
    }

    /// Starts again in git's other object format, if git's message says that the remote has that.
    fn adapts_to(&self, message: &str) -> Result<bool> {
        // The first is a fetch's, and the second a push's. ssh has algorithms to complain of too.
        if !["mismatched algorithms", "repository's hash algorithm"]
            .iter()
            .any(|it| message.contains(it))
        {
            return Ok(false);
        }
        let is_sha1 = fs::read(self.dir.join(READY)).is_ok_and(|format| format == b"sha1");
        self.create(if is_sha1 { "sha256" } else { "sha1" }).map(|()| true)
    }

    /// Makes the refs that start with these prefixes what they are on the remote.
    pub(in crate::sync) fn fetch(&self, prefixes: &[&str]) -> Result<()> {
        let fetch = || {
            let mut command = self.git();
            command.args(["-c", "gc.auto=0", "fetch", "--prune", "--no-tags", "--quiet"]);
            command.args(["--no-write-fetch-head", "--no-recurse-submodules"]);
            if self.address.is_path() {
                // Looking for deltas between compressed packs would take most of the time.
                command.arg("--upload-pack=git -c pack.window=0 -c pack.compression=0 upload-pack");
            }
            command.args(["--", &self.address.given]);
            self.attempt(
                command.args(prefixes.iter().map(|prefix| format!("+{prefix}*:{prefix}*"))),
            )
        };
        let fetched = match fetch() {
            Err(message) if self.adapts_to(&message)? => fetch(),
            fetched => fetched,
        };
        if fetched.is_err() && self.refs("refs/vfs/").is_ok_and(|refs| refs.is_empty()) {
            // A mistyped address leaves nothing behind.
            remove(&self.dir)?;
        }
        fetched.map(drop).map_err(|message| self.address.failure(&message))
    }

    /// The fetched ref of this name, or those in this folder.
    pub(in crate::sync) fn refs(&self, name: &str) -> Result<Vec<(String, Oid)>> {
        let format = "--format=%(objectname)\t%(refname)";
        Ok(parse_refs(&self.run(self.git().args(["for-each-ref", format, name]))?))
    }

    /// The remote's refs that match a pattern, without fetching them.
    pub(in crate::sync) fn remote_refs(&self, pattern: &str) -> Result<Vec<(String, Oid)>> {
        let listed =
            self.run(self.git().args(["ls-remote", "--", &self.address.given, pattern]))?;
        // git also matches the ends of longer names.
        let start = pattern.trim_end_matches('*');
        Ok(parse_refs(&listed).into_iter().filter(|(name, _)| name.starts_with(start)).collect())
    }

    /// A commit and its first parents, the oldest first.
    pub(in crate::sync) fn line_to(&self, tip: &Oid) -> Result<Vec<Oid>> {
        let listed =
            self.run(self.git().args(["rev-list", "--first-parent", "--reverse", &tip.0]))?;
        Ok(listed.lines().map(|line| Oid(line.into())).collect())
    }

    /// Makes all of the updates on the remote or none, if its refs are as expected.
    pub(in crate::sync) fn swap(&self, updates: &[RefUpdate]) -> Result<Swap<()>> {
        let Some(first) = updates.first() else { return Ok(Swap::Done(())) };
        let hex = |oid: &Option<Oid>| oid.as_ref().map_or(String::new(), Oid::to_string);
        let mut command = self.git();
        command.args(["push", "--quiet", "--no-verify", "--no-signed", "--no-follow-tags"]);
        command.arg("--no-recurse-submodules").args((updates.len() > 1).then_some("--atomic"));
        if self.address.is_path() {
            // By default git syncs neither loose objects nor refs.
            command.arg("--receive-pack=git -c core.fsync=all receive-pack");
        }
        for RefUpdate { name, old, .. } in updates {
            command.arg(format!("--force-with-lease={name}:{}", hex(old)));
        }
        command.args(["--", &self.address.given]);
        command.args(updates.iter().map(|update| format!("{}:{}", hex(&update.new), update.name)));
        let Err(message) = self.attempt(&mut command) else { return Ok(Swap::Done(())) };
        let failure = self.address.failure(&message);
        if self.adapts_to(&message)? {
            return Ok(Swap::Lost(failure));
        }
        // The connection may have been lost after the remote had done it.
        let Ok(found) = self.remote_refs(&first.name) else {
            return Err(Error::OutcomeUnknown(Box::new(failure)));
        };
        let now = found.into_iter().find(|(name, _)| *name == first.name).map(|(_, oid)| oid);
        let is_race = ["stale info", "cannot lock ref", "incorrect old value", "already exists"]
            .iter()
            .any(|sign| message.contains(sign));
        match now {
            Some(now) if Some(&now) == first.new.as_ref() => Ok(Swap::Done(())),
            now if is_race || now != first.old => Ok(Swap::Lost(failure)),
            _ => Err(failure),
        }
    }

    /// Drops the fetched refs in these folders, and then what no ref needs if much has gathered.
    pub(in crate::sync) fn tidy(&self, folders: &[&str]) -> Result<()> {
        for folder in folders {
            for (name, _) in self.refs(folder)? {
                self.run(self.git().args(["update-ref", "-d", &name]))?;
            }
        }
        self.run(self.git().args(["gc", "--auto", "--quiet", "--prune=now"])).map(drop)
    }

    pub(super) fn git(&self) -> Command {
        git(&self.dir)
    }

    pub(super) fn start(&self, command: &mut Command) -> Result<Running> {
        Running::start(command, self.scratch()).map_err(|message| self.address.failure(&message))
    }

    fn scratch(&self) -> &Path {
        self.dir.parent().unwrap_or(&self.dir)
    }

    fn run(&self, command: &mut Command) -> Result<String> {
        self.attempt(command).map_err(|message| self.address.failure(&message))
    }

    fn attempt(&self, command: &mut Command) -> Result<String, String> {
        // As its input git shares the lock, and so keeps it if it outlives this process.
        command.stdin(self.lock.try_clone().map_err(|cause| cause.to_string())?);
        let output = Running::start(command, self.scratch())?.finish()?;
        Ok(String::from_utf8_lossy(&output).into_owned())
    }
}

fn dir_of(all: &Path, shown: &str) -> PathBuf {
    all.join(&ContentHash::of(shown.as_bytes()).to_string()[..24])
}

fn remove(mirror: &Path) -> Result<()> {
    // Half removed, it must not pass for whole.
    let _ = fs::remove_file(mirror.join(READY));
    host::remove_tree(mirror)
}

fn parse_refs(text: &str) -> Vec<(String, Oid)> {
    let pairs = text.lines().filter_map(|line| line.split_once('\t'));
    pairs.map(|(oid, name)| (name.into(), Oid(oid.into()))).collect()
}

fn lock(dir: &Path, patience: Duration) -> Result<File> {
    let (path, started) = (dir.join("lock"), Instant::now());
    let open = || {
        fs::create_dir_all(dir)?;
        File::options().read(true).append(true).create(true).open(&path)
    };
    let file = open().map_err(Error::own_file(&path))?;
    loop {
        match file.try_lock() {
            Ok(()) => return Ok(file),
            Err(TryLockError::Error(cause)) => return Err(Error::own_file(&path)(cause)),
            Err(TryLockError::WouldBlock) if started.elapsed() > patience => {
                return Err(Error::Busy { holder: Some("another push, pull or lock".into()) });
            }
            Err(TryLockError::WouldBlock) => thread::sleep(Duration::from_millis(10)),
        }
    }
}

/// Those that a killed git has left. No live one is here, since we hold the mirror's lock.
fn remove_stale_locks(dir: &Path) -> io::Result<()> {
    for entry in fs::read_dir(dir)? {
        let path = entry?.path();
        if path.extension().is_some_and(|extension| extension == "lock") {
            fs::remove_file(&path)?;
        } else if path.is_dir() && !path.ends_with("objects") {
            remove_stale_locks(&path)?;
        }
    }
    Ok(())
}
