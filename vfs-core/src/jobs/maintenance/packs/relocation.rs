//! A migration's work on contents that go to another place: into new packs, or into the new engine.
//!
//! The same rows always give the same packs under the same names, so a second attempt uploads only
//! those that are not there yet.

use std::collections::VecDeque;
use std::sync::Arc;

use foldhash::HashMap;

use super::order::parts_by_file;
use super::rows_ahead;
use crate::base::crypto::Seal;
use crate::base::model::{ContentHash, Hasher};
use crate::base::parallel::runs;
use crate::base::progress::{Observer, Phase};
use crate::open::{CONTENTS_IN_ENGINE, INNER_CONTENTS, PackStore, Site, Store, Upload};
use crate::storage::content::{
    InPack, Ledger, NewPack, Object, Objects, PACK_LEN, PackId, Piece, is_packable,
};
use crate::storage::rows::schema::{CONTENTS, CONTENTS_META, GARBAGE, PACK_PLACES, RETIRED_PACKS};
use crate::storage::rows::{CURRENT_PLACE, Key, PACKS_FEATURE, Place, PlaceRecord, Writer};
use crate::{Error, Result};

pub(in super::super) struct Relocation {
    /// The new store's packs.
    pub target: Option<Arc<PackStore>>,
    /// Whether the bodies go to another place, and do not stay in the packs or rows that they are in.
    pub moves: bool,
    /// Whether the new store replaces the old one, and so inherits the places that are to be emptied.
    is_heir: bool,
    /// Whether the new packs go where the old ones are, because only their seal changes.
    keeps_place: bool,
    /// The new store's.
    seal: Seal,
    left: Option<Place>,
    moved: HashMap<ContentHash, InPack>,
    new_packs: Vec<Piece>,
    old_packs: Vec<ContentHash>,
    /// By how much the rows that were replaced have grown.
    growth: i64,
}

impl Relocation {
    /// Decides where the contents of `old` go, and takes that place. `site` is the new store's, and so
    /// is `new_seal` if it differs.
    pub(in super::super) fn plan(
        old: &Store,
        objects: &Objects,
        site: Site,
        address: Option<&str>,
        is_in_place: bool,
        new_seal: Option<Seal>,
    ) -> Result<Self> {
        let (source, is_heir) = (old.packs(), is_in_place && old.config.url.is_none());
        let is_inner = source.is_some_and(|it| it.place.address == INNER_CONTENTS);
        let may_stay = is_heir && !(is_inner && site.url.is_some());
        let wanted = match (address, source) {
            (Some(CONTENTS_IN_ENGINE), _) | (None, None) => None,
            (Some(address), _) => Some(site.stored_form(address)?),
            (None, Some(source)) if may_stay => Some(source.place.address.clone()),
            (None, Some(_)) if site.url.is_none() => Some(INNER_CONTENTS.into()),
            (None, Some(source)) => {
                let problem =
                    format!("the new store cannot share the contents in {}", source.address());
                return Err(Error::InvalidInput(format!("{problem}: give it a place for its own")));
            }
        };
        if wanted.is_some() && !objects.session.state()?.allows_features() {
            let problem = "packs need format 2, and this vault has format 1: run `vfs upgrade`";
            return Err(Error::Unsupported(problem.into()));
        }
        let stays = match source {
            Some(source) => may_stay && wanted.as_ref() == Some(&source.place.address),
            None => wanted.is_none(),
        };
        let mut left = None;
        if let Some(source) = source.filter(|_| is_heir && (!stays || site.url.is_some())) {
            match old.require_owner() {
                // A copy takes what it needs, and leaves the packs to their owner.
                Err(Error::ForeignContents { .. }) if !stays => {}
                owned => {
                    owned.and_then(|()| source.share_with(&site))?;
                    left = (!stays).then(|| source.place.clone());
                }
            }
        }
        let target = match wanted {
            _ if stays => source.cloned(),
            wanted => wanted
                .map(|it| PackStore::claim(&site.full_form(&it), site.clone()).map(Arc::new))
                .transpose()?,
        };
        if is_heir && !stays && site.url.is_none() {
            target.iter().try_for_each(|target| target.note_as_unfinished())?;
        }
        let (moved, new_packs, old_packs) = Default::default();
        let keeps_place = stays && target.is_some() && new_seal.is_some();
        if keeps_place {
            old.require_owner()?;
        }
        let seal = new_seal.unwrap_or_else(|| old.seal.clone());
        Ok(Self {
            target,
            moves: !stays || keeps_place,
            keeps_place,
            seal,
            is_heir,
            left,
            moved,
            new_packs,
            old_packs,
            growth: 0,
        })
    }

