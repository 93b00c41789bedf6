//! The passphrases of an encrypted vault or remote.

use std::sync::Arc;

use crate::base::crypto::{Key, KeyId, KeySet, Secret, Unlocked};
use crate::base::model::Namespace;
use crate::open::Connection;
use crate::{Error, Result, Vault};

/// The keys of an encrypted vault or remote. Each call reads them anew, and needs the passphrase of one.
#[derive(Clone)]
pub struct Keys {
    connection: Arc<Connection>,
    #[cfg(feature = "sync")]
    remote: Option<String>,
}

impl Vault {
    /// The keys of this vault, if it is [encrypted](crate::VaultOptions::encrypt).
    pub fn keys(&self) -> Keys {
        Keys {
            connection: self.connection.clone(),
            #[cfg(feature = "sync")]
            remote: None,
        }
    }

    /// The keys of an encrypted remote, given by name or address.
    #[cfg(feature = "sync")]
    pub fn remote_keys(&self, remote: &str) -> Keys {
        Keys { remote: Some(remote.into()), ..self.keys() }
    }
}

impl Keys {
    /// The keys, the oldest first.
    pub fn list(&self) -> Result<Vec<Key>> {
        #[cfg(feature = "sync")]
        if let Some(remote) = &self.remote {
            return super::sync::list_keys(&self.connection, remote);
        }
        self.connection.list_keys()
    }

    /// Adds a key with a passphrase that no other has.
    pub fn add(&self, secret: &Secret) -> Result<KeyId> {
        self.change(|set, in_use| set.add(&in_use.master, secret))
    }

    /// Replaces the key in use with one that has this passphrase. The handle goes on with the new key.
    pub fn replace(&self, secret: &Secret) -> Result<KeyId> {
        self.change(|set, in_use| {
            set.remove(in_use.key);
            let key = set.add(&in_use.master, secret)?;
            *in_use = Unlocked::by(secret, (set.id, key), in_use.master.clone());
            Ok(key)
        })
    }

    /// Removes a key other than the one in use, so one always remains. The master key stays the same.
    pub fn remove(&self, key: KeyId) -> Result<()> {
        self.change(|set, in_use| {
            if key == in_use.key {
                let advice = "to remove it, give the passphrase of another";
                return Err(Error::InvalidInput(format!("the key {key} is in use: {advice}")));
            }
            set.has(key).then(|| set.remove(key)).ok_or_else(|| Error::unknown(Namespace::Key, key))
        })
    }

    fn change<T>(&self, edit: impl Fn(&mut KeySet, &mut Unlocked) -> Result<T>) -> Result<T> {
        #[cfg(feature = "sync")]
        if let Some(remote) = &self.remote {
            return super::sync::change_keys(&self.connection, remote, edit);
        }
        self.connection.change_keys(edit)
    }
}

impl std::fmt::Debug for Keys {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Keys").finish_non_exhaustive()
    }
}
