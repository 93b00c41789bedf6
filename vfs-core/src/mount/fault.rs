//! Why a request was not carried out.

use rustix::io::Errno;

use crate::Error;

pub(super) type Attempt<T> = Result<T, Fault>;

/// A request makes all its checks and reads before it changes anything, so it can be run again.
#[derive(Debug)]
pub(super) enum Fault {
    Refused(Errno),
    Failed(Error),
    /// Run it again with a view of the vault. Taking one may change the tree, so it cannot be done
    /// half way through a request.
    NeedsView,
    /// Run it again after a commit: it would replace content that is to be a version of its own.
    NeedsCommit,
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

pub(super) fn errno_of(error: &Error) -> Errno {
    match error {
        Error::DiskFull | Error::NeedsSpace { .. } => Errno::NOSPC,
        Error::ReadOnly => Errno::ROFS,
        _ => Errno::IO,
    }
}

/// A commit that failed, for each of those who waited for it.
#[derive(Clone)]
pub(super) struct Trouble {
    pub errno: Errno,
    pub message: String,
    /// It only did not get its turn.
    pub is_busy: bool,
}

impl From<&Error> for Trouble {
    fn from(error: &Error) -> Self {
        let is_busy = matches!(error, Error::Busy { .. } | Error::Migrated);
        Self { errno: errno_of(error), message: error.to_string(), is_busy }
    }
}
