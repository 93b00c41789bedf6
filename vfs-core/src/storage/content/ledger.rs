//! Storing objects, and counting the references to them.

use std::mem;

use foldhash::{HashSet, HashSetExt};

use super::unheld::{Dependencies, Unheld};
use super::{Need, Object, Objects, Piece, as_plain};
use crate::base::model::ContentHash;
use crate::storage::rows::schema::{CONTENTS, CONTENTS_META, DELTAS, GARBAGE};
use crate::storage::rows::{BLOCKS_FEATURE, Key, ObjectRecord, Writer};
use crate::{Error, Result};

const OBJECTS_PER_READ: usize = 4096;

/// A request to give an object a row in `contents_meta`, and perhaps one more reference.
struct Hold {
    hash: ContentHash,
    reference: Option<Reference>,
}

#[derive(Clone, Copy)]
struct Reference {
    /// The object that has the reference. It matters only for a delta, which `deltas` lists.
    holder: ContentHash,
    need: Need,
}

impl Hold {
    fn referenced_by(holder: ContentHash, need: Need) -> Self {
        Self { hash: need.hash(), reference: Some(Reference { holder, need }) }
    }
}

/// Maintains reference counts for one writer. It tracks the objects that the writer has stored and
/// that are not *held* yet, which means that they have no row in `contents_meta`.
#[derive(Default, Clone)]
pub(crate) struct Ledger {
    unheld: Unheld,
}

impl Ledger {
    pub(crate) fn absorb(&mut self, other: Self) {
        self.unheld.absorb(other.unheld);
    }

    /// Takes over the objects that a dead writer had staged.
    pub(crate) fn adopt(&mut self, hashes: impl IntoIterator<Item = ContentHash>) {
        hashes.into_iter().for_each(|hash| self.unheld.insert(hash, Dependencies::Unknown));
    }

    /// Stores the pieces that are not stored yet. The caller has the writer lock, so that check is
    /// final.
    pub(crate) fn store(
        &mut self,
        writer: &mut Writer,
        objects: &Objects,
        mut pieces: Vec<Piece>,
    ) -> Result<()> {
        // Packs go first, then blocks and the chunks in them, ahead of any copy that was left unencoded.
        pieces.sort_by_cached_key(|piece| match piece.object() {
            Some(Object::Pack(_)) => 0,
            Some(Object::Block(_) | Object::InPack(_)) => 1,
            Some(Object::InBlock(_)) => 2,
            _ => 3,
        });
        let hashes: Vec<_> = pieces.iter().map(|piece| piece.hash).collect();
        let mut seen = HashSet::with_capacity(pieces.len());
        objects.prefetch_rows(pieces.iter().filter_map(|piece| match piece.object()? {
            Object::Delta { base, .. } => Some((base, 0..0)),
            _ => None,
        }));
        for (piece, stored) in pieces.into_iter().zip(objects.contains(&hashes)?) {
            if !seen.insert(piece.hash) || stored {
                continue;
            }
            let body = match (piece.body, piece.chunk) {
                (Some(body), None) => body,
                (Some(body), Some(_))
                    if is_dependency_usable(objects, &piece.hash, &body, &mut seen)? =>
                {
                    body
                }
                (_, chunk) => as_plain(&chunk.unwrap_or_default(), None),
            };
            let object = Object::parse(&piece.hash, &body)?;
            let needs = object.needs();
            let is_list = matches!(object, Object::List(_));
            if matches!(object, Object::Dictionary(_)) {
                writer.state.dictionary = Some(piece.hash);
            } else if object.as_block().is_some() {
                writer.require_feature(BLOCKS_FEATURE)?;
            }
            let stored_bytes = &mut writer.state.stored_bytes;
            *stored_bytes = stored_bytes.saturating_add(object.stored_len(&body));
            writer.set_body(CONTENTS, piece.hash.to_bytes(), Some(body), false);
            if !self.restore_if_missing(writer, objects, &piece.hash, &needs)? {
                let dependencies = match needs.first() {
                    _ if is_list => Dependencies::Unknown,
                    Some(&need) => Dependencies::One(need),
                    None => Dependencies::Nothing,
                };
                self.unheld.insert(piece.hash, dependencies);
            }
        }
        Ok(())
    }

    /// Adds one reference to each of `hashes`, on behalf of a file's version.
    pub(crate) fn acquire(
        &mut self,
        writer: &mut Writer,
        objects: &Objects,
        mut hashes: Vec<ContentHash>,
    ) -> Result<()> {
        hashes.sort_unstable();
        hashes.chunks(OBJECTS_PER_READ).try_for_each(|hashes| {
            let work = hashes.iter().map(|&hash| Hold::referenced_by(hash, Need::Whole(hash)));
            self.hold(writer, objects, work.collect())
        })
    }

