//! A vault's packs, in a directory or a bucket: who owns that place, and how packs get there and back.

mod disk_cache;
mod marker;
mod reader;
mod site;
mod spans;
mod unfinished;
mod upload;
mod witness;

use std::ops::Range;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use vfs_backends::objects::{Creation, ObjectError, ObjectErrorKind, ObjectKey, ObjectStore};

use marker::Marker;
pub(super) use reader::PackReader;
pub(crate) use site::{Opener, Site};
pub(crate) use upload::Upload;
pub(super) use witness::count_write;

use crate::base::model::GlobalId;
use crate::base::parallel::{fan_in, lock};
use crate::storage::content::{PackId, PackSizes};
use crate::storage::rows::{Place, PlaceId};
use crate::{Error, Result};

const PACKS: &str = "packs/";

/// The object store that holds one vault's packs. It is opened on first use, so that a vault's names
/// and history can be read while the store is away.
pub(crate) struct PackStore {
    pub place: Place,
    site: Site,
    /// Whether the vault that this is for is still being made.
    is_draft: bool,
    opened: Mutex<Option<Arc<dyn ObjectStore>>>,
}

impl PackStore {
    pub(crate) fn new(place: Place, site: Site) -> Self {
        Self { place, site, is_draft: false, opened: Mutex::default() }
    }

    /// Takes an unused place for a vault that is being made. An earlier attempt at the same vault may
    /// have left packs there, and those stay.
    pub(crate) fn claim(address: &str, site: Site) -> Result<Self> {
        let address = site.stored_form(address)?;
        site.check_unused(&address)?;
        let (store, _owner) = (site.open(&address, true)?, site.as_owner());
        let id = PlaceId(GlobalId::random()?.to_string());
        let mut marker =
            Marker { id, is_draft: true, owners: site.identities()?, name: site.name() };
        let found = match Marker::read(&*store)? {
            None if !store.list("", None, 1)?.objects.is_empty() => {
                return Err(site.foreign(&address, "another vault or program".into(), false));
            }
            None if marker.create(&*store)? == Creation::Taken => Marker::read(&*store)?,
            found => found,
        };
        match found {
            Some(found) if found.is_draft && site.owns(&address, &found)? => {
                witness::forget(&*store)?;
                marker = found;
            }
            Some(found) => return Err(site.foreign(&address, found.describe_owner(), false)),
            None => {}
        }
        let (place, opened) = (Place { address, id: marker.id }, Mutex::new(Some(store)));
        Ok(Self { place, site, is_draft: true, opened })
    }

    /// The address, with a relative path resolved.
    pub(crate) fn address(&self) -> String {
        self.site.full_form(&self.place.address)
    }

    /// Where the packs are, if they are files on this machine.
    pub(crate) fn directory(&self) -> Option<PathBuf> {
        self.site.directory(&self.place.address)
    }

    /// Fails unless this vault may add and delete packs. A copy of its directory or database may not:
    /// the `gc` of either would delete the other's packs.
    fn require_owner(&self) -> Result<()> {
        let (store, marker) = self.marker()?;
        if !self.site.owns(&self.place.address, &marker)? {
            return Err(self.site.foreign(&self.place.address, marker.describe_owner(), true));
        } else if self.is_draft {
            // Only a finished vault may tell the marker that it is one.
            return Ok(());
        }
        // A vault in a directory may be sharing the place with the one that it is migrating to.
        let mine = self.site.identities()?;
        let is_listed = !self.site.is_shared() && mine.iter().all(|it| marker.owners.contains(it));
        if is_listed || self.site.inner_directory(&self.place.address).is_some() {
            self.update(&*store, &marker, Marker { is_draft: false, ..marker.clone() })
        } else {
            self.own_alone(&*store, &marker)
        }
    }

    /// Fails unless the place has this vault's packs, whoever owns them.
    pub(crate) fn require_present(&self) -> Result<()> {
        Ok(self.marker().map(drop)?)
    }

    /// Makes this vault the only owner, whoever was.
    pub(crate) fn take_over(&self) -> Result<()> {
        let (store, marker) = self.marker()?;
        self.own_alone(&*store, &marker)
    }

    /// Lets the store that a migration is making at `next` own the place too.
    pub(crate) fn share_with(&self, next: &Site) -> Result<()> {
        let (store, marker) = self.marker()?;
        let mut shared = marker.clone();
        shared
            .owners
            .extend(next.identities()?.into_iter().filter(|it| !marker.owners.contains(it)));
        self.update(&*store, &marker, shared)
    }

