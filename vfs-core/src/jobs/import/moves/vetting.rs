//! Second thoughts about a move that carries tags or metadata and does not rest on an inode.
//!
//! Two invoices from one template are as similar as two versions of one letter. A wrong pair costs
//! little where only versions follow it, so those are left as the intake found them.

use std::collections::{HashMap, HashSet};

use super::super::listing::ReadState;
use super::super::{MoveGuess, Part, UnclearMove};
use super::changes::{Changes, Spot};
use super::{Origin, Plan};
use crate::Result;
use crate::base::model::{Content, Kind, VaultPath};
use crate::read::view::{Children, Node};
use crate::write::intake::identity::{is_alike, start_of};
use crate::write::intake::{EditContents, EditSide, Edits, below};

/// How many of a file's neighbours are read to learn which of its lines are a template's, and how many
/// entries of its directory are looked at to find them.
const NEIGHBOURS: (usize, usize) = (8, 256);

const MONTHS: &str = "january february march april may june july august september october november \
    december januar februar märz mai juni juli oktober dezember q";

struct Vetting<'a> {
    changes: &'a Changes<'a>,
    /// For each old path, the new one.
    moves: HashMap<VaultPath, VaultPath>,
    /// The new paths that an inode led to.
    traced: &'a HashSet<VaultPath>,
    /// The paths that have each content, and those that have it under each name.
    holders: HashMap<(Content, Option<&'a [u8]>), Holders<'a>>,
    /// For each old directory, whether it moved as a whole.
    is_whole: HashMap<VaultPath, bool>,
}

#[derive(Default)]
struct Holders<'a> {
    removed: Vec<&'a VaultPath>,
    added: usize,
    /// Whether all of `removed` have the same tags and metadata, once that has been looked up.
    are_alike: Option<bool>,
}

/// Undoes the pairs in `edits` that are in doubt, and lists those and the ones that are a guess.
pub(super) fn vet(
    changes: &Changes<'_>,
    edits: &mut Edits,
    traced: &HashSet<VaultPath>,
    unclear: &mut Vec<UnclearMove>,
) -> Result<()> {
    let pairs = edits.iter().filter_map(|(to, edit)| Some((edit.from.clone()?, to.clone())));
    let (moves, mut weak) = (pairs.collect::<HashMap<_, _>>(), Vec::new());
    for (from, to) in moves.iter().filter(|(_, to)| !traced.contains(to)) {
        weak.extend(changes.is_annotated(from)?.then(|| (from.clone(), to.clone())));
    }
    let mut holders: HashMap<_, Holders<'_>> = HashMap::new();
    for (path, edit) in changes.edits.iter().take_while(|_| !weak.is_empty()) {
        let (Some(side), None) =
            (edit.before.xor(edit.after), traced.get(moves.get(path).unwrap_or(path)))
        else {
            continue;
        };
        for key in side.shape.content.into_iter().flat_map(|it| [(it, None), (it, path.name())]) {
            let holders = holders.entry(key).or_default();
            holders.removed.extend(edit.before.map(|_| path));
            holders.added += usize::from(edit.after.is_some());
        }
    }
    let mut vetting = Vetting { changes, moves, traced, holders, is_whole: HashMap::new() };
    for (from, to) in weak {
        let Some(guess) = vetting.judge(&from, &to)? else { continue };
        if guess == MoveGuess::Unrelated {
            edits.get_mut(&to).into_iter().for_each(|edit| edit.from = None);
        }
        unclear.push(UnclearMove { from, to, guess });
    }
    Ok(())
}

