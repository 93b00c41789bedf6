//! An open git repository. Every error from it includes the repository's path.

use std::cell::OnceCell;
use std::fmt;
use std::path::{Path, PathBuf};

use super::program::{Program, run};
use crate::{Error, Result};

/// Names a git commit or tree. It prints in hex, as git does.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ObjectId(pub(super) gix::ObjectId);

impl ObjectId {
    /// The 20 bytes of a SHA-1, or the 32 of a SHA-256.
    pub fn as_bytes(&self) -> &[u8] {
        self.0.as_slice()
    }
}

impl fmt::Display for ObjectId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.0, f)
    }
}

impl fmt::Debug for ObjectId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "ObjectId({self})")
    }
}

pub(super) struct Repository {
    /// The handle for the thread that opened the repository.
    pub git: gix::Repository,
    pub shared: Shared,
    program: OnceCell<Result<Program, String>>,
    /// The promisor remotes: the git remotes from which a partial clone fetches missing objects.
    promisors: Vec<String>,
}

/// The thread-safe part of a repository, from which each worker makes its own handle.
pub(super) struct Shared {
    pub git: gix::ThreadSafeRepository,
    path: PathBuf,
}

impl Shared {
    /// Returns a function for `map_err` that turns a `gix` error into [`Error::Git`].
    pub(super) fn failure(&self) -> impl Fn(gix::Error) -> Error {
        |error| self.problem(explain(&error))
    }

    pub(super) fn problem(&self, reason: impl Into<String>) -> Error {
        Error::Git { repository: self.path.clone(), reason: reason.into() }
    }
}

impl Repository {
    /// Opens `path`, which must be the top of a work tree or a git directory. Its parents are not
    /// searched.
    pub(super) fn open(path: &Path) -> Result<Self> {
        path.metadata().map_err(Error::host(path))?;
        let git = gix::open(path).map_err(|error| Error::Git {
            repository: path.to_owned(),
            reason: format!("it cannot be opened as a git repository: {}", error.probable_cause()),
        })?;
        let shared = Shared { git: git.clone().into_sync(), path: path.to_owned() };
        Ok(Self { shared, program: OnceCell::new(), promisors: promisors(&git), git })
    }

    /// The `git` program, or why it cannot be used here.
    pub(super) fn program(&self) -> Result<&Program, String> {
        self.program.get_or_init(|| Program::find(&self.git)).as_ref().map_err(String::clone)
    }

    /// In a partial clone, fetches those of these objects that it lacks, in one request.
    pub(super) fn fetch_missing(&self, ids: impl IntoIterator<Item = gix::ObjectId>) -> Result<()> {
        if self.promisors.is_empty() {
            return Ok(());
        }
        let missing = ids.into_iter().filter(|id| !self.git.has_object(id));
        let wanted: String = missing.map(|id| format!("{id}\n")).collect();
        let fetch = |remote: &String| {
            let mut git = self.program()?.command();
            git.args(["-c", "fetch.negotiationAlgorithm=noop", "fetch", "--quiet", "--no-tags"]);
            git.args(["--no-write-fetch-head", "--recurse-submodules=no", "--filter=blob:none"]);
            run(git.args(["--stdin", "--", remote]), wanted.as_bytes())
        };
        let mut failure = None;
        for remote in self.promisors.iter().filter(|_| !wanted.is_empty()) {
            match fetch(remote) {
                Ok(_) => return Ok(()),
                Err(reason) => failure = Some(reason),
            }
        }
        failure.map_or(Ok(()), |reason| {
            let problem = "it is a partial clone, and the objects that it lacks cannot be fetched";
            Err(self.shared.problem(format!("{problem}: {reason}")))
        })
    }

    /// Reads a whole blob into memory, such as a `.gitignore`. Returns `None` if it is over
    /// `max_len`.
    pub(super) fn small_blob(&self, id: gix::ObjectId, max_len: u64) -> Result<Option<Vec<u8>>> {
        self.fetch_missing([id])?;
        if self.git.find_header(id).map_err(self.shared.failure())?.size() > max_len {
            return Ok(None);
        }
        Ok(Some(self.git.find_blob(id).map_err(self.shared.failure())?.take_data()))
    }

    pub(super) fn tree_of(&self, commit: gix::ObjectId) -> Result<gix::ObjectId> {
        let tree = self.git.find_commit(commit).and_then(|commit| Ok(commit.tree_id()?.detach()));
        tree.map_err(self.shared.failure())
    }

    /// Whether `commit` is `from` or a descendant of it.
    pub(super) fn descends(&self, commit: gix::ObjectId, from: gix::ObjectId) -> Result<bool> {
        Ok(commit == from || self.git.is_ancestor(from, commit).map_err(self.shared.failure())?)
    }
}

fn promisors(git: &gix::Repository) -> Vec<String> {
    let config = git.config_snapshot();
    let is_promisor =
        |name: &String| config.boolean(&*format!("remote.{name}.promisor")) == Some(true);
    let marked = git.remote_names().into_iter().map(|name| name.to_string()).filter(is_promisor);
    marked.chain(config.string("extensions.partialClone").map(|name| name.to_string())).collect()
}

fn explain(error: &gix::Error) -> String {
    error.iter_errors().map(ToString::to_string).collect::<Vec<_>>().join(": ")
}
