//! Passphrases, the master key that they unlock, and sealing with it. `docs/encryption.md` has the
//! threat model, and `docs/encryption-format.md` the formats.

#[cfg_attr(not(feature = "encryption"), path = "no_cipher.rs")]
mod cipher;
#[cfg(feature = "encryption")]
mod key_set;
#[cfg(feature = "encryption")]
mod master;
mod padding;
mod seal;
#[cfg(feature = "encryption")]
mod secret;
mod spool;

#[cfg(feature = "encryption")]
pub(crate) use cipher::Cipher;
#[cfg(feature = "encryption")]
pub use key_set::{Key, KeyId};
#[cfg(feature = "encryption")]
pub(crate) use key_set::{KeySet, Unlocked};
#[cfg(feature = "sync")]
pub(crate) use master::MasterKey;
#[cfg(feature = "encryption")]
pub(crate) use padding::{Padding, TAG_LEN};
pub(crate) use seal::Seal;
#[cfg(feature = "encryption")]
pub(crate) use secret::Secrets;
#[cfg(feature = "encryption")]
pub use secret::{Secret, SecretRequest};
pub use spool::Spool;
