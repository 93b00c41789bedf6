//! Recognising an entry that left a source at an earlier import, and is back.

use std::collections::{HashMap, HashSet};

use super::super::{MoveGuess, Part, UnclearMove};
use super::changes::{Changes, Spot, is_annotated};
use crate::Result;
use crate::base::model::{FileId, Kind, Seq, VaultPath, Version};
use crate::read::view::Annotations;
use crate::storage::rows::FileRecord;
use crate::storage::rows::schema::{FILES, TRASH};
use crate::storage::timeline::{Lineage, Point};
use crate::write::intake::identity::{is_alike, start_of};
use crate::write::intake::{EditContents, Edits, Existing, Shape};
use crate::write::transaction::Transaction;

/// A content that more removed files have than this says nothing about any of them.
const MOST_EQUAL: usize = 64;

/// An entry as it was before its removal.
pub(super) struct Returned {
    pub entry: Existing,
    pub annotations: Annotations,
}

struct Gone {
    id: FileId,
    part: usize,
    path: VaultPath,
    kind: Kind,
    size: u64,
    removed: Seq,
}

/// What the trash has from the sources, the latest removal first.
#[derive(Default)]
pub(super) struct Trash {
    gone: Vec<Gone>,
    /// The branch just before each removal.
    pasts: HashMap<Seq, Point>,
    taken: HashSet<FileId>,
    /// For each removal, how many of its files have come back unchanged.
    undone: HashMap<Seq, usize>,
    pub returned: Vec<(Spot, Returned)>,
}

