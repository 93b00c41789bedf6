//! A remote's objects by name, with the store's errors put in a remote's terms.

use std::fs;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use serde::Deserialize;
use vfs_backends::objects::{
    Creation, ObjectError, ObjectErrorKind as Kind, ObjectKey, ObjectStore, StoreAddress,
    StoreOptions, honours_create,
};

use super::parse_hex;
use crate::base::model::GlobalId;
use crate::links::sync::transport::Address;
use crate::links::sync::wire::bad;
use crate::open::{Connection, REMOTE_MARKER as MARKER};
use crate::{Error, Result, TransportFailure};

const FORMAT: u32 = 2;
const JOURNAL: &str = "journal/";
const DATA: &str = "data/";

#[derive(Deserialize)]
struct Marker {
    format: u32,
    requires: Vec<String>,
}

pub(in crate::links::sync) struct Place {
    store: Arc<dyn ObjectStore>,
    address: Address,
    /// The bytes of the marker.
    marker: Vec<u8>,
    has_one_winner: AtomicBool,
}

impl Place {
    /// `None` if there is no remote at `address`.
    pub(in crate::links::sync) fn find(
        connection: &Connection,
        address: &Address,
    ) -> Result<Option<Self>> {
        // A copy that was made without the hidden files, as from a bucket, gets those anew.
        let is_copy = !address.is_bucket() && address.is_object_store();
        let store = match open(connection, address, is_copy) {
            Err(error) if error.kind() == Kind::NoStore && !address.is_bucket() => return Ok(None),
            store => store.map_err(|error| failure(address, &error))?,
        };
        let mut place = Self::new(store, address, Vec::new());
        place.marker = match place.store.get(&key(MARKER)?) {
            Err(error) if error.kind() == Kind::NotFound => return Ok(None),
            bytes => bytes.map_err(|error| place.explain(error))?,
        };
        let marker = serde_json::from_slice(&place.marker);
        match marker.map_err(|_| bad(format!("its {MARKER} is damaged")))? {
            Marker { format: found, .. } if found > FORMAT => {
                Err(Error::NewerRemote { found, supported: FORMAT })
            }
            Marker { requires, .. } => match requires.into_iter().next() {
                Some(feature) => Err(Error::NewerRemoteFeature { feature }),
                None => Ok(Some(place)),
            },
        }
    }

    /// Makes an empty remote, in a directory or under a prefix that holds nothing else.
    pub(in crate::links::sync) fn create(connection: &Connection, address: &Address) -> Result<()> {
        let in_use =
            || Error::InvalidInput(format!("{} is not a remote, and not empty", address.shown));
        let names = fs::read_dir(Path::new(&address.shown)).into_iter().flatten().flatten();
        let is_own = |name: &str| {
            matches!(name, "lost+found" | ".vfs-objects" | MARKER) || name.starts_with("probe-")
        };
        if !names.into_iter().all(|it| it.file_name().to_str().is_some_and(is_own)) {
            return Err(in_use());
        }
        let store = open(connection, address, true).map_err(|error| failure(address, &error))?;
        let marker = format!("{{\"format\": {FORMAT}, \"requires\": []}}\n").into_bytes();
        let place = Self::new(store, address, marker);
        let explain = |error| place.explain(error);
        let found = place.store.list("", None, 100).map_err(explain)?.objects;
        if !found.iter().all(|object| is_own(object.key.as_str())) {
            return Err(in_use());
        } else if !honours_create(&*place.store).map_err(explain)? {
            return Err(place.lets_two_win());
        }
        place.store.create(&key(MARKER)?, &place.marker).map(drop).map_err(explain)
    }

    fn new(store: Arc<dyn ObjectStore>, address: &Address, marker: Vec<u8>) -> Self {
        Self { store, address: address.clone(), marker, has_one_winner: AtomicBool::new(false) }
    }

    pub(super) fn is_distant(&self) -> bool {
        self.address.is_bucket()
    }

    /// Fails if the store overwrites where it was told to create. The remote may have been copied to
    /// another server since it was made.
    pub(super) fn require_one_winner(&self) -> Result<()> {
        if !self.has_one_winner.load(Relaxed) {
            match self.store.create(&key(MARKER)?, &self.marker) {
                Ok(Creation::Created) => return Err(self.lets_two_win()),
                Ok(_) => self.has_one_winner.store(true, Relaxed),
                Err(error) if error.kind() == Kind::Unsupported => return Err(self.lets_two_win()),
                Err(error) => return Err(self.explain(error)),
            }
        }
        Ok(())
    }

    /// The numbers and sizes of the entries after the one with this number.
    pub(super) fn list_entries(&self, after: u64) -> Result<Vec<(u64, u64)>> {
        let (mut found, mut after) = (Vec::new(), entry_key(after)?);
        loop {
            let page =
                self.store.list(JOURNAL, Some(&after), 10_000).map_err(|it| self.explain(it))?;
            for object in page.objects {
                let digits = object.key.as_str().strip_prefix(JOURNAL).filter(|it| it.len() == 20);
                found
                    .extend(digits.and_then(|it| it.parse().ok()).map(|it: u64| (it, object.size)));
                after = object.key;
            }
            if !page.more {
                return Ok(found);
            }
        }
    }