    pub(crate) fn sizes(&self) -> Result<PackSizes> {
        let listed = self.store()?.list_all(PACKS)?.into_iter();
        Ok(listed.filter_map(|it| Some((PackId::named(it.key.as_str())?, it.size))).collect())
    }

    pub(crate) fn read(&self, pack: PackId, range: Range<u64>) -> Result<Vec<u8>, ObjectError> {
        let store = self.store()?;
        let bytes = store.get_range(&key_of(pack)?, range.clone())?;
        if bytes.len() as u64 != range.end - range.start {
            // A repair must not take this for damage.
            let cause = format_args!("a read of {pack} returned too few bytes");
            return Err(ObjectError::new(ObjectErrorKind::Other, store.name(), cause));
        }
        Ok(bytes)
    }

    fn write(&self, pack: PackId, bytes: &[u8]) -> Result<(), ObjectError> {
        let _owner = self.site.as_owner();
        self.store()?.put(&key_of(pack)?, bytes)
    }

    pub(crate) fn delete(&self, pack: PackId) -> Result<()> {
        Ok(self.store()?.delete(&key_of(pack)?)?)
    }

    /// Deletes what killed uploads have left of their packs.
    pub(crate) fn discard_unfinished(&self) -> Result<()> {
        Ok(self.store()?.discard_unfinished()?)
    }

    /// Deletes every pack and then the marker, which frees the place for another vault. It does
    /// nothing to a place that is no longer this vault's.
    pub(crate) fn empty(&self) -> Result<()> {
        let store = self.site.open(&self.place.address, false);
        if let Some(dir) = self.site.inner_directory(&self.place.address) {
            // Without a marker, the directory is what a killed removal has left.
            let marker = match store {
                Err(error) if error.kind() == ObjectErrorKind::NoStore => None,
                store => Marker::read(&*store?)?,
            };
            let (is_ours, _owner) =
                (marker.is_none_or(|it| it.id == self.place.id), self.site.as_owner());
            return if is_ours { crate::base::host::remove_tree(&dir) } else { Ok(()) };
        }
        let store = store?;
        if let Some(marker) = Marker::read(&*store)?.filter(|it| it.id == self.place.id)
            && self.site.owns(&self.place.address, &marker)?
        {
            let packs = Vec::from_iter(self.sizes()?.into_keys());
            fan_in(packs.into_iter(), 1, |pack, _| self.delete(pack), |()| Ok(()))?;
            store.discard_unfinished()?;
            witness::forget(&*store)?;
            Marker::delete(&*store)?;
        }
        Ok(())
    }

    /// The store, once its marker has shown it to be the right one. A pack that it then lacks is
    /// really missing.
    fn store(&self) -> Result<Arc<dyn ObjectStore>, ObjectError> {
        let opened = lock(&self.opened).clone();
        opened.map_or_else(|| Ok(self.marker()?.0), Ok)
    }

    fn marker(&self) -> Result<(Arc<dyn ObjectStore>, Marker), ObjectError> {
        let opened = lock(&self.opened).clone();
        let store = opened.map_or_else(|| self.site.open(&self.place.address, false), Ok)?;
        let problem = match Marker::read(&*store)? {
            Some(marker) if marker.id == self.place.id => {
                *lock(&self.opened) = Some(store.clone());
                return Ok((store, marker));
            }
            Some(_) => "it holds the contents of another vault",
            None => "it holds no vault's contents",
        };
        Err(ObjectError::new(ObjectErrorKind::NoStore, store.name(), problem))
    }

    fn own_alone(&self, store: &dyn ObjectStore, old: &Marker) -> Result<()> {
        let owners = self.site.identities()?;
        // Machines may spell a shared vault's URL differently, and need not take turns to say so.
        let name = if owners == old.owners { old.name.clone() } else { self.site.name() };
        self.update(store, old, Marker { id: old.id.clone(), is_draft: false, owners, name })
    }

    fn update(&self, store: &dyn ObjectStore, old: &Marker, new: Marker) -> Result<()> {
        let _owner = self.site.as_owner();
        if new == *old { Ok(()) } else { new.put(store).map_err(Error::from) }
    }
}

fn key_of(pack: PackId) -> Result<ObjectKey, ObjectError> {
    ObjectKey::new(pack.to_string())
}
