//! An open git repository, whose failures name it.

use std::fmt;
use std::path::{Path, PathBuf};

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
    /// For the thread that opened it.
    pub git: gix::Repository,
    pub shared: Shared,
}

/// What other threads take their own handles from.
pub(super) struct Shared {
    pub git: gix::ThreadSafeRepository,
    path: PathBuf,
}

impl Shared {
    /// For `map_err`.
    pub(super) fn failure(&self) -> impl Fn(gix::Error) -> Error {
        |error| self.problem(explain(&error))
    }

    pub(super) fn problem(&self, reason: impl Into<String>) -> Error {
        Error::Git { repository: self.path.clone(), reason: reason.into() }
    }
}

impl Repository {
    /// `path` is a work tree's top or a git directory. Nothing above it is tried.
    pub(super) fn open(path: &Path) -> Result<Self> {
        path.metadata().map_err(Error::host(path))?;
        let git = gix::open(path).map_err(|error| Error::Git {
            repository: path.to_owned(),
            reason: format!("it cannot be opened as a git repository: {}", error.probable_cause()),
        })?;
        Ok(Self { shared: Shared { git: git.clone().into_sync(), path: path.to_owned() }, git })
    }

    /// The commit that a revision names, through any tags.
    pub(super) fn commit_named(&self, revision: &str) -> Result<gix::ObjectId> {
        let find = || self.git.rev_parse_single(revision)?.object()?.peel_to_commit();
        find().map(|commit| commit.id).map_err(|error| {
            self.shared.problem(format!("`{revision}` names no commit: {}", error.probable_cause()))
        })
    }

    /// `None` in a repository without commits.
    pub(super) fn head(&self) -> Result<Option<gix::ObjectId>> {
        let is_unborn = self.git.head().map_err(self.shared.failure())?.is_unborn();
        (!is_unborn).then(|| self.commit_named("HEAD")).transpose()
    }

    pub(super) fn tree_of(&self, commit: gix::ObjectId) -> Result<gix::ObjectId> {
        let tree = self.git.find_commit(commit).and_then(|commit| Ok(commit.tree_id()?.detach()));
        tree.map_err(self.shared.failure())
    }

    /// A commit descends from itself.
    pub(super) fn descends(&self, commit: gix::ObjectId, from: gix::ObjectId) -> Result<bool> {
        Ok(commit == from || self.git.is_ancestor(from, commit).map_err(self.shared.failure())?)
    }
}

fn explain(error: &gix::Error) -> String {
    error.iter_errors().map(ToString::to_string).collect::<Vec<_>>().join(": ")
}
