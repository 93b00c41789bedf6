//! Storing objects, and counting the references to them.

use foldhash::{HashMap, HashSet, HashSetExt};

use super::{Need, Object, Objects, Piece, as_plain};
use crate::model::ContentHash;
use crate::store::schema::{CONTENTS, CONTENTS_META, DELTAS, GARBAGE};
use crate::store::{Key, ObjectRecord, Writer};
use crate::{Error, Result};

/// The objects that one writer has stored and that nothing holds yet.
#[derive(Default)]
pub(crate) struct Ledger {
    /// With what each needs, where that saves reading it back: a list is read back.
    unheld: HashMap<ContentHash, Option<Option<Need>>>,
}

impl Ledger {
    pub(crate) fn absorb(&mut self, other: Self) {
        if self.unheld.is_empty() {
            *self = other;
        } else {
            self.unheld.extend(other.unheld);
        }
    }

    /// Takes over objects whose writer is gone.
    pub(crate) fn adopt(&mut self, hashes: impl IntoIterator<Item = ContentHash>) {
        self.unheld.extend(hashes.into_iter().map(|hash| (hash, None)));
    }

    /// Stores those of `pieces` that the store lacks, now that it cannot change.
    pub(crate) fn store(
        &mut self,
        writer: &mut Writer,
        objects: &Objects,
        pieces: Vec<Piece>,
    ) -> Result<()> {
        let hashes: Vec<_> = pieces.iter().map(|piece| piece.hash).collect();
        let mut seen = HashSet::with_capacity(pieces.len());
        for (piece, stored) in pieces.into_iter().zip(objects.contains(&hashes)?) {
            if !seen.insert(piece.hash) || stored {
                continue;
            }
            let body = match (piece.body, piece.chunk) {
                (Some(body), None) => body,
                (Some(body), Some(_)) if is_readable(objects, &piece.hash, &body, &mut seen)? => {
                    body
                }
                (_, chunk) => as_plain(&chunk.unwrap_or_default(), None),
            };
            let object = Object::parse(&piece.hash, &body)?;
            let needs = object.needs();
            let is_list = matches!(object, Object::List(_));
            if let Object::Dictionary(_) = object {
                writer.state.dictionary = Some(piece.hash);
            }
            writer.state.stored_bytes = writer.state.stored_bytes.saturating_add(body.len() as u64);
            writer.set_body(CONTENTS, piece.hash.to_bytes(), Some(body), false);
            if !self.heal(writer, objects, &piece.hash, &needs)? {
                self.unheld.insert(piece.hash, (!is_list).then(|| needs.first().copied()));
            }
        }
        Ok(())
    }

    /// Adds a reference from a version.
    pub(crate) fn acquire(
        &mut self,
        writer: &mut Writer,
        objects: &Objects,
        hash: ContentHash,
    ) -> Result<()> {
        self.hold(writer, objects, vec![(hash, Some((hash, Need::Whole(hash))))])
    }

    /// Holds whatever is still unheld, as garbage.
    pub(crate) fn settle(&mut self, writer: &mut Writer, objects: &Objects) -> Result<()> {
        let unheld = self.unheld.keys().map(|hash| (*hash, None)).collect();
        self.hold(writer, objects, unheld)
    }

    /// Takes away the reference that `holder` has, or that a version has.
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

    /// Stores a held chunk in another form, once that has been read back.
    pub(crate) fn rewrite(
        writer: &mut Writer,
        objects: &Objects,
        hash: &ContentHash,
        body: Vec<u8>,
    ) -> Result<()> {
        objects.decode_chunk(hash, &body)?;
        let old = objects.body(hash)?;
        let stored_bytes = &mut writer.state.stored_bytes;
        *stored_bytes =
            stored_bytes.saturating_add(body.len() as u64).saturating_sub(old.len() as u64);
        Object::parse(hash, &old)?
            .needs()
            .into_iter()
            .try_for_each(|need| Self::release(writer, hash, need))?;
        Self::default().depend(writer, objects, hash, &Object::parse(hash, &body)?.needs())?;
        writer.set_body(CONTENTS, hash.to_bytes(), Some(body), true);
        Ok(())
    }

    /// Gives `holder` references on what it needs.
    fn depend(
        &mut self,
        writer: &mut Writer,
        objects: &Objects,
        holder: &ContentHash,
        needs: &[Need],
    ) -> Result<()> {
        let work = needs.iter().map(|need| (need.hash(), Some((*holder, *need)))).collect();
        self.hold(writer, objects, work)
    }

    /// Gives each object a record, and the reference that comes with it, if one does.
    fn hold(
        &mut self,
        writer: &mut Writer,
        objects: &Objects,
        mut work: Vec<(ContentHash, Option<(ContentHash, Need)>)>,
    ) -> Result<()> {
        while let Some((hash, reference)) = work.pop() {
            let known = self.unheld.remove(&hash).flatten();
            let before = writer.session.get(&CONTENTS_META, &hash)?;
            if before.is_none() {
                let needs = match known {
                    Some(need) => Vec::from_iter(need),
                    None => objects.needs(&hash)?,
                };
                work.extend(needs.into_iter().map(|need| (need.hash(), Some((hash, need)))));
            }
            let mut after = before.unwrap_or_default();
            match reference {
                Some((_, Need::Whole(_))) => after.refs = after.refs.saturating_add(1),
                Some((delta, Need::Base(_))) => {
                    after.as_base = after.as_base.saturating_add(1);
                    writer.put(&DELTAS, &(hash, delta), &())?;
                }
                None => {}
            }
            save(writer, &hash, before, after)?;
        }
        Ok(())
    }

    /// If a repair had dropped this object, gives its record its references back.
    fn heal(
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
        self.depend(writer, objects, hash, needs).map(|()| true)
    }
}

/// Whether what a chunk was encoded against, without the lock, is still as it was.
fn is_readable(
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

/// Writes a record, and keeps `garbage` the list of those without references.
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
    writer.set_body(CONTENTS_META.shelf, hash.to_bytes(), Some(body), before.is_some());
    match (before.is_some_and(|before| before.refs == 0), after.refs == 0) {
        (false, true) => writer.put(&GARBAGE, hash, &()),
        (true, false) => writer.delete(&GARBAGE, hash).map(drop),
        _ => Ok(()),
    }
}
