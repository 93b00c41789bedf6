//! The bare repository that a vault keeps for each remote, and fetching into it.

use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use super::failure::GitFailure;
use super::program::{Running, git};
use super::route::{Route, Routes};
use super::{Address, Oid};
use crate::base::host;
use crate::base::model::ContentHash;
use crate::open::Store;
use crate::{Error, Result};

/// A marker file that is written after `git init` has finished. It contains the repository's object
/// format.
const READY: &str = "ready";
/// In a vault that has had a purge, a file that says how much of the log has nothing of what was
/// purged: the number of rows in `purged`, and then the number of pushes.
const CLEAN: &str = "clean";
const SHA1: &str = "sha1";
const SHA256: &str = "sha256";

/// The local copy of one remote. It is only a cache. A single lock covers all of a vault's mirrors,
/// so one process uses them at a time.
pub(in crate::links::sync) struct Mirror {
    pub address: Address,
    pub(super) dir: PathBuf,
    pub(super) routes: OnceLock<Routes>,
    /// Whether it may hold what the vault has purged, and so is deleted when this is dropped.
    is_transient: AtomicBool,
    lock: File,
    _scratch: Option<tempfile::TempDir>,
}

impl Mirror {
    pub(in crate::links::sync) fn open(store: &Store, address: Address) -> Result<Self> {
        let (mirrors_dir, scratch) = match &store.home {
            Some(home) => (home.mirrors_dir(), None),
            None => tempfile::tempdir().map(|dir| (dir.path().to_owned(), Some(dir)))?,
        };
        let lock = lock(&mirrors_dir, store.lock_timeout)?;
        let dir = dir_of(&mirrors_dir, &address);
        let (routes, is_transient) = Default::default();
        let mirror = Self { address, dir, routes, is_transient, lock, _scratch: scratch };
        if mirror.object_format().is_none() || remove_stale_locks(&mirror.dir).is_err() {
            mirror.reset()?;
        }
        Ok(mirror)
    }

    /// Deletes the mirror of an address. Returns the lock on the mirrors, which keeps other syncs
    /// out until it is dropped.
    pub(in crate::links::sync) fn discard(
        store: &Store,
        address: &Address,
    ) -> Result<Option<File>> {
        let Some(mirrors_dir) = store.home.as_ref().map(|home| home.mirrors_dir()) else {
            return Ok(None);
        };
        let lock = lock(&mirrors_dir, store.lock_timeout)?;
        remove(&dir_of(&mirrors_dir, address)).map(|()| Some(lock))
    }

    /// Deletes every mirror, once no other sync is running.
    pub(in crate::links::sync) fn discard_all(store: &Store) -> Result<()> {
        let mirrors_dir = store.home.as_ref().map(|home| home.mirrors_dir());
        let Some(mirrors_dir) = mirrors_dir.filter(|dir| dir.exists()) else { return Ok(()) };
        let _lock = lock(&mirrors_dir, store.lock_timeout)?;
        for entry in fs::read_dir(&mirrors_dir).map_err(Error::own_file(&mirrors_dir))? {
            let entry = entry.map_err(Error::own_file(&mirrors_dir))?;
            if entry.file_name() != "lock" {
                remove(&entry.path())?;
            }
        }
        host::sync_directory(&mirrors_dir).map_err(Error::own_file(&mirrors_dir))
    }

    /// How many pushes are known to have nothing of the vault's `purged` entries.
    pub(in crate::links::sync) fn clean_pushes(&self, purged: u64) -> Option<usize> {
        let text = fs::read_to_string(self.dir.join(CLEAN)).ok()?;
        text.strip_prefix(&format!("{purged} "))?.parse().ok()
    }

    /// Keeps the mirror, since its log has nothing of the vault's `purged` entries.
    pub(in crate::links::sync) fn mark_clean(&self, purged: u64, pushes: usize) {
        // If this fails, the next sync only reads the commits again.
        let _ = fs::write(self.dir.join(CLEAN), format!("{purged} {pushes}"));
        self.is_transient.store(false, Ordering::Relaxed);
    }

