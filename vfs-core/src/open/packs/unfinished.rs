//! The places that a migration in place has begun to upload to. If it was stopped, no row names those,
//! and they hold contents until it is run again.

use std::fs;
use std::path::PathBuf;

use super::{Marker, PackStore, Site};
use crate::storage::rows::Place;
use crate::{Error, Result};

const FOLDER: &str = "migrating-to";

impl PackStore {
    /// Notes this place, before a migration uploads to it.
    pub(crate) fn note_as_unfinished(&self) -> Result<()> {
        let (Some(dir), _owner) = (self.site.notes(), self.site.as_owner()) else { return Ok(()) };
        let write = || {
            fs::create_dir_all(&dir)?;
            let name = crate::ContentHash::of(self.place.id.0.as_bytes()).to_string();
            fs::write(dir.join(name), serde_json::to_vec(&self.place)?)
        };
        write().map_err(Error::own_file(&dir))
    }

    /// Empties the place, unless a vault was completed there.
    fn empty_if_draft(&self) -> Result<()> {
        let marker = Marker::read(&*self.site.open(&self.place.address, false)?)?;
        if marker.is_some_and(|it| it.is_draft) { self.empty() } else { Ok(()) }
    }
}

impl Site {
    pub(crate) fn has_unfinished_places(&self) -> bool {
        self.notes().is_some_and(|dir| dir.exists())
    }

    /// Empties each noted place but `current`, and keeps the note of one that cannot be reached. The
    /// caller holds the writer lock, so no migration is running.
    pub(crate) fn empty_unfinished_places(&self, current: Option<&Place>) {
        let Some(dir) = self.notes() else { return };
        for note in fs::read_dir(&dir).into_iter().flatten().flatten().map(|it| it.path()) {
            let place = fs::read(&note).ok().and_then(|it| serde_json::from_slice(&it).ok());
            let other = place.filter(|it: &Place| current.is_none_or(|now| now.id != it.id));
            if other.is_none_or(|it| PackStore::new(it, self.clone()).empty_if_draft().is_ok()) {
                let _ = fs::remove_file(note);
            }
        }
        let _ = fs::remove_dir(dir);
    }

    fn notes(&self) -> Option<PathBuf> {
        self.home.as_ref().map(|home| home.dir.join(FOLDER))
    }
}