    /// Puts every body that belongs in a pack into the new place.
    pub(in super::super) fn upload(&mut self, source: &Objects, observer: &Observer) -> Result<()> {
        let Some(target) = self.target.clone().filter(|_| self.moves) else { return Ok(()) };
        let parts = parts_by_file(source, observer, |object, row| match object {
            Object::InPack(row) => Some(row.extent.len.into()),
            _ => is_packable(row).then_some(row.len() as u64),
        })?;
        let total = parts.iter().map(|(_, len)| len).sum();
        let meter = observer.start(Phase::Sending, Some(parts.len() as u64), Some(total));
        let (present, mut uploads) = (target.sizes()?, VecDeque::new());
        let name = |list: &[u8]| {
            let mut digest = Hasher::default();
            digest.field(&target.place.id.0);
            digest.field(self.seal.seal([b"pack name", b""], list));
            Ok(PackId(digest.finish()))
        };
        for run in runs(&parts, (usize::MAX, PACK_LEN as u64), |(_, len)| *len) {
            let (hashes, mut pieces) = (Vec::from_iter(run.iter().map(|it| it.0)), Vec::new());
            for (hash, row) in hashes.iter().zip(rows_ahead(source, &hashes)?) {
                let row =
                    row?.ok_or_else(|| Error::damaged(format!("object {hash} is missing")))?;
                pieces.push(Piece::with_body(*hash, source.resolve(hash, row)?));
            }
            let NewPack { id, bytes, row } =
                NewPack::of(&mut Vec::from_iter(&mut pieces), &self.seal, name)?;
            let len = bytes.len() as u64;
            if present.get(&id) != Some(&len) || target.read(id, 0..len)? != bytes {
                uploads.push_back(Upload::start(&target, id, bytes)?);
            }
            if uploads.len() > Upload::AT_ONCE {
                uploads.pop_front().iter().try_for_each(Upload::wait)?;
            }
            for piece in &pieces {
                if let Some(Object::InPack(row)) = piece.object() {
                    self.moved.insert(piece.hash, row);
                }
            }
            self.new_packs.push(row);
            meter.advance(run.len() as u64, run.iter().map(|(_, len)| len).sum())?;
        }
        uploads.iter().try_for_each(Upload::wait)
    }

    /// The new store's row for an object that has `row` in the old one.
    pub(in super::super) fn new_row(
        &mut self,
        source: &Objects,
        hash: &ContentHash,
        row: Vec<u8>,
    ) -> Result<Vec<u8>> {
        if !self.moves {
            return Ok(row);
        } else if let Object::Pack(_) = Object::parse(hash, &row)? {
            self.old_packs.push(*hash);
        }
        let old_len = row.len() as i64;
        let new = match self.moved.get(hash) {
            Some(moved) => Object::InPack(*moved).to_body(),
            None => source.resolve(hash, row)?,
        };
        self.growth += new.len() as i64 - old_len;
        Ok(new)
    }

    /// In the new store, replaces the rows of the old packs and places with those of the new.
    pub(in super::super) fn settle(
        &mut self,
        writer: &mut Writer,
        objects: &Objects,
    ) -> Result<()> {
        let session = objects.session.clone();
        if !self.is_heir {
            for row in session.rows(&PACK_PLACES, &()) {
                writer.delete(&PACK_PLACES, &row?.0)?;
            }
        }
        if !self.moves {
            return Ok(());
        }
        for pack in &self.old_packs {
            let row = objects.body(pack)?;
            self.growth -= Object::parse(pack, &row)?.stored_len(&row) as i64;
            writer.set_body(CONTENTS, pack.to_bytes(), None, true);
            writer.delete(&CONTENTS_META, pack)?;
            writer.delete(&GARBAGE, pack)?;
        }
        writer.state.stored_bytes = writer.state.stored_bytes.saturating_add_signed(self.growth);
        for row in session.rows(&RETIRED_PACKS, &()) {
            writer.delete(&RETIRED_PACKS, &row?.0)?;
        }
        for pack in self.new_packs.drain(..) {
            let Some(Object::Pack(index)) = pack.object() else { continue };
            let parts = Vec::from_iter(index.parts().map(|(hash, _)| hash));
            let held = session.get_many(&CONTENTS_META, &parts)?.into_iter().flatten().count();
            let (references, mut ledger) = (vec![pack.hash; held], Ledger::default());
            ledger.store(writer, objects, vec![pack])?;
            ledger.acquire(writer, objects, references)?;
            ledger.settle(writer, objects)?;
        }

        if self.keeps_place {
            return Ok(());
        }
        writer.delete(&PACK_PLACES, &CURRENT_PLACE)?;
        if let Some(target) = &self.target {
            writer.require_feature(PACKS_FEATURE)?;
            let record = PlaceRecord { place: target.place.clone(), readers: None, writes: 0 };
            writer.put(&PACK_PLACES, &CURRENT_PLACE, &record)?;
        }
        if let Some(place) = self.left.take() {
            let last = session.rows(&PACK_PLACES, &()).last().transpose()?;
            let key = last.map_or(CURRENT_PLACE, |(key, _)| key) + 1;
            writer.put(&PACK_PLACES, &key, &PlaceRecord { place, readers: None, writes: 0 })?;
        }
        Ok(())
    }
}