    /// Gives a record to every object that is still unheld. Those that nothing refers to become
    /// garbage.
    pub(crate) fn settle(&mut self, writer: &mut Writer, objects: &Objects) -> Result<()> {
        let unheld = self.unheld.hashes().map(|hash| Hold { hash, reference: None }).collect();
        self.hold(writer, objects, unheld)
    }

    /// Lets versions refer to those of `hashes` that are not stored, as they do after a repair. Returns how
    /// many those are.
    #[cfg(feature = "sync")]
    pub(crate) fn mark_missing(writer: &mut Writer, hashes: &[ContentHash]) -> Result<u64> {
        let before = writer.state.missing_objects;
        for hash in hashes {
            if writer.session.contains(CONTENTS, &[&hash.0])? == [false]
                && writer.session.get(&CONTENTS_META, hash)?.is_none()
            {
                save(
                    writer,
                    hash,
                    None,
                    ObjectRecord { missing: true, ..ObjectRecord::default() },
                )?;
                writer.state.missing_objects += 1;
            }
        }
        Ok(writer.state.missing_objects - before)
    }

    /// Removes one reference from the object that `need` names. `holder` is the object that had the
    /// reference, and matters only if it is a delta.
    pub(crate) fn release(writer: &mut Writer, holder: &ContentHash, need: Need) -> Result<()> {
        let hash = need.hash();
        let before = writer.session.require(&CONTENTS_META, &hash)?;
        let mut after = before;
        let count = match need {
            Need::Whole(_) => &mut after.refs,
            Need::Base(_) => {
                writer.delete(&DELTAS, &(hash, *holder))?;
                &mut after.as_base
            }
        };
        *count = count
            .checked_sub(1)
            .ok_or_else(|| Error::damaged(format!("object {hash} has too few references")))?;
        save(writer, &hash, Some(before), after)
    }

    /// Replaces the encoding of a held chunk with `body`, after checking that `body` decodes to
    /// that chunk.
    pub(crate) fn rewrite(
        writer: &mut Writer,
        objects: &Objects,
        hash: &ContentHash,
        body: Vec<u8>,
    ) -> Result<()> {
        objects.decode_chunk(hash, &body)?;
        Self::replace_row(writer, objects, hash, body)
    }

    /// Replaces the row of a held chunk or block with `body`, which the caller knows to stand for the
    /// same bytes.
    pub(crate) fn replace_row(
        writer: &mut Writer,
        objects: &Objects,
        hash: &ContentHash,
        body: Vec<u8>,
    ) -> Result<()> {
        let old = objects.body(hash)?;
        let stored_bytes = &mut writer.state.stored_bytes;
        *stored_bytes =
            stored_bytes.saturating_add(body.len() as u64).saturating_sub(old.len() as u64);
        Object::parse(hash, &old)?
            .needs()
            .into_iter()
            .try_for_each(|need| Self::release(writer, hash, need))?;
        Self::default().reference_needs(
            writer,
            objects,
            hash,
            &Object::parse(hash, &body)?.needs(),
        )?;
        writer.set_body(CONTENTS, hash.to_bytes(), Some(body), true);
        Ok(())
    }

    /// Gives held chunks the new bodies that [`into_blocks`](super::into_blocks) has made for them,
    /// and returns the blocks that they have left. If one of the chunks has been deleted meanwhile,
    /// this does nothing, because a new block would bring its bytes back.
    pub(crate) fn relocate(
        writer: &mut Writer,
        objects: &Objects,
        pieces: Vec<Piece>,
    ) -> Result<Vec<ContentHash>> {
        let is_block = |piece: &Piece| matches!(piece.object(), Some(Object::Block(_)));
        let (blocks, chunks): (Vec<_>, Vec<_>) = pieces.into_iter().partition(is_block);
        let hashes = Vec::from_iter(chunks.iter().map(|chunk| chunk.hash));
        let records = objects.session.get_many(&CONTENTS_META, &hashes)?;
        if records.iter().any(|record| record.is_none_or(|record| record.missing)) {
            return Ok(Vec::new());
        }
        objects.session.prefetch(CONTENTS, hashes.iter().map(Key::to_bytes));
        let (mut ledger, mut left) = (Self::default(), Vec::new());
        ledger.store(writer, objects, blocks)?;
        ledger.settle(writer, objects)?;
        for (hash, body) in chunks.into_iter().filter_map(|it| Some((it.hash, it.body?))) {
            if let Object::InBlock(old) = Object::parse(&hash, &objects.body(&hash)?)? {
                left.push(old.block);
            }
            Self::rewrite(writer, objects, &hash, body)?;
        }
        left.dedup();
        Ok(left)
    }

