//! The object that says whose packs a store holds.

use serde::{Deserialize, Serialize};
use vfs_backends::objects::{
    Creation, ObjectError, ObjectErrorKind, ObjectKey, ObjectStore, Result,
};

use crate::storage::rows::PlaceId;

const KEY: &str = "vault.json";

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Marker {
    pub id: PlaceId,
    /// The vault is still being made. A second attempt at it may take the place again.
    #[serde(rename = "draft")]
    pub is_draft: bool,
    /// See [`Site::identities`](super::Site::identities).
    pub owners: Vec<String>,
    /// Where the owner is, for messages.
    pub name: String,
}

impl Marker {
    pub(super) fn read(store: &dyn ObjectStore) -> Result<Option<Self>> {
        let bytes = match store.get(&ObjectKey::new(KEY)?) {
            Err(error) if error.kind() == ObjectErrorKind::NotFound => return Ok(None),
            bytes => bytes?,
        };
        serde_json::from_slice(&bytes).map(Some).map_err(|cause| failure(store, &cause))
    }

    pub(super) fn create(&self, store: &dyn ObjectStore) -> Result<Creation> {
        store.create(&ObjectKey::new(KEY)?, &self.to_bytes(store)?)
    }

    pub(super) fn put(&self, store: &dyn ObjectStore) -> Result<()> {
        store.put(&ObjectKey::new(KEY)?, &self.to_bytes(store)?)
    }

    pub(super) fn delete(store: &dyn ObjectStore) -> Result<()> {
        store.delete(&ObjectKey::new(KEY)?)
    }

    pub(super) fn describe_owner(&self) -> String {
        match &*self.name {
            "" => "another vault".into(),
            name => format!("the vault at {name}"),
        }
    }

    fn to_bytes(&self, store: &dyn ObjectStore) -> Result<Vec<u8>> {
        serde_json::to_vec(self).map_err(|cause| failure(store, &cause))
    }
}

fn failure(store: &dyn ObjectStore, cause: &serde_json::Error) -> ObjectError {
    let problem = format_args!("its {KEY} is not a vault's marker: {cause}");
    ObjectError::new(ObjectErrorKind::Other, store.name(), problem)
}