    /// Has the mirror deleted at the end of this operation, unless it is marked clean first.
    pub(in crate::links::sync) fn mark_transient(&self) {
        let _ = fs::remove_file(self.dir.join(CLEAN));
        self.is_transient.store(true, Ordering::Relaxed);
    }

    /// Drops all that was fetched.
    pub(in crate::links::sync) fn reset(&self) -> Result<()> {
        self.create(self.object_format().unwrap_or(SHA1))
    }

    fn object_format(&self) -> Option<&'static str> {
        let written = fs::read(self.dir.join(READY)).ok()?;
        [SHA1, SHA256].into_iter().find(|format| format.as_bytes() == written)
    }

    fn create(&self, format: &str) -> Result<()> {
        remove(&self.dir)?;
        let mut init = self.git();
        init.args(["init", "--bare", "--quiet", "--template="]);
        // Every version of git can read the `files` ref format, and a vault may be used with
        // several versions.
        init.arg(format!("--object-format={format}")).env("GIT_DEFAULT_REF_FORMAT", "files");
        self.run(&mut init)?;
        let finish = || {
            // `git init` does not fsync what it writes.
            for name in ["HEAD", "config"] {
                File::open(self.dir.join(name))?.sync_all()?;
            }
            let mut ready = File::create(self.dir.join(READY))?;
            ready.write_all(format.as_bytes()).and_then(|()| ready.sync_all())
        };
        finish().map_err(Error::own_file(&self.dir))
    }

    /// If `failure` says that the remote uses the other object format (SHA-1 or SHA-256), recreates
    /// the mirror in that format. Returns whether it did.
    pub(super) fn switch_object_format(&self, failure: &GitFailure) -> Result<bool> {
        if !failure.is_other_object_format() {
            return Ok(false);
        }
        // Ask git instead of reading the `READY` file: git treats a mirror that has lost its
        // `config` as SHA-1.
        let current = self.run(self.git().args(["rev-parse", "--show-object-format"]))?;
        self.create(if current.trim() == SHA1 { SHA256 } else { SHA1 }).map(|()| true)
    }

    /// Removes a mirror that holds nothing, so that a mistyped address leaves nothing behind.
    pub(super) fn remove_if_empty(&self) -> Result<()> {
        let is_empty = self.refs("refs/").is_ok_and(|refs| refs.is_empty());
        if is_empty { remove(&self.dir) } else { Ok(()) }
    }

    /// Updates the mirror's refs that start with these prefixes to match the remote's, including
    /// deletions.
    pub(in crate::links::sync) fn fetch(&self, prefixes: &[&str]) -> Result<()> {
        let _span = tracing::debug_span!(target: "vfs::sync", "fetch").entered();
        let is_local = matches!(self.routes()?.fetch, Route::Local(_));
        let fetch = || {
            let mut command = self.git();
            command.args(["-c", "gc.auto=0", "fetch", "--prune", "--no-tags", "--quiet"]);
            command.args(["--no-write-fetch-head", "--no-recurse-submodules"]);
            if is_local {
                // Looking for deltas between compressed packs would take most of the time.
                command.arg("--upload-pack=git -c pack.window=0 -c pack.compression=0 upload-pack");
            }
            command.args(["--", &self.address.given]);
            self.attempt(
                command.args(prefixes.iter().map(|prefix| format!("+{prefix}*:{prefix}*"))),
            )
        };
        let fetched = match fetch() {
            Err(failure) if self.switch_object_format(&failure)? => fetch(),
            fetched => fetched,
        };
        fetched.map(drop).map_err(|failure| self.address.git_failure(&failure))
    }

    /// Lists the mirror's ref called `name`, or all its refs under that prefix.
    pub(in crate::links::sync) fn refs(&self, name: &str) -> Result<Vec<(String, Oid)>> {
        let format = "--format=%(objectname)\t%(refname)";
        Ok(parse_refs(&self.run(self.git().args(["for-each-ref", format, name]))?))
    }

    /// The remote's refs that match any of the patterns, without fetching them.
    pub(in crate::links::sync) fn remote_refs(
        &self,
        patterns: &[&str],
    ) -> Result<Vec<(String, Oid)>> {
        let listed =
            self.run(self.git().args(["ls-remote", "--", &self.address.given]).args(patterns))?;
        // `git ls-remote` also returns refs whose names merely end with a pattern.
        let is_meant = |name: &str| {
            patterns.iter().any(|pattern| name.starts_with(pattern.trim_end_matches('*')))
        };
        Ok(parse_refs(&listed).into_iter().filter(|(name, _)| is_meant(name)).collect())
    }

    /// Where one ref is on the remote.
    pub(in crate::links::sync) fn remote_ref(&self, name: &str) -> Result<Option<Oid>> {
        Ok(self
            .remote_refs(&[name])?
            .into_iter()
            .find(|(found, _)| found == name)
            .map(|(_, oid)| oid))
    }

    /// A commit and its first parents, the oldest first.
    pub(in crate::links::sync) fn first_parent_chain(&self, tip: &Oid) -> Result<Vec<Oid>> {
        let listed =
            self.run(self.git().args(["rev-list", "--first-parent", "--reverse", &tip.0]))?;
        Ok(listed.lines().map(|line| Oid(line.into())).collect())
    }

    /// Deletes the mirror's refs under these prefixes, and then lets `git gc --auto` remove
    /// unreachable objects if enough have built up.
    pub(in crate::links::sync) fn tidy(&self, folders: &[&str]) -> Result<()> {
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
        Running::start(command, self.scratch())
            .map_err(|failure| self.address.git_failure(&failure))
    }

    fn scratch(&self) -> &Path {
        self.dir.parent().unwrap_or(&self.dir)
    }

    /// Runs git to its end, and returns its standard output.
    pub(super) fn run(&self, command: &mut Command) -> Result<String> {
        let printed =
            self.attempt(command).map_err(|failure| self.address.git_failure(&failure))?;
        Ok(printed.stdout)
    }

    /// Like `run`, but leaves a failure for the caller to inspect.
    pub(super) fn attempt(&self, command: &mut Command) -> Result<Printed, GitFailure> {
        // Pass the locked file as git's standard input. git then shares the `flock`, which stays
        // held if git outlives this process.
        let lock = self.lock.try_clone().map_err(|cause| GitFailure::NotRun(cause.to_string()))?;
        let mut git = Running::start(command.stdin(lock), self.scratch())?;
        let stdout = String::from_utf8_lossy(&git.finish()?).into_owned();
        Ok(Printed { stdout, stderr: git.stderr() })
    }
}

