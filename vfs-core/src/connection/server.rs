//! A store on a server, which the directories of many machines name.

use std::fmt;
use std::sync::{Arc, Mutex, PoisonError};

pub(crate) use built::Draft;
use vfs_backends::{OpenOptions, StorageBackend};

use crate::{Error, Result};

pub(crate) const POSTGRES: &str = "postgres";

/// A URL as the caller gave it, which may hold a password.
#[derive(Clone)]
pub(crate) struct GivenUrl(pub String);

impl GivenUrl {
    /// The form to keep and to print.
    pub(crate) fn public(&self) -> Result<String> {
        built::without_password(&self.0).map(|(url, _)| url)
    }
}

impl fmt::Debug for GivenUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.public().as_deref().unwrap_or("(not a valid URL)"))
    }
}

/// The URLs that a handle was given. A password in one lasts as long as the handle.
#[derive(Clone, Default)]
pub(crate) struct Logins(Arc<Mutex<Vec<GivenUrl>>>);

impl Logins {
    pub(crate) fn add(&self, url: &GivenUrl) {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).push(url.clone());
    }

    pub(super) fn open(&self, url: &str, options: &OpenOptions) -> Result<Arc<dyn StorageBackend>> {
        built::open(&self.complete(url), options)
    }

    pub(crate) fn draft(&self, url: &str, options: &OpenOptions) -> Result<Draft> {
        built::draft(&self.complete(url), options)
    }

    fn complete(&self, public: &str) -> String {
        let given = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let same = given.iter().rfind(|url| url.public().is_ok_and(|url| url == public));
        same.map_or(public, |url| &url.0).to_owned()
    }
}

/// Refuses a URL that is not fit for `config.toml`.
pub(super) fn check_stored(url: &str) -> Result<()> {
    match built::without_password(url) {
        Ok((_, true)) => Err(Error::InvalidInput(
            "`url` holds a password: put that in PGPASSWORD or ~/.pgpass instead".into(),
        )),
        Ok(_) | Err(Error::NotBuilt(_)) => Ok(()),
        Err(error) => Err(error),
    }
}

/// Runs `attempt`, which must be safe to repeat, again if a lost connection has cut it short.
pub(crate) fn retrying<T>(mut attempt: impl FnMut() -> Result<T>) -> Result<T> {
    let mut retries = 0..5;
    loop {
        match attempt() {
            Err(Error::Interrupted) if retries.next().is_some() => {}
            result => return result,
        }
    }
}

#[cfg(feature = "postgres")]
mod built {
    pub(crate) use vfs_backends::PostgresDraft as Draft;
    use vfs_backends::{PostgresBackend, PostgresUrl};

    use super::*;

    fn parse(url: &str) -> Result<PostgresUrl> {
        url.parse().map_err(|error: vfs_backends::Error| Error::InvalidInput(error.to_string()))
    }

    /// Also says whether it had one.
    pub(super) fn without_password(url: &str) -> Result<(String, bool)> {
        parse(url).map(|url| (url.to_string(), url.has_password()))
    }

    pub(super) fn open(url: &str, options: &OpenOptions) -> Result<Arc<dyn StorageBackend>> {
        Ok(Arc::new(PostgresBackend::open(&parse(url)?, options)?))
    }

    pub(super) fn draft(url: &str, options: &OpenOptions) -> Result<Draft> {
        Ok(Draft::create(&parse(url)?, options)?)
    }
}

#[cfg(not(feature = "postgres"))]
mod built {
    use super::*;

    pub(crate) enum Draft {}

    impl Draft {
        pub(crate) fn backend(&self) -> Arc<dyn StorageBackend> {
            match *self {}
        }

        pub(crate) fn publish(self) -> vfs_backends::Result<()> {
            match self {}
        }
    }

    pub(super) fn without_password(_: &str) -> Result<(String, bool)> {
        Err(Error::NotBuilt(POSTGRES.into()))
    }

    pub(super) fn open(_: &str, _: &OpenOptions) -> Result<Arc<dyn StorageBackend>> {
        Err(Error::NotBuilt(POSTGRES.into()))
    }

    pub(super) fn draft(_: &str, _: &OpenOptions) -> Result<Draft> {
        Err(Error::NotBuilt(POSTGRES.into()))
    }
}
