//! Shared vaults, whose store is on a PostgreSQL server. Each machine has its own directory, whose
//! config has the URL.

use std::fmt;
use std::sync::{Arc, Mutex, PoisonError};

pub(crate) use built::Draft;
use vfs_backends::{OpenOptions, StorageBackend};

use crate::{Error, Result};

pub(crate) const POSTGRES: &str = "postgres";

/// URL parameters that `config.toml` keeps in a separate key. The first release refuses a `url`
/// that has one of them, but ignores a key that it does not know. Without them it still reaches the
/// same database, just as securely.
const OPTIONAL_PARAMETERS: [&str; 14] = [
    "application_name",
    "fallback_application_name",
    "gssencmode",
    "keepalives",
    "keepalives_count",
    "keepalives_idle",
    "keepalives_interval",
    "options",
    "service",
    "ssl_max_protocol_version",
    "sslnegotiation",
    "sslsni",
    "target_session_attrs",
    "tcp_user_timeout",
];
const OPTIONAL_KEY: &str = "url_parameters";

/// A URL as the caller gave it, which may hold a password.
#[derive(Clone)]
pub(crate) struct GivenUrl(pub String);

impl GivenUrl {
    /// The URL without its password, to store and to print. It includes the parts that came from
    /// the environment.
    pub(crate) fn public(&self) -> Result<String> {
        built::resolve(&self.0)
    }
}

impl fmt::Debug for GivenUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.public().as_deref().unwrap_or("(not a valid URL)"))
    }
}

/// The URLs that a handle was given. Their passwords are kept in memory for as long as the handle
/// lives.
#[derive(Clone, Default)]
pub(crate) struct Logins(Arc<Mutex<Vec<GivenUrl>>>);

impl Logins {
    pub(crate) fn add(&self, url: &GivenUrl) {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).push(url.clone());
    }

    pub(super) fn open(&self, url: &str, options: &OpenOptions) -> Result<Arc<dyn StorageBackend>> {
        built::open(url, &self.given(), options)
    }

    pub(crate) fn draft(&self, url: &str, options: &OpenOptions) -> Result<Draft> {
        built::draft(url, &self.given(), options)
    }

    /// What tells the schema at `url` from a copy of it, however the URL is spelt.
    pub(super) fn identify(&self, url: &str) -> Result<String> {
        built::identify(url, &self.given())
    }

    fn given(&self) -> Vec<GivenUrl> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }
}

/// Refuses a URL that is malformed or holds a password, and so must not be in `config.toml`.
pub(super) fn check_stored(url: &str) -> Result<()> {
    match built::has_password(url) {
        Ok(true) => Err(Error::InvalidInput(
            "`url` holds a password: put that in PGPASSWORD or ~/.pgpass instead".into(),
        )),
        Ok(false) | Err(Error::NotBuilt(_)) => Ok(()),
        Err(error) => Err(error),
    }
}

/// Moves each of [`OPTIONAL_PARAMETERS`] from a URL to a key of its own in `config.toml`.
pub(super) fn split_for_config(url: &mut String, keys: &mut toml::Table) {
    let Some((place, query)) = url.split_once('?') else { return };
    let (optional, kept): (Vec<_>, Vec<_>) =
        query.split('&').partition(|pair| OPTIONAL_PARAMETERS.contains(&name_of(pair)));
    if !optional.is_empty() {
        keys.insert(OPTIONAL_KEY.into(), optional.join("&").into());
        *url = if kept.is_empty() { place.into() } else { format!("{place}?{}", kept.join("&")) };
    }
}

/// The inverse of [`split_for_config`].
pub(super) fn join_from_config(url: Option<&mut String>, keys: &mut toml::Table) {
    let (Some(toml::Value::String(optional)), Some(url)) = (keys.remove(OPTIONAL_KEY), url) else {
        return;
    };
    let (place, query) = url.split_once('?').unwrap_or((url, ""));
    let mut pairs: Vec<_> = query.split('&').chain(optional.split('&')).collect();
    pairs.retain(|pair| !pair.is_empty());
    pairs.sort_by_key(|pair| name_of(pair));
    *url = format!("{place}?{}", pairs.join("&"));
}

fn name_of(pair: &str) -> &str {
    pair.split_once('=').map_or(pair, |(name, _)| name)
}

/// Runs `attempt`, and retries up to five times if a lost connection interrupts it. `attempt` must
/// be idempotent.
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

    fn invalid(error: vfs_backends::Error) -> Error {
        Error::InvalidInput(error.to_string())
    }

    pub(super) fn resolve(given: &str) -> Result<String> {
        PostgresUrl::resolve(given).map(|url| url.to_string()).map_err(invalid)
    }

    pub(super) fn has_password(stored: &str) -> Result<bool> {
        Ok(stored.parse::<PostgresUrl>().map_err(invalid)?.has_password())
    }

    pub(super) fn open(
        stored: &str,
        given: &[GivenUrl],
        options: &OpenOptions,
    ) -> Result<Arc<dyn StorageBackend>> {
        Ok(Arc::new(PostgresBackend::open(&with_password(stored, given)?, options)?))
    }

    pub(super) fn draft(stored: &str, given: &[GivenUrl], options: &OpenOptions) -> Result<Draft> {
        Ok(Draft::create(&with_password(stored, given)?, options)?)
    }

    pub(super) fn identify(stored: &str, given: &[GivenUrl]) -> Result<String> {
        Ok(PostgresBackend::identify(&with_password(stored, given)?, &OpenOptions::new())?)
    }

    /// Finds the password for the stored URL. Returns the latest of `given` that matches it, either
    /// as written or as completed from the environment. If none matches, returns the stored URL.
    fn with_password(stored: &str, given: &[GivenUrl]) -> Result<PostgresUrl> {
        let readings = given.iter().flat_map(|url| [url.0.parse(), PostgresUrl::resolve(&url.0)]);
        let same = readings.flatten().rfind(|url| url.to_string() == stored);
        same.map_or_else(|| stored.parse().map_err(invalid), Ok)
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

    pub(super) fn resolve(_: &str) -> Result<String> {
        Err(Error::NotBuilt(POSTGRES.into()))
    }

    pub(super) fn has_password(_: &str) -> Result<bool> {
        Err(Error::NotBuilt(POSTGRES.into()))
    }

    pub(super) fn open(
        _: &str,
        _: &[GivenUrl],
        _: &OpenOptions,
    ) -> Result<Arc<dyn StorageBackend>> {
        Err(Error::NotBuilt(POSTGRES.into()))
    }

    pub(super) fn identify(_: &str, _: &[GivenUrl]) -> Result<String> {
        Err(Error::NotBuilt(POSTGRES.into()))
    }

    pub(super) fn draft(_: &str, _: &[GivenUrl], _: &OpenOptions) -> Result<Draft> {
        Err(Error::NotBuilt(POSTGRES.into()))
    }
}
