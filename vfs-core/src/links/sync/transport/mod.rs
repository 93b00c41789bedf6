//! What sync needs of a remote: refs that are changed by compare-and-swap, and that name *parcels* of
//! files. A git repository and an object store both provide it.

mod address;
mod folder;

use std::fmt;

pub(super) use address::Address;
pub(super) use folder::{Folder, READY, remove_folder};

use crate::base::model::GlobalId;
use crate::{Error, Result};

/// A parcel's id, in hex. In git it is a commit's.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct ParcelId(pub String);

impl fmt::Display for ParcelId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// Refs by name, in order.
pub(super) type Refs = Vec<(String, ParcelId)>;

/// A remote, and the local copy of what has been fetched from it.
pub(super) trait Transport: Send + Sync {
    /// Makes the local refs that start with these prefixes, and perhaps others, match the remote's.
    fn fetch(&self, prefixes: &[&str]) -> Result<()>;

    /// The local ref called `name`, or all those under a name that ends with a slash.
    fn refs(&self, name: &str) -> Result<Refs>;

    /// The remote's refs that match any of the patterns, which may end with `*`.
    fn remote_refs(&self, patterns: &[&str]) -> Result<Refs>;

    /// A parcel and its ancestors, the oldest first.
    fn chain(&self, tip: &ParcelId) -> Result<Vec<ParcelId>>;

    fn reader(&self) -> Result<Box<dyn Reader>>;

    fn importer(&self) -> Result<Box<dyn Importer>>;

    /// The most bytes to put in one parcel. An interrupted push loses at most that much.
    fn largest_parcel(&self) -> u64;

    /// Applies each update whose ref still has the expected value. This need not be atomic: if the swap
    /// is lost, some of the updates may have been applied.
    fn swap(&self, updates: &[RefUpdate]) -> Result<Swap<Pushed>>;

    /// Makes all of the updates or none. Returns `None` if the remote cannot promise that.
    fn swap_atomically(&self, updates: &[RefUpdate]) -> Result<Option<Swap<Pushed>>>;

    /// Fails if the local copy of a parcel is damaged. Call this before ignoring bad data from a
    /// remote, so that such damage is not mistaken for it.
    fn verify(&self, parcel: &ParcelId) -> Result<()>;

    /// Whether damage to the local copy could explain `error`, and there is some.
    fn is_cause_of(&self, error: &Error) -> bool;

    /// Drops all that was fetched.
    fn reset(&self) -> Result<()>;

    /// Frees what the local copy has under these prefixes.
    fn tidy(&self, prefixes: &[&str]) -> Result<()>;

    /// The bytes on the remote that no ref leads to. A remote that collects its own garbage has none.
    fn garbage(&self) -> Result<u64> {
        Ok(0)
    }

    /// Deletes the garbage. An upload that is under way has to start again.
    fn sweep(&self) -> Result<()> {
        Ok(())
    }

    /// Deletes what the remote has kept of the refs' earlier values. A git host does that in its own time.
    fn forget_history(&self) -> Result<()> {
        Ok(())
    }

    /// Deletes the files of a parcel that no ref has, and that none will get.
    fn discard(&self, _parcel: &ParcelId) -> Result<()> {
        Ok(())
    }
}

/// Reads the files of fetched parcels.
pub(super) trait Reader: Send + Sync {
    /// Fails with [`Error::BadRemote`] if the file is missing.
    fn read(&self, parcel: &ParcelId, path: &str) -> Result<Vec<u8>>;

    /// Whether the file is there, as far as that can be told without downloading it.
    fn has(&self, parcel: &ParcelId, path: &str) -> Result<bool>;

    /// What holds the file, together with others that can only be deleted with it. `None` if a new parcel
    /// cannot [share](Importer::share) it.
    fn container(&self, _parcel: &ParcelId, _path: &str) -> Result<Option<GlobalId>> {
        Ok(None)
    }

    /// What a message calls the parcel.
    fn describe(&self, parcel: &ParcelId) -> String;
}

/// Builds one parcel. If it is dropped early, none is made.
pub(super) trait Importer {
    fn add(&mut self, path: &str, bytes: &[u8], role: Role) -> Result<()>;

    /// Adds a file of another parcel that has a [container](Reader::container), without sending it again.
    fn share(&mut self, _parcel: &ParcelId, path: &str) -> Result<()> {
        Err(Error::Unsupported(format!("`{path}` cannot be shared")))
    }

    fn commit(self: Box<Self>, purpose: Purpose, parent: Option<&ParcelId>) -> Result<ParcelId>;
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    /// Every sync reads it, so it comes with the refs.
    Record,
    /// It is read on demand, or has to be deleted one day.
    Data,
}

/// What a parcel is for.
#[derive(Clone, Copy)]
pub(super) enum Purpose {
    /// The push with this number. It has only its own files, and none of its parent's.
    Log(u64),
    /// A log snapshot, or a part of one. It also has its parent's files.
    Snapshot,
    Lease,
    Keys,
}

/// A compare-and-swap of one ref from `old` to `new`. `None` means that the ref does not exist.
#[derive(Clone)]
pub(super) struct RefUpdate {
    pub name: String,
    pub old: Option<ParcelId>,
    pub new: Option<ParcelId>,
}

/// A change that the remote has accepted.
#[derive(Clone, Copy)]
pub(super) struct Pushed {
    /// Whether the change is known to have been fsynced on the remote.
    pub flushed: bool,
}

/// How a compare-and-swap went.
pub(super) enum Swap<T> {
    Done(T),
    /// The caller should fetch and try again, usually because another writer won the race. Holds
    /// the error to report if it gives up.
    Lost(Error),
}

impl<T> Swap<T> {
    pub(super) fn map<U>(self, done: impl FnOnce(T) -> U) -> Swap<U> {
        match self {
            Self::Done(value) => Swap::Done(done(value)),
            Self::Lost(error) => Swap::Lost(error),
        }
    }
}
