//! The connection settings: the URL's parameters, then its service's, then the environment's.
//!
//! The host, port and database are never filled in here. The environment can differ from one
//! command to the next, and a saved URL must always mean the same store.

use std::time::Duration;

use super::parameters::{LOCATION, Values, fill_from_environment, variable};
use super::{PostgresUrl, service};

const DEFAULT_CONNECT_TIMEOUT: i64 = 10;

pub(super) struct Settings(Values);

impl Settings {
    pub fn of(url: &PostgresUrl) -> Result<Self, String> {
        let mut values = url.parameters.clone();
        values.extend(url.user.clone().map(|user| ("user", user)));
        values.extend(url.password.clone().map(|password| ("password", password)));
        let service = values.get("service").map(|name| service::find(name)).transpose()?;
        for (name, value) in
            service.into_iter().flatten().filter(|(name, _)| !LOCATION.contains(name))
        {
            values.entry(name).or_insert(value);
        }
        fill_from_environment(&mut values, |name| !LOCATION.contains(&name))?;
        if variable("PGREQUIRESSL").is_some_and(|value| value.starts_with('1')) {
            values.entry("sslmode").or_insert_with(|| "require".into());
        }
        Ok(Self(values))
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        self.0.get(name).map(String::as_str)
    }

    pub fn integer(&self, name: &str) -> Option<i64> {
        self.get(name)?.parse().ok()
    }

    /// Zero or less means no timeout, as in libpq.
    pub fn connect_timeout(&self) -> Duration {
        match self.integer("connect_timeout").unwrap_or(DEFAULT_CONNECT_TIMEOUT) {
            ..=0 => Duration::MAX,
            seconds => Duration::from_secs(seconds.unsigned_abs()),
        }
    }
}
