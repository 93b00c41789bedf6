//! Why a request was not carried out.

use rustix::io::Errno;

use crate::Error;

pub(super) type Attempt<T> = Result<T, Fault>;

/// Why a request stopped. A request does all its checks and reads before it changes anything, so it
/// is safe to run again.
#[derive(Debug)]
pub(super) enum Fault {
    Refused(Errno),
    Failed(Error),
    /// Run the request again with a view of the vault. Taking a view may change the tree, so that
    /// cannot happen in the middle of a request.
    NeedsView,
    /// Run the request again after a commit. It would overwrite closed content that should become a
    /// version of its own.
    NeedsCommit,
}

impl Fault {
    pub(super) fn errno(self) -> Errno {
        match self {
            Self::Refused(errno) => errno,
            Self::Failed(error) => errno_of(&error),
            Self::NeedsView | Self::NeedsCommit => Errno::IO,
        }
    }
}

impl From<Errno> for Fault {
    fn from(errno: Errno) -> Self {
        Self::Refused(errno)
    }
}

impl From<Error> for Fault {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

fn errno_of(error: &Error) -> Errno {
    match error {
        Error::DiskFull | Error::NeedsSpace { .. } => Errno::NOSPC,
        Error::ReadOnly => Errno::ROFS,
        _ => Errno::IO,
    }
}

/// Why a commit failed, in a form that can be cloned for each waiter.
#[derive(Clone)]
pub(super) struct CommitFailure {
    pub errno: Errno,
    pub message: String,
    /// Whether the commit only has to be retried, because the writer lock was busy or the vault was
    /// migrated.
    pub is_busy: bool,
}

#[cfg(feature = "run")]
impl CommitFailure {
    pub(super) fn into_error(self) -> Error {
        Error::Io(std::io::Error::new(self.errno.kind(), self.message))
    }
}

impl From<&Error> for CommitFailure {
    fn from(error: &Error) -> Self {
        let is_busy = matches!(error, Error::Busy { .. } | Error::Migrated);
        Self { errno: errno_of(error), message: error.to_string(), is_busy }
    }
}
