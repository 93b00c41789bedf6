//! Stands in for a vault's keys in a build without encryption.

use super::{Config, ConnectOptions, Connection, Home, Store};
use crate::base::crypto::Seal;
use crate::{Error, Result};

#[derive(Clone)]
pub(crate) struct Keying {
    pub seal: Seal,
}

fn not_built<T>() -> Result<T> {
    Err(Error::NotBuilt("encryption".into()))
}

impl Keying {
    pub(crate) fn generate(_: &ConnectOptions, _: &str) -> Result<Self> {
        not_built()
    }

    pub(crate) fn of(_: &Store) -> Result<Option<Self>> {
        Ok(None)
    }
}

pub(super) fn unlock_ahead(_: &Home, config: &Config, _: &ConnectOptions) -> Result<()> {
    if config.is_encrypted() { not_built() } else { Ok(()) }
}

impl Store {
    pub(super) fn unlock(&mut self, _: &ConnectOptions) -> Result<()> {
        not_built()
    }

    pub(crate) fn encrypt(&mut self, _: &Keying) -> Result<()> {
        not_built()
    }
}

impl Connection {
    pub(crate) fn check_keys(&self, _: bool) -> Result<Option<&'static str>> {
        Ok(None)
    }
}
