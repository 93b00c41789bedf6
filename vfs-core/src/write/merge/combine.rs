//! Merging one entry: its place, content, mode, attributes, tags and metadata, each on its own.

use std::collections::BTreeSet;

use super::base::AtBase;
use super::choices::Decision;
use super::conflicts::Finding;
use super::identity::Trio;
use super::{Choice, Merger, Side, State, Texts, merged_mode, three_way};
use crate::base::model::{ConflictKind, FileId, Time};
use crate::read::view::Annotations;
use crate::storage::rows::FileRecord;
use crate::syntax::lines;
use crate::{Error, Result};

impl Merger<'_> {
    /// Returns the merged entry. If it has a conflict that nothing settles, it stays as ours.
    pub(super) fn combine(&mut self, key: FileId, trio: &Trio) -> Result<Option<State>> {
        let (kept, kind) = match (&trio.ours, &trio.theirs) {
            (Some(ours), Some(theirs)) => {
                return self.combine_both(key, trio.base.state(), [ours, theirs]).map(Some);
            }
            (None, None) => return Ok(None),
            (None, Some(theirs)) => (theirs, ConflictKind::RemovedByUs),
            (Some(ours), None) => (ours, ConflictKind::RemovedByThem),
        };
        match &trio.base {
            AtBase::Absent => return Ok(Some(kept.clone())),
            AtBase::Present(base) if base.agrees(kept) => return Ok(None),
            _ => {}
        }
        let decision = self.decide(key, key)?;
        self.conflicts.add(key, kind, Finding::new(key, decision));
        match decision {
            None => Ok(trio.ours.clone()),
            Some(Decision { content: Some(bytes), .. }) => {
                self.with_content(key, kept.clone(), bytes).map(Some)
            }
            Some(Decision { side, .. }) => Ok(side.pick(&trio.ours, &trio.theirs).clone()),
        }
    }

    fn combine_both(
        &mut self,
        key: FileId,
        base: Option<&State>,
        sides: [&State; 2],
    ) -> Result<State> {
        let (texts, now) = (self.texts, self.now);
        let Combined { state, conflicts, marked } = states(texts, sides, base, None, now)?;
        if conflicts.is_empty() {
            return Ok(state);
        }
        let decision = self.decide(key, key)?;
        let state = match decision {
            None => sides[0].clone(),
            Some(Decision { choice, side, content }) => {
                let mut state = states(texts, sides, base, Some(side), now)?.state;
                if let Choice::Took(_) = choice {
                    let FileRecord { kind, content, mode, modified, attributes, .. } =
                        side.pick(sides[0], sides[1]).record.clone();
                    state.record =
                        FileRecord { kind, content, mode, modified, attributes, ..state.record };
                }
                match content {
                    Some(bytes) => self.with_content(key, state, bytes)?,
                    None => state,
                }
            }
        };
        let is_mixed = decision.is_some_and(|it| matches!(it.choice, Choice::Favoured(_)))
            && sides.iter().all(|side| side.record.body() != state.record.body());
        for kind in conflicts {
            let mut finding = Finding::new(key, decision);
            if kind == ConflictKind::BothEdited {
                (finding.marked, finding.is_mixed) = (marked.clone(), is_mixed);
            }
            self.conflicts.add(key, kind, finding);
        }
        Ok(state)
    }

    /// Gives an entry the bytes of a resolution.
    pub(super) fn with_content(
        &mut self,
        key: FileId,
        mut state: State,
        bytes: &[u8],
    ) -> Result<State> {
        if state.record.is_dir() {
            return Err(Error::IsADirectory(self.identities.path(key)?));
        }
        let before = state.record.body();
        self.texts.put(&mut state.record, bytes.to_vec());
        if state.record.body() != before {
            state.record.modified = self.now;
        }
        Ok(state)
    }
}

/// Two states of an entry, merged.
pub(super) struct Combined {
    pub state: State,
    pub conflicts: Vec<ConflictKind>,
    /// The text with conflict markers, if lines conflict.
    pub marked: Option<Vec<u8>>,
}

/// Merges our state and theirs. Each part that conflicts is the favoured side's, or else ours. `now`
/// is the mtime for a text that neither side has.
pub(super) fn states(
    texts: &Texts,
    [ours, theirs]: [&State; 2],
    base: Option<&State>,
    favour: Option<Side>,
    now: Time,
) -> Result<Combined> {
    let (old, a, b) = (base.map(|base| &base.record), &ours.record, &theirs.record);
    let (side, mut conflicts, mut marked) = (favour.unwrap_or(Side::Ours), Vec::new(), None);
    let mut record = a.clone();
    (record.parent, record.name) = three_way(old.map(FileRecord::place), a.place(), b.place())
        .unwrap_or_else(|| {
            conflicts.push(ConflictKind::BothMoved);
            side.pick(a, b).place()
        });
    match three_way(old.map(FileRecord::body), a.body(), b.body()) {
        Some(body) => (record.kind, record.content) = body,
        None => {
            (record.kind, record.content) = side.pick(a, b).body();
            let old = old.map_or(Ok(None), |old| texts.of(old))?;
            let mut merged = None;
            if let (Some(old), Some(a), Some(b)) = (old, texts.of(a)?, texts.of(b)?) {
                merged = lines::merge(&old, &a, &b, None);
                if merged.is_none() {
                    marked = Some(lines::marked(&old, &a, &b));
                    merged = favour.and_then(|it| lines::merge(&old, &a, &b, Some(it.favour())));
                }
            }
            if merged.is_none() || marked.is_some() {
                conflicts.push(ConflictKind::BothEdited);
            }
            merged.into_iter().for_each(|text| texts.put(&mut record, text));
        }
    }
    record.modified = match (record.body() == a.body(), record.body() == b.body()) {
        (true, true) => {
            three_way(old.map(|old| old.modified), a.modified, b.modified).unwrap_or(a.modified)
        }
        (true, false) => a.modified,
        (false, true) => b.modified,
        (false, false) => now,
    };
    record.mode = match old {
        _ if a.kind != b.kind => {
            if record.kind == a.kind {
                a.mode
            } else {
                b.mode
            }
        }
        Some(old) => merged_mode(old.mode, a.mode, b.mode),
        None => side.pick(a.mode, b.mode),
    };
    record.attributes = super::attributes::merge(&record, old, [a, b], side, &mut conflicts);
    let none = Annotations::default();
    let old = base.map_or(&none, |base| &base.annotations);
    let annotations =
        annotations(old, [&ours.annotations, &theirs.annotations], side, &mut conflicts);
    Ok(Combined { state: State { record, annotations }, conflicts, marked })
}

fn annotations(
    base: &Annotations,
    [ours, theirs]: [&Annotations; 2],
    side: Side,
    conflicts: &mut Vec<ConflictKind>,
) -> Annotations {
    let mut merged = Annotations::default();
    for (tag, time) in theirs.tags.iter().chain(&ours.tags) {
        let on_both = ours.tags.contains_key(tag) && theirs.tags.contains_key(tag);
        if on_both || !base.tags.contains_key(tag) {
            merged.tags.insert(tag.clone(), *time);
        }
    }
    for name in ours.meta.keys().chain(theirs.meta.keys()).collect::<BTreeSet<_>>() {
        let (a, b) = (ours.meta.get(name), theirs.meta.get(name));
        let value = three_way(Some(base.meta.get(name)), a, b).unwrap_or_else(|| {
            conflicts.push(ConflictKind::Meta(name.to_string()));
            side.pick(a, b)
        });
        merged.meta.extend(value.map(|value| (name.clone(), value.clone())));
    }
    merged
}