    pub(super) fn read_entry(&self, number: u64) -> Result<Vec<u8>> {
        self.store.get(&entry_key(number)?).map_err(|error| self.explain(error))
    }

    pub(super) fn ends_with(&self, number: u64, size: u64, end: &[u8]) -> Result<bool> {
        Ok(self.read_range(&entry_key(number)?, size - end.len() as u64..size)? == end)
    }

    /// Returns whether these bytes are now the entry.
    pub(super) fn create_entry(&self, number: u64, bytes: &[u8]) -> Result<bool> {
        self.require_one_winner()?;
        let key = entry_key(number)?;
        let is_refusal = |error: &ObjectError| matches!(error.kind(), Kind::Denied | Kind::Full);
        match self.store.create(&key, bytes) {
            Ok(outcome) => Ok(outcome != Creation::Taken),
            // Only a second try can tell whether the first took effect.
            Err(first) => match self.store.create(&key, bytes) {
                Ok(outcome) => Ok(outcome != Creation::Taken),
                Err(second) if is_refusal(&first) && is_refusal(&second) => {
                    Err(self.explain(first))
                }
                Err(_) => Err(Error::OutcomeUnknown(Box::new(self.explain(first)))),
            },
        }
    }

    pub(super) fn overwrite_entry(&self, number: u64, bytes: &[u8]) -> Result<()> {
        self.store.put(&entry_key(number)?, bytes).map_err(|error| self.explain(error))
    }

    pub(super) fn list_data(&self) -> Result<Vec<(GlobalId, u64)>> {
        let listed = self.store.list_all(DATA).map_err(|error| self.explain(error))?.into_iter();
        Ok(listed
            .filter_map(|it| Some((parse_hex(it.key.as_str().strip_prefix(DATA)?)?, it.size)))
            .collect())
    }

    pub(super) fn read_data(&self, object: GlobalId, range: Range<u64>) -> Result<Vec<u8>> {
        self.read_range(&data_key(object)?, range)
    }

    pub(super) fn read_all_data(&self, object: GlobalId) -> Result<Vec<u8>> {
        self.store.get(&data_key(object)?).map_err(|error| self.explain(error))
    }

    pub(super) fn write_data(&self, object: GlobalId, bytes: &[u8]) -> Result<()> {
        self.store.put(&data_key(object)?, bytes).map_err(|error| self.explain(error))
    }

    pub(super) fn delete_data(&self, object: GlobalId) -> Result<()> {
        self.store.delete(&data_key(object)?).map_err(|error| self.explain(error))
    }

    pub(super) fn discard_unfinished(&self) -> Result<()> {
        self.store.discard_unfinished().map_err(|error| self.explain(error))
    }

    pub(super) fn failure(&self, detail: &str) -> Error {
        transport(&self.address, detail)
    }

    fn read_range(&self, key: &ObjectKey, range: Range<u64>) -> Result<Vec<u8>> {
        let bytes =
            self.store.get_range(key, range.clone()).map_err(|error| self.explain(error))?;
        let is_whole = bytes.len() as u64 == range.end - range.start;
        is_whole.then_some(bytes).ok_or_else(|| self.failure("a read returned too few bytes"))
    }

    fn lets_two_win(&self) -> Error {
        let problem = "does not honour conditional writes, so one push could overwrite another";
        Error::Unsupported(format!("the server of {} {problem}", self.address.shown))
    }

    fn explain(&self, error: ObjectError) -> Error {
        match error.kind() {
            Kind::NotFound | Kind::TooShort => bad(detail(&self.address, &error)),
            _ => failure(&self.address, &error),
        }
    }
}

pub(super) fn absent(address: &Address) -> Error {
    let (remote, detail) = (address.shown.clone(), "there is no remote there".into());
    Error::Transport { remote, detail, kind: TransportFailure::Absent }
}

fn open(
    connection: &Connection,
    address: &Address,
    create: bool,
) -> Result<Arc<dyn ObjectStore>, ObjectError> {
    let options = StoreOptions::new().create(create);
    match &connection.connect.opener {
        Some(opener) => opener(&address.shown, &options),
        None => address.shown.parse::<StoreAddress>()?.open(&options),
    }
}

fn detail(address: &Address, error: &ObjectError) -> String {
    let message = error.to_string();
    message.strip_prefix(&format!("{}: ", address.shown)).map_or(message.clone(), Into::into)
}

fn failure(address: &Address, error: &ObjectError) -> Error {
    transport(address, &detail(address, error))
}

fn transport(address: &Address, detail: &str) -> Error {
    let (remote, detail) = (address.shown.clone(), detail.into());
    Error::Transport { remote, detail, kind: TransportFailure::ObjectStore }
}

fn key(text: &str) -> Result<ObjectKey> {
    Ok(ObjectKey::new(text)?)
}

fn entry_key(number: u64) -> Result<ObjectKey> {
    key(&format!("{JOURNAL}{number:020}"))
}

fn data_key(object: GlobalId) -> Result<ObjectKey> {
    key(&format!("{DATA}{object}"))
}
