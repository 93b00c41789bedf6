//! The bare repository that a vault keeps for each remote, and fetching into it.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::OnceLock;

use super::failure::GitFailure;
use super::program::{Running, git};
use super::route::{Route, Routes};
use crate::links::sync::transport::{
    Address, Folder, Importer, ParcelId, Pushed, READY, Reader, RefUpdate, Refs, Swap, Transport,
    remove_folder,
};
use crate::{Error, Result};

const SHA1: &str = "sha1";
const SHA256: &str = "sha256";
/// Half of what the large hosting services accept in one push.
const LARGEST_PARCEL: u64 = 1 << 30;

pub(in crate::links::sync) struct GitMirror {
    pub(super) address: Address,
    pub(super) dir: PathBuf,
    pub(super) routes: OnceLock<Routes>,
    /// The lock on the vault's mirrors.
    lock: File,
}

impl GitMirror {
    pub(in crate::links::sync) fn open(folder: &Folder, address: Address) -> Result<Self> {
        let (dir, lock) = (folder.dir.clone(), folder.lock.try_clone()?);
        let mirror = Self { address, dir, routes: OnceLock::new(), lock };
        if mirror.object_format().is_none() || remove_stale_locks(&mirror.dir).is_err() {
            mirror.reset()?;
        }
        Ok(mirror)
    }

    fn object_format(&self) -> Option<&'static str> {
        let written = fs::read(self.dir.join(READY)).ok()?;
        [SHA1, SHA256].into_iter().find(|format| format.as_bytes() == written)
    }

    fn create(&self, format: &str) -> Result<()> {
        remove_folder(&self.dir)?;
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

impl Transport for GitMirror {
    fn fetch(&self, prefixes: &[&str]) -> Result<()> {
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

    fn refs(&self, name: &str) -> Result<Refs> {
        let format = "--format=%(objectname)\t%(refname)";
        Ok(parse_refs(&self.run(self.git().args(["for-each-ref", format, name]))?))
    }

    fn remote_refs(&self, patterns: &[&str]) -> Result<Refs> {
        let listed =
            self.run(self.git().args(["ls-remote", "--", &self.address.given]).args(patterns))?;
        // `git ls-remote` also returns refs whose names merely end with a pattern.
        let is_meant = |name: &str| {
            patterns.iter().any(|pattern| name.starts_with(pattern.trim_end_matches('*')))
        };
        Ok(parse_refs(&listed).into_iter().filter(|(name, _)| is_meant(name)).collect())
    }

    fn chain(&self, tip: &ParcelId) -> Result<Vec<ParcelId>> {
        let listed =
            self.run(self.git().args(["rev-list", "--first-parent", "--reverse", &tip.0]))?;
        Ok(listed.lines().map(|line| ParcelId(line.into())).collect())
    }

    /// This also lets `git gc --auto` remove unreachable objects, if enough have built up.
    fn tidy(&self, folders: &[&str]) -> Result<()> {
        for folder in folders {
            for (name, _) in self.refs(folder)? {
                self.run(self.git().args(["update-ref", "-d", &name]))?;
            }
        }
        self.run(self.git().args(["gc", "--auto", "--quiet", "--prune=now"])).map(drop)
    }

    fn reader(&self) -> Result<Box<dyn Reader>> {
        Ok(Box::new(self.cat_file()?))
    }

    fn importer(&self) -> Result<Box<dyn Importer>> {
        Ok(Box::new(self.fast_import()?))
    }

    fn largest_parcel(&self) -> u64 {
        LARGEST_PARCEL
    }

    fn swap(&self, updates: &[RefUpdate]) -> Result<Swap<Pushed>> {
        self.push_each(updates)
    }

    fn swap_atomically(&self, updates: &[RefUpdate]) -> Result<Option<Swap<Pushed>>> {
        self.push_atomically(updates)
    }

    fn verify(&self, parcel: &ParcelId) -> Result<()> {
        let list = ["rev-list", "--quiet", "--objects", "--verify-objects", &parcel.0];
        self.run(self.git().args(list)).map(drop)
    }

    fn is_cause_of(&self, error: &Error) -> bool {
        let may_be_in_a_blob = match error {
            Error::BadRemote(_) => true,
            Error::Rewritten { .. } => false,
            Error::Transport { detail, .. } => {
                ["object", "corrupt", "inflate", "pack "].iter().any(|word| detail.contains(word))
            }
            _ => return false,
        };
        let mut fsck = self.git();
        fsck.args(["fsck", "--no-dangling", "--no-progress"]);
        // Reading every blob takes as long as a clone from a local disk.
        fsck.args((!may_be_in_a_blob).then_some("--connectivity-only"));
        matches!(self.attempt(&mut fsck), Err(GitFailure::Ended { .. }))
    }

    fn reset(&self) -> Result<()> {
        self.create(self.object_format().unwrap_or(SHA1))
    }
}

/// The output of a git that succeeded.
pub(super) struct Printed {
    pub stdout: String,
    pub stderr: String,
}

fn parse_refs(text: &str) -> Refs {
    let pairs = text.lines().filter_map(|line| line.split_once('\t'));
    pairs.map(|(oid, name)| (name.into(), ParcelId(oid.into()))).collect()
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
