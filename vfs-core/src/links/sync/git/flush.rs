//! Makes a push durable on the remote before success is reported.
//!
//! By default `git receive-pack` fsyncs neither loose objects nor refs. With `core.fsync=all` it
//! fsyncs those files, but still not the directories that contain them. So vfs runs it with that
//! setting, and fsyncs the rest after it has exited.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use super::GitMirror;
use super::failure::GitFailure;
use crate::base::host;
use crate::links::sync::transport::{Pushed, RefUpdate};
use crate::{Error, Result};

pub(super) const LOCAL_RECEIVER: &str =
    "--receive-pack=git -c core.fsync=all -c core.fsyncMethod=fsync receive-pack";

/// The command that receives a push over ssh. git appends the repository's path to it.
///
/// The account may have any login shell, so the script runs under `sh`. The markers have quotes in
/// the middle so that they do not match when a git host echoes a command that it refused. Plain
/// `sync` is the fallback if `sync -f` is unavailable, or if the path is not a directory as given
/// because git had to add a suffix such as `.git`.
const SSH_RECEIVER: &str = concat!(
    "--receive-pack=sh -c '",
    r#"command -v git >/dev/null || exit 127; echo "vfs-receive:" started >&2; "#,
    r#"git -c core.fsync=all -c core.fsyncMethod=fsync receive-pack "$1" || exit; "#,
    r#"if test -d "$1" && sync -f /dev/null 2>/dev/null; then sync -f "$1"; else sync; fi "#,
    r#"&& echo "vfs-receive:" flushed >&2; exit 0"#,
    "' sh",
);
const STARTED: &str = "vfs-receive: started";
const FLUSHED: &str = "vfs-receive: flushed";

/// A marker file in the mirror, which records that the ssh account accepts only git's own commands.
/// It expires after a day, since the refusal may have been a transient connection failure.
const NO_SHELL: &str = "no-shell";
const NO_SHELL_LASTS: Duration = Duration::from_secs(86_400);

/// A file in the mirror, which holds the git commit up to which a local remote's log is known to be
/// fsynced.
const FLUSHED_LOG: &str = "flushed-log";

impl GitMirror {
    /// Pushes through [`SSH_RECEIVER`], or with plain git if the account refuses that. `push`
    /// builds the command from an optional `--receive-pack` argument.
    pub(super) fn push_over_ssh(
        &self,
        push: impl Fn(Option<&str>) -> Command,
    ) -> Result<Pushed, GitFailure> {
        let no_shell = self.dir.join(NO_SHELL);
        let age = fs::metadata(&no_shell).and_then(|file| file.modified()).ok();
        let is_known =
            age.and_then(|time| time.elapsed().ok()).is_some_and(|age| age < NO_SHELL_LASTS);
        if !is_known {
            match self.attempt(&mut push(Some(SSH_RECEIVER))) {
                Ok(printed) => return Ok(Pushed { flushed: printed.stderr.contains(FLUSHED) }),
                Err(failure) if failure.stderr().contains(STARTED) => return Err(failure),
                // Hosting services and `git-shell` refuse any other command.
                Err(_) => {}
            }
        }
        self.attempt(&mut push(None))?;
        if !is_known {
            // If this fails, the next push merely tries the shell again.
            let _ = File::create(no_shell);
        }
        Ok(Pushed { flushed: false })
    }

    /// Fsyncs what a push has written to the repository at `path`.
    pub(super) fn flush_local(&self, path: &Path, updates: &[RefUpdate]) -> Result<Pushed> {
        let Some(repository) = git_directory(path) else { return Ok(Pushed { flushed: false }) };
        let log = updates.iter().find(|update| update.name.ends_with("/log"));
        let known = fs::read_to_string(self.dir.join(FLUSHED_LOG)).ok();
        if log.is_some_and(|log| log.old.as_ref().is_none_or(|old| known.as_ref() != Some(&old.0)))
        {
            // The push depends on files that this vault has not fsynced, written for example by
            // `git init`, `cp` or another pusher.
            host::sync_file_system(&repository).map_err(Error::host(&repository))?;
        }
        // Fsync the objects before the refs that point to them.
        for written in [self.object_files(updates)?, ref_files(&repository, updates)] {
            let names: BTreeSet<_> = written.iter().flat_map(|file| file.ancestors()).collect();
            for path in names.into_iter().rev().map(|name| repository.join(name)) {
                sync_if_present(&path).map_err(Error::host(&path))?;
            }
        }
        if let Some(tip) = log.and_then(|log| log.new.as_ref()) {
            // If this fails, the next push merely fsyncs more than it needs to.
            let _ = fs::write(self.dir.join(FLUSHED_LOG), &tip.0);
        }
        Ok(Pushed { flushed: true })
    }

    /// The paths, relative to a repository, where the objects of a push may be stored.
    fn object_files(&self, updates: &[RefUpdate]) -> Result<Vec<PathBuf>> {
        let mut list = self.git();
        list.args(["rev-list", "--objects", "--no-object-names", "--ignore-missing"]);
        list.args(updates.iter().filter_map(|update| Some(&update.new.as_ref()?.0))).arg("--not");
        list.args(updates.iter().filter_map(|update| Some(&update.old.as_ref()?.0)));
        let has_objects = updates.iter().any(|update| update.new.is_some());
        let listed = if has_objects { self.run(&mut list)? } else { String::new() };
        let loose = listed.lines().filter_map(|id| id.split_at_checked(2));
        let loose = loose.map(|(folder, file)| format!("objects/{folder}/{file}").into());
        Ok(loose.chain(["objects/pack".into()]).collect())
    }
}

/// The paths, relative to a repository, where these refs may be stored in either of git's ref
/// formats. All the tables of a reftable repository are included: there are few, and git 2.47
/// writes each table's footer after it has fsynced the rest.
fn ref_files(repository: &Path, updates: &[RefUpdate]) -> Vec<PathBuf> {
    let tables = fs::read_dir(repository.join("reftable")).into_iter().flatten().flatten();
    let tables = tables.map(|table| Path::new("reftable").join(table.file_name()));
    let loose = updates.iter().map(|update| update.name.as_str());
    loose.chain(["packed-refs"]).map(PathBuf::from).chain(tables).collect()
}

/// The directory that holds the objects and refs, found as `git receive-pack` finds it.
fn git_directory(path: &Path) -> Option<PathBuf> {
    let linked = |file: &Path, prefix: &str| {
        let text = fs::read_to_string(file).ok()?;
        Some(file.parent()?.join(text.strip_prefix(prefix)?.trim_end()))
    };
    ["/.git", "", ".git/.git", ".git"].into_iter().find_map(|suffix| {
        let mut name = path.components().as_path().as_os_str().to_owned();
        name.push(suffix);
        let dir = linked(Path::new(&name), "gitdir: ").unwrap_or_else(|| name.into());
        let dir = linked(&dir.join("commondir"), "").unwrap_or(dir);
        (dir.join("HEAD").exists() && dir.join("objects").is_dir()).then_some(dir)
    })
}

/// Fsyncs a file or directory if it exists. Some network file systems cannot fsync a directory and
/// do not need to, so that error is ignored.
fn sync_if_present(path: &Path) -> io::Result<()> {
    use ErrorKind::{InvalidInput, NotADirectory, NotFound, Unsupported};
    match File::open(path).and_then(|file| file.sync_all()) {
        Err(cause) if matches!(cause.kind(), NotFound | NotADirectory) => Ok(()),
        Err(cause) if matches!(cause.kind(), InvalidInput | Unsupported) && path.is_dir() => Ok(()),
        synced => synced,
    }
}