    /// Adds a reference from `holder` to each object that it needs.
    fn reference_needs(
        &mut self,
        writer: &mut Writer,
        objects: &Objects,
        holder: &ContentHash,
        needs: &[Need],
    ) -> Result<()> {
        let work = needs.iter().map(|&need| Hold::referenced_by(*holder, need)).collect();
        self.hold(writer, objects, work)
    }

    /// Gives each object in `work` a record if it has none, and counts its new references. An
    /// object that gets its first record then takes references on its own dependencies, and so on,
    /// breadth first.
    fn hold(&mut self, writer: &mut Writer, objects: &Objects, mut work: Vec<Hold>) -> Result<()> {
        while !work.is_empty() {
            let mut level = mem::take(&mut work);
            level.sort_unstable_by_key(|hold| hold.hash);
            let by_object: Vec<_> = level.chunk_by(|a, b| a.hash == b.hash).collect();
            for page in by_object.chunks(OBJECTS_PER_READ) {
                let hashes: Vec<_> = page.iter().map(|holds| holds[0].hash).collect();
                let records = writer.session.get_many(&CONTENTS_META, &hashes)?;
                for ((hash, before), holds) in hashes.into_iter().zip(records).zip(page) {
                    let needs = match (before, self.unheld.remove(&hash)) {
                        (Some(_), _) | (None, Some(Dependencies::Nothing)) => Vec::new(),
                        (None, Some(Dependencies::One(need))) => vec![need],
                        (None, Some(Dependencies::Unknown) | None) => objects.needs(&hash)?,
                    };
                    work.extend(needs.into_iter().map(|need| Hold::referenced_by(hash, need)));
                    let after = add_references(writer, before.unwrap_or_default(), holds)?;
                    save(writer, &hash, before, after)?;
                }
            }
        }
        Ok(())
    }

    /// If a repair had marked this object as missing, clears the mark and takes references on the
    /// object's dependencies again. Returns whether it was missing.
    fn restore_if_missing(
        &mut self,
        writer: &mut Writer,
        objects: &Objects,
        hash: &ContentHash,
        needs: &[Need],
    ) -> Result<bool> {
        if writer.state.missing_objects == 0 {
            return Ok(false);
        }
        let record = writer.session.get(&CONTENTS_META, hash)?;
        let Some(record) = record.filter(|record| record.missing) else { return Ok(false) };
        writer.state.missing_objects -= 1;
        save(writer, hash, Some(record), ObjectRecord { missing: false, ..record })?;
        self.reference_needs(writer, objects, hash, needs).map(|()| true)
    }
}

fn add_references(
    writer: &mut Writer,
    mut record: ObjectRecord,
    holds: &[Hold],
) -> Result<ObjectRecord> {
    for Reference { holder, need } in holds.iter().filter_map(|hold| hold.reference) {
        match need {
            Need::Whole(_) => record.refs = record.refs.saturating_add(1),
            Need::Base(base) => {
                record.as_base = record.as_base.saturating_add(1);
                writer.put(&DELTAS, &(base, holder), &())?;
            }
        }
    }
    Ok(record)
}

/// Whether the base or dictionary that `body` was encoded against is still usable. The encoding ran
/// without the lock, so that object may have been deleted or rewritten since.
fn is_dependency_usable(
    objects: &Objects,
    hash: &ContentHash,
    body: &[u8],
    present: &mut HashSet<ContentHash>,
) -> Result<bool> {
    match Object::parse(hash, body)? {
        Object::WithDictionary { dictionary, .. } if !present.contains(&dictionary) => {
            let stored = objects.contains(&[dictionary])? == [true];
            present.extend(stored.then_some(dictionary));
            Ok(stored)
        }
        Object::Delta { base, depth, .. } => match objects.body(&base) {
            Ok(body) => Ok(Object::parse(&base, &body).is_ok_and(|base| base.depth() < depth)),
            Err(error) if error.is_damage() => Ok(false),
            Err(error) => Err(error),
        },
        _ => Ok(true),
    }
}

/// Writes an object's record, and keeps `garbage` listing exactly the objects whose `refs` is zero.
fn save(
    writer: &mut Writer,
    hash: &ContentHash,
    before: Option<ObjectRecord>,
    after: ObjectRecord,
) -> Result<()> {
    if before == Some(after) {
        return Ok(());
    }
    let body = writer.session.codec.encode(&after)?;
    writer.set_body(CONTENTS_META.id, hash.to_bytes(), Some(body), before.is_some());
    match (before.is_some_and(|before| before.refs == 0), after.refs == 0) {
        (false, true) => writer.put(&GARBAGE, hash, &()),
        (true, false) => writer.delete(&GARBAGE, hash).map(drop),
        _ => Ok(()),
    }
}