impl Vetting<'_> {
    /// `None` if the move is beyond doubt.
    fn judge(&mut self, from: &VaultPath, to: &VaultPath) -> Result<Option<MoveGuess>> {
        let (Some(old), Some(new)) = (self.changes.old(from), self.changes.now(to)) else {
            return Ok(None);
        };
        let Some(content) = old.shape.content else {
            let is_kept = |from: &VaultPath, to: &VaultPath| {
                let is_like =
                    || Ok(is_alike(&self.changes.before(from)?, &self.changes.after(to)?));
                if self.traced.contains(to) || self.is_equal(from, to) {
                    Ok(true)
                } else {
                    is_like()
                }
            };
            let is_most = self.share_moved(from, to, is_kept)?;
            return Ok((!is_most).then_some(MoveGuess::Unrelated));
        };
        if from.name() == to.name() && self.moved_with_its_directory(from, to)? {
            return Ok(None);
        }
        if new.shape.content != Some(content) {
            let is_edit = old.shape.kind == Kind::File && self.is_edit(from, to)?;
            return Ok(Some(if is_edit { MoveGuess::Moved } else { MoveGuess::Unrelated }));
        }
        let changes = self.changes;
        let name = changes.edits.get_key_value(from).and_then(|(from, _)| from.name());
        let key = (content, name.filter(|_| name == to.name()));
        let Some(holders) = self.holders.get_mut(&key) else { return Ok(None) };
        if holders.are_alike.is_none() {
            let mut kinds = HashSet::new();
            for (id, _) in holders.removed.iter().filter_map(|path| changes.entry(path)) {
                let annotations = changes.tx.point.annotations(*id)?;
                kinds.insert((Vec::from_iter(annotations.tags.into_keys()), annotations.meta));
            }
            holders.are_alike = Some(kinds.len() <= 1);
        }
        if holders.are_alike == Some(false) {
            return Ok(Some(MoveGuess::Unrelated));
        }
        // All empty files are equal, and of several copies any may be the one that was tagged.
        let is_sure = content.size > 0 && holders.added <= holders.removed.len();
        Ok((!is_sure).then_some(if content.size > 0 {
            MoveGuess::Moved
        } else {
            MoveGuess::Unrelated
        }))
    }

    fn moved_with_its_directory(&mut self, from: &VaultPath, to: &VaultPath) -> Result<bool> {
        let Some((old, new)) = from.parent().zip(to.parent()) else { return Ok(false) };
        if self.moves.get(&old) != Some(&new) {
            return Ok(false);
        }
        if !self.is_whole.contains_key(&old) {
            let is_whole = self.traced.contains(&new)
                || self.share_moved(&old, &new, |from, to| Ok(self.is_equal(from, to)))?;
            self.is_whole.insert(old.clone(), is_whole);
        }
        Ok(self.is_whole[&old])
    }

    fn is_equal(&self, from: &VaultPath, to: &VaultPath) -> bool {
        let content = |side: Option<EditSide>| side?.shape.content;
        content(self.changes.old(from)) == content(self.changes.now(to))
    }

    /// Whether more than half of the files below `old` have moved to below `new`, and pass `test`.
    fn share_moved(
        &self,
        old: &VaultPath,
        new: &VaultPath,
        test: impl Fn(&VaultPath, &VaultPath) -> Result<bool>,
    ) -> Result<bool> {
        let (mut files, mut moved) = (0, 0);
        for (from, edit) in below(&self.changes.edits, old) {
            if edit.before.is_some_and(|side| !side.shape.is_dir()) {
                let to = self.moves.get(from).filter(|to| to.is_within(new));
                files += 1;
                moved += usize::from(to.map_or(Ok(false), |to| test(from, to))?);
            }
        }
        Ok(2 * moved > files)
    }

    /// Whether a file is an edit of the old one, and not just another from the same template. It has
    /// to keep most of the lines that set the old one apart from its neighbours.
    fn is_edit(&self, from: &VaultPath, to: &VaultPath) -> Result<bool> {
        let (old, new) = (self.changes.before(from)?, self.changes.after(to)?);
        if !old.is_empty() && new.starts_with(&old) {
            return Ok(true);
        }
        if is_next_in_a_series(from, to) {
            return Ok(false);
        }
        let neighbours = self.neighbours(from)?;
        let (common, kept): (HashSet<_>, HashSet<_>) =
            (neighbours.iter().flat_map(|text| lines(text)).collect(), lines(&new).collect());
        let own = Vec::from_iter(lines(&old).filter(|line| !common.contains(line)));
        let size =
            |lines: &mut dyn Iterator<Item = &&[u8]>| lines.map(|line| line.len()).sum::<usize>();
        Ok(3 * size(&mut own.iter().filter(|line| kept.contains(*line)))
            > 2 * size(&mut own.iter()))
    }

    /// The texts of some other files of about the same size in the old directory.
    fn neighbours(&self, of: &VaultPath) -> Result<Vec<Vec<u8>>> {
        let (tx, Some((id, own))) = (self.changes.tx, self.changes.entry(of)) else {
            return Ok(Vec::new());
        };
        let mut texts = Vec::new();
        for node in Children::new(&tx.point, own.parent, VaultPath::root()).take(NEIGHBOURS.1) {
            let Node { id: other, record, .. } = node?;
            let fits = record.size() <= 2 * own.size() && own.size() <= 2 * record.size();
            if other != *id && fits && record.content != own.content && texts.len() < NEIGHBOURS.0 {
                texts.push(start_of(&tx.objects(), record.content)?);
            }
        }
        Ok(texts)
    }
}

