//! Storing objects, and counting the references to them.

use std::mem;

use foldhash::{HashMap, HashSet, HashSetExt};

use super::{Need, Object, Objects, Piece, as_plain};
use crate::base::model::ContentHash;
use crate::storage::rows::schema::{CONTENTS, CONTENTS_META, DELTAS, GARBAGE};
use crate::storage::rows::{Key, ObjectRecord, Writer};
use crate::{Error, Result};

const OBJECTS_PER_READ: usize = 4096;

/// An object to give a record, with who needs it and how, if anyone does.
type Hold = (ContentHash, Option<(ContentHash, Need)>);

/// The objects that one writer has stored and that nothing holds yet.
#[derive(Default, Clone)]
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
        objects.prefetch(pieces.iter().filter_map(|piece| {
            match Object::parse(&piece.hash, piece.body.as_ref()?) {
                Ok(Object::Delta { base, .. }) => Some((base, 0..0)),
                _ => None,
            }
        }));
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

    /// Adds a reference from a version for each of `hashes`.
    pub(crate) fn acquire(
        &mut self,
        writer: &mut Writer,
        objects: &Objects,
        mut hashes: Vec<ContentHash>,
    ) -> Result<()> {
        hashes.sort_unstable();
        hashes.chunks(OBJECTS_PER_READ).try_for_each(|hashes| {
            let work = hashes.iter().map(|&hash| (hash, Some((hash, Need::Whole(hash)))));
            self.hold(writer, objects, work.collect())
        })
    }

    /// Holds whatever is still unheld, as garbage.
    pub(crate) fn settle(&mut self, writer: &mut Writer, objects: &Objects) -> Result<()> {
        let unheld = self.unheld.keys().map(|hash| (*hash, None)).collect();
        self.hold(writer, objects, unheld)?;
        self.unheld.shrink_to_fit();
        Ok(())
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

    /// Gives each object a record, and the reference that comes with it, if one does. What those
    /// that had no record need follows, a level at a time.
    fn hold(&mut self, writer: &mut Writer, objects: &Objects, mut work: Vec<Hold>) -> Result<()> {
        while !work.is_empty() {
            let mut level = mem::take(&mut work);
            level.sort_unstable_by_key(|(hash, _)| *hash);
            let by_object: Vec<_> = level.chunk_by(|a, b| a.0 == b.0).collect();
            for page in by_object.chunks(OBJECTS_PER_READ) {
                let hashes: Vec<_> = page.iter().map(|holds| holds[0].0).collect();
                let records = writer.session.get_many(&CONTENTS_META, &hashes)?;
                for ((hash, before), holds) in hashes.into_iter().zip(records).zip(page) {
                    let needs = match (before, self.unheld.remove(&hash).flatten()) {
                        (Some(_), _) => Vec::new(),
                        (None, Some(need)) => Vec::from_iter(need),
                        (None, None) => objects.needs(&hash)?,
                    };
                    work.extend(needs.into_iter().map(|need| (need.hash(), Some((hash, need)))));
                    let after = add_references(writer, before.unwrap_or_default(), holds)?;
                    save(writer, &hash, before, after)?;
                }
            }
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

fn add_references(
    writer: &mut Writer,
    mut record: ObjectRecord,
    holds: &[Hold],
) -> Result<ObjectRecord> {
    for (holder, need) in holds.iter().filter_map(|(_, reference)| *reference) {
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
    writer.set_body(CONTENTS_META.id, hash.to_bytes(), Some(body), before.is_some());
    match (before.is_some_and(|before| before.refs == 0), after.refs == 0) {
        (false, true) => writer.put(&GARBAGE, hash, &()),
        (true, false) => writer.delete(&GARBAGE, hash).map(drop),
        _ => Ok(()),
    }
}