impl Drop for Mirror {
    fn drop(&mut self) {
        if *self.is_transient.get_mut() {
            // What cannot be removed now goes after the next sync.
            let _ = remove(&self.dir);
        }
    }
}

/// The output of a git that succeeded.
pub(super) struct Printed {
    pub stdout: String,
    pub stderr: String,
}

fn dir_of(mirrors_dir: &Path, address: &Address) -> PathBuf {
    mirrors_dir.join(&ContentHash::of(address.repository.as_bytes()).to_string()[..24])
}

fn remove(dir: &Path) -> Result<()> {
    // Delete the marker first, so that a partly deleted mirror is never taken for a complete one.
    let _ = fs::remove_file(dir.join(READY));
    // Damage may have left a file in the directory's place.
    let _ = fs::remove_file(dir);
    host::remove_tree(dir)
}

fn parse_refs(text: &str) -> Vec<(String, Oid)> {
    let pairs = text.lines().filter_map(|line| line.split_once('\t'));
    pairs.map(|(oid, name)| (name.into(), Oid(oid.into()))).collect()
}

fn lock(dir: &Path, timeout: Duration) -> Result<File> {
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
            Err(TryLockError::WouldBlock) if started.elapsed() > timeout => {
                return Err(Error::Busy { holder: Some("another push, pull or lock".into()) });
            }
            Err(TryLockError::WouldBlock) => thread::sleep(Duration::from_millis(10)),
        }
    }
}

/// Deletes the `.lock` files that a killed git left behind. No git can be running here, since we
/// hold the lock on the mirrors.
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