fn lines(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.split_inclusive(|byte| *byte == b'\n')
}

/// Whether two paths differ only in numbers and months, as `2025/march.txt` and `2026/april.txt` do.
fn is_next_in_a_series(old: &VaultPath, new: &VaultPath) -> bool {
    // The words of a path, and its numbers and months.
    let parts = |path: &VaultPath| -> (Vec<String>, Vec<String>) {
        let text = String::from_utf8_lossy(path.as_bytes()).to_lowercase();
        let is_month = |word: &str| {
            MONTHS.split(' ').any(|it| it == word || (word.len() >= 3 && it.starts_with(word)))
        };
        let words = text.split(|char: char| !char.is_alphabetic()).filter(|it| !it.is_empty());
        let (mut dates, words): (Vec<_>, Vec<_>) =
            words.map(String::from).partition(|it| is_month(it));
        let numbers = text.split(|char: char| !char.is_ascii_digit()).filter(|it| !it.is_empty());
        dates.extend(numbers.map(String::from));
        (words, dates)
    };
    let ((old_words, old_dates), (new_words, new_dates)) = (parts(old), parts(new));
    old_words == new_words && old_dates != new_dates && old_dates.len() == new_dates.len()
}

/// For each tagged file that goes to the trash, names an item that it may have become: one with the
/// same content, or a new one with the same name.
pub(super) fn suggest<'a>(
    parts: &[Part<'_>],
    plan: &Plan,
    leaving: impl Iterator<Item = &'a Node>,
    unclear: &mut Vec<UnclearMove>,
) {
    let named: HashSet<_> = unclear.iter().map(|found| found.from.clone()).collect();
    let leaving =
        Vec::from_iter(leaving.filter(|it| it.record.size() > 0 && !named.contains(&it.path)));
    let by_content: HashMap<_, _> =
        leaving.iter().map(|it| (it.record.content, &it.path)).collect();
    let by_name: HashMap<_, _> = leaving.iter().map(|it| (&it.record.name, &it.path)).collect();
    let mut found = HashMap::new();
    for (part, Part { listing, .. }) in parts.iter().enumerate().take_while(|_| !leaving.is_empty())
    {
        for (position, item) in listing.positioned() {
            let is_new = item.known.is_none() && matches!(item.state, ReadState::Read { .. });
            let has_own_past = matches!(
                plan.origins.get(&Spot { part, position }),
                Some(Origin::Returned(_) | Origin::Reunited(_))
            );
            let same_name = by_name.get(&item.name).filter(|_| is_new);
            if let Some(from) =
                by_content.get(&item.content()).or(same_name).filter(|_| !has_own_past)
            {
                found.entry(*from).or_insert_with(|| listing.path_of(position));
            }
        }
    }
    let guess = MoveGuess::Unrelated;
    unclear.extend(found.into_iter().map(|(from, to)| UnclearMove {
        from: from.clone(),
        to,
        guess,
    }));
}
