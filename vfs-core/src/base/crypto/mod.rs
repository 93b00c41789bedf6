//! Passphrases, the master key that they unlock, and sealing with it. `docs/encryption.md` has the
//! formats and the threat model.

mod key_set;
mod master;
mod secret;

pub use key_set::{Key, KeyId};
pub(crate) use key_set::{KeySet, Unlocked};
pub(crate) use master::MasterKey;
pub(crate) use secret::Secrets;
pub use secret::{Secret, SecretRequest};

use crate::{Error, Result};

fn fill_randomly(bytes: &mut [u8]) -> Result<()> {
    getrandom::fill(bytes).map_err(|error| Error::Engine(error.to_string().into()))
}

fn random<const N: usize>() -> Result<[u8; N]> {
    let mut bytes = [0; N];
    fill_randomly(&mut bytes).map(|()| bytes)
}