impl Trash {
    pub(super) fn within(tx: &Transaction, parts: &[Part<'_>]) -> Result<Self> {
        let mut gone = Vec::new();
        let is_empty =
            [TRASH.current, TRASH.past].map(|it| tx.writer.state.rows[it.number()]) == [0; 2];
        for row in (!is_empty).then(|| tx.point.rows(&TRASH, &()).dated()).into_iter().flatten() {
            // A damaged row of the trash must not stop a backup.
            let (id, row) = match row {
                Err(error) if error.is_damage() => continue,
                row => row?,
            };
            let Some(path) = VaultPath::from_stored(&row.record.path) else { continue };
            if let Some(part) = parts.iter().position(|part| path.is_within(&part.report.path)) {
                let (kind, size) = (row.record.kind, row.record.size);
                gone.push(Gone { id, part, path, kind, size, removed: row.since });
            }
        }
        gone.sort_by_key(|gone| std::cmp::Reverse(gone.removed));
        Ok(Self { gone, ..Self::default() })
    }

    pub(super) fn is_empty(&self) -> bool {
        self.gone.is_empty()
    }

    pub(super) fn return_by_identity(
        &mut self,
        changes: &Changes<'_>,
        edits: &mut Edits,
    ) -> Result<()> {
        let mut by_identity: HashMap<_, Vec<_>> = HashMap::new();
        for (number, gone) in self.gone.iter().enumerate() {
            if let Some(identity) = changes.identity_of(gone.part, gone.id) {
                by_identity.entry((identity, gone.kind)).or_default().push(number);
            }
        }
        // This includes a path whose entry has left while the one from the trash took its place.
        let mut candidates = Vec::new();
        for (path, edit) in changes.edits.iter().take_while(|_| !by_identity.is_empty()) {
            let Some((identity, kind)) =
                edit.after.and_then(|it| Some((it.identity?, it.shape.kind)))
            else {
                continue;
            };
            if edit.before.and_then(|before| before.identity) != Some(identity)
                && edits.get(path).is_none_or(|edit| edit.from.is_none())
            {
                let numbers = by_identity.get(&(identity, kind)).into_iter().flatten();
                candidates.extend(
                    numbers.map(|number| (self.gone[*number].path != *path, *number, path)),
                );
            }
        }
        // Of several hard links, each takes the entry of its own path.
        candidates.sort_unstable();
        let mut filled = HashSet::new();
        for (_, number, path) in candidates {
            if !self.taken.contains(&self.gone[number].id) && filled.insert(path) {
                self.bring_back(changes, number, path, edits)?;
            }
        }
        Ok(())
    }

    /// What is back at its path with its content; then what is elsewhere with its content; and last
    /// what is back at its path, and was edited meanwhile.
    pub(super) fn return_by_content_and_path(
        &mut self,
        changes: &Changes<'_>,
        edits: &mut Edits,
        unclear: &mut Vec<UnclearMove>,
    ) -> Result<()> {
        let (mut by_path, mut by_size) = (HashMap::<_, Vec<_>>::new(), HashMap::<_, Vec<_>>::new());
        for (number, gone) in self.gone.iter().enumerate() {
            by_path.entry((gone.path.clone(), gone.kind)).or_default().push(number);
            by_size.entry((gone.size, gone.kind)).or_default().push(number);
        }
        let at = |path: &VaultPath, shape: Shape| by_path.get(&(path.clone(), shape.kind));
        for (path, shape) in arrivals(edits) {
            for &number in at(&path, shape).into_iter().flatten() {
                if self.record(changes, number)?.is_some_and(|old| old.content == shape.content) {
                    self.bring_back(changes, number, &path, edits)?;
                    break;
                }
            }
        }

        let mut by_content: HashMap<_, Vec<_>> = HashMap::new();
        for (path, shape) in arrivals(edits).into_iter().filter(|(_, shape)| shape.size() > 0) {
            for number in by_size.remove(&(shape.size(), shape.kind)).unwrap_or_default() {
                // A plain copy of some removed file has nothing to gain, and that file would no longer
                // be found in the trash.
                if let Some(old) = self.record(changes, number)?
                    && (old.version > Version::NONE.next() || self.is_annotated(number)?)
                {
                    by_content.entry(old.content).or_default().push(number);
                }
            }
            let equal = by_content.get(&shape.content).filter(|equal| equal.len() <= MOST_EQUAL);
            let mut equal = equal.cloned().unwrap_or_default();
            equal.retain(|number| !self.taken.contains(&self.gone[*number].id));
            if equal.len() > 1 {
                equal.retain(|number| self.gone[*number].path.name() == path.name());
            }
            if let [number] = equal[..] {
                self.bring_back(changes, number, &path, edits)?;
            }
        }

        let mut files_removed = HashMap::new();
        for gone in &self.gone {
            *files_removed.entry(gone.removed).or_insert(0) +=
                usize::from(gone.kind != Kind::Directory);
        }
        for (path, shape) in arrivals(edits) {
            let Some(&number) = at(&path, shape).and_then(|found| found.first()) else { continue };
            let Some(old) = self.record(changes, number)? else { continue };
            let removed = self.gone[number].removed;
            let is_back = 2 * self.undone.get(&removed).unwrap_or(&0) >= files_removed[&removed]
                || is_alike(&start_of(&changes.tx.objects(), old.content)?, &changes.after(&path)?);
            if self.is_annotated(number)? {
                let guess = if is_back { MoveGuess::Moved } else { MoveGuess::Unrelated };
                unclear.push(UnclearMove { from: path.clone(), to: path.clone(), guess });
            }
            if is_back {
                self.bring_back(changes, number, &path, edits)?;
            }
        }
        Ok(())
    }

    /// The record that an entry last had, unless the entry has been brought back.
    fn record(&mut self, changes: &Changes<'_>, number: usize) -> Result<Option<FileRecord>> {
        let (Gone { id, removed, .. }, tx) = (&self.gone[number], changes.tx);
        if self.taken.contains(id) {
            return Ok(None);
        }
        if !self.pasts.contains_key(removed) {
            let lineage = Lineage::at(tx.session(), tx.branch, removed.previous())?;
            self.pasts.insert(*removed, tx.point.moved_to(lineage));
        }
        self.pasts[removed].get(&FILES, id)
    }

    /// Whether an entry whose [`record`](Self::record) has been read had tags or metadata.
    fn is_annotated(&self, number: usize) -> Result<bool> {
        let Gone { id, removed, .. } = &self.gone[number];
        self.pasts.get(removed).map_or(Ok(false), |past| is_annotated(past, *id))
    }

    fn bring_back(
        &mut self,
        changes: &Changes<'_>,
        number: usize,
        path: &VaultPath,
        edits: &mut Edits,
    ) -> Result<()> {
        let (Some(record), Some(spot)) = (self.record(changes, number)?, changes.spot(path)) else {
            return Ok(());
        };
        let Gone { id, removed, .. } = self.gone[number];
        edits.remove(path);
        let content = changes.now(path).and_then(|side| side.shape.content);
        if record.size() > 0 && content == record.content && self.gone[number].path == *path {
            *self.undone.entry(removed).or_default() += 1;
        }
        let annotations = self.pasts[&removed].annotations(id)?;
        self.taken.insert(id);
        self.returned.push((spot, Returned { entry: (id, record), annotations }));
        Ok(())
    }
}

/// The added paths that nothing has been found to move to.
fn arrivals(edits: &Edits) -> Vec<(VaultPath, Shape)> {
    let new = edits.iter().filter(|(_, edit)| edit.before.is_none() && edit.from.is_none());
    new.filter_map(|(path, edit)| Some((path.clone(), edit.after?.shape))).collect()
}
