//! Setting up a remote, and giving it a name.

use super::mirror::Mirror;
use super::remote::{OpenRemote, checked_name, remotes, require_format_2};
use super::store::Place;
use super::transport::Address;
use super::wire::LOG_REF;
use super::{Remote, keys};
use crate::base::model::Namespace;
use crate::open::Connection;
use crate::{Error, Result, TransportFailure};

/// How to set up a remote.
#[derive(Debug, Default, Clone)]
pub struct RemoteOptions {
    encrypt: bool,
    existing: bool,
}

impl RemoteOptions {
    /// A new remote is not encrypted, and one that exists stays as it is.
    pub fn new() -> Self {
        Self::default()
    }

    /// Encrypts a remote that is new or empty, with the handle's
    /// [passphrase](crate::VaultOptions::secret). Refuses one that holds anything in the clear.
    #[must_use]
    pub fn encrypt(mut self, encrypt: bool) -> Self {
        self.encrypt = encrypt;
        self
    }

    /// Fails with [`TransportFailure::Absent`] if the directory or bucket holds no remote, and creates none.
    #[must_use]
    pub fn existing(mut self, existing: bool) -> Self {
        self.existing = existing;
        self
    }
}

pub(crate) fn add_remote(
    connection: &Connection,
    (name, address): (&str, &str),
    options: &RemoteOptions,
) -> Result<Remote> {
    let (name, (store, session)) = (checked_name(name)?, connection.read()?);
    let (address, known) = (Address::parse_new(address)?, remotes(&session)?);
    let is_same = |it: &&Remote| Address::of_url(&it.address).repository == address.repository;
    if known.iter().any(|it| it.name == name.as_str()) {
        return Err(Error::NameTaken { what: Namespace::Remote, name: name.into() });
    } else if let Some(Remote { name, address, .. }) = known.iter().find(is_same) {
        return Err(Error::InvalidInput(format!("{address} is already the remote `{name}`")));
    } else if options.encrypt {
        require_format_2(&session)?;
    }
    drop(session);
    let own = store.home.iter().flat_map(|home| home.own_directories(&store.config));
    if own.filter_map(|dir| dir.canonicalize().ok()).any(|dir| address.is_within(&dir)) {
        return Err(Error::InvalidInput(format!("{}: that is inside the vault", address.shown)));
    }

    let (secrets, mut secret) = (&connection.connect.secrets, None);
    if address.may_become_object_store() && Place::find(connection, &address)?.is_none() {
        if options.existing {
            return Err(address.error("no remote is there".into(), TransportFailure::Absent));
        }
        // Ask first, so that nothing is made for a passphrase that is refused.
        secret = options.encrypt.then(|| secrets.ask(&address.shown, true)).transpose()?;
        Place::create(connection, &address)?;
    }
    let mirror = Mirror::open(connection, address, false)?;
    if options.encrypt {
        keys::encrypt(&mirror, secrets, secret)?;
    }
    let open_remote = OpenRemote::adopt(connection, name, mirror)?;
    if options.encrypt && open_remote.keys.is_none() {
        return Err(super::wire::bad("it does not show the keys that it was just given"));
    }
    // This shows that a git repository is there, and may be read.
    open_remote.mirror.repairing(|| open_remote.mirror.remote_ref(LOG_REF))?;
    open_remote.save(connection, None)?;
    let (name, address) = (open_remote.name.to_string(), open_remote.mirror.address.shown.clone());
    Ok(Remote { name, address, is_encrypted: open_remote.keys.is_some() })
}
