//! Working out what becomes of each entry that the directory and the branch have both changed.
//!
//! As in a merge, "ours" is the side that is merged into, which here is the directory.

use std::collections::{BTreeMap, HashMap};

use super::moves::follow_moves;
use super::site::Site;
use super::survey::Survey;
use crate::base::model::{Content, Entry, Kind, Time, VaultPath, Version};
use crate::read::history::MAX_TEXT_LEN;
use crate::read::view::View;
use crate::syntax::lines;
use crate::write::intake::{self, ExactPaths, Shape};
use crate::write::merge::{
    Choices, Chooser, contradiction_at, is_mergeable, merged_mode, three_way,
};
use crate::{Choice, Conflict, ConflictKind, Error, FileId, Result, Settlement, Side};

/// One entry's path in the manifest, in the directory and on the branch.
#[derive(Clone)]
pub(super) struct Paths {
    pub base: VaultPath,
    pub ours: VaultPath,
    pub theirs: VaultPath,
}

/// What the directory is to have of an entry that both sides changed.
pub(super) struct Outcome {
    pub paths: Paths,
    pub target: VaultPath,
    /// `None` if the entry is to be gone.
    pub shape: Option<Shape>,
    /// The content, if neither side has it.
    pub bytes: Option<Vec<u8>>,
    /// `None` if the two edits merged without a conflict.
    pub settlement: Option<Settlement>,
}

#[derive(Default)]
pub(super) struct Overlaps {
    pub outcomes: Vec<Outcome>,
    /// The conflicts that nothing settles.
    pub open: Vec<(Conflict, Paths)>,
}

impl Overlaps {
    pub(super) fn find(
        site: &Site,
        survey: &mut Survey,
        view: &View,
        choices: &Choices,
    ) -> Result<Self> {
        let clashes = survey.clashes();
        let paths =
            if clashes.is_empty() { Vec::new() } else { follow_moves(survey, view, &clashes)? };
        survey.hash(site, view, paths.iter().map(|paths| &paths.ours))?;
        let mut planner = Planner { site, survey, view, chooser: Chooser::new(choices) };
        let mut overlaps = Self::default();
        for (paths, (kind, _)) in paths.into_iter().zip(clashes.into_values()) {
            match planner.plan(paths.clone(), kind)? {
                Ok(outcome) => overlaps.outcomes.push(outcome),
                Err(conflict) => overlaps.open.push((conflict, paths)),
            }
        }
        overlaps.open.sort_by(|a, b| a.0.cmp(&b.0));
        choices.check_all_used(&planner.chooser.used)?;
        overlaps.check_is_a_tree().map(|()| overlaps)
    }

    /// Fails if one outcome is a file, and another lies under it.
    fn check_is_a_tree(&self) -> Result<()> {
        let kept = self.outcomes.iter().filter_map(|it| Some((&it.target, it.shape?)));
        let kept: HashMap<_, _> = kept.collect();
        let is_file = |dir| kept.get(&dir).is_some_and(|shape| !shape.is_dir());
        let buried = kept.keys().filter(|path| intake::above(path).any(is_file));
        buried.min().map_or(Ok(()), |path| Err(contradiction_at(path)))
    }

    pub(super) fn conflicts(&self) -> Vec<Conflict> {
        self.open.iter().map(|(conflict, _)| conflict.clone()).collect()
    }
}

/// For each path at which the two sides clash, the kind of clash and the branch's path for it.
pub(super) type Clashes = BTreeMap<VaultPath, (ConflictKind, VaultPath)>;

struct Planner<'a> {
    site: &'a Site,
    survey: &'a Survey,
    view: &'a View,
    chooser: Chooser<'a>,
}

impl Planner<'_> {
    /// The inner error is a conflict that nothing settles.
    fn plan(&mut self, paths: Paths, mut kind: ConflictKind) -> Result<Result<Outcome, Conflict>> {
        let base = self.survey.manifest.get(&paths.base).map(|it| it.shape);
        let found = self.survey.local.get(&paths.ours).copied().flatten();
        let ours = found.map(|found| found.entry.shape);
        let on_branch = ExactPaths::new(self.view).get(&paths.theirs)?;
        let theirs = on_branch.as_ref().map(|(_, record)| Shape::of(record));
        let target = three_way(Some(&paths.base), &paths.ours, &paths.theirs);
        let target = target.filter(|_| base.is_some()).cloned();
        let texts = self.texts(&paths, [base, ours, theirs])?;

        let files = match [base, ours, theirs].map(|shape| shape.filter(|it| !it.is_dir())) {
            [Some(base), Some(ours), Some(theirs)] => Some([base, ours, theirs]),
            _ => None,
        };
        let merged = files.and_then(|files| merge(files, texts.as_ref(), None));
        if files.is_some() {
            kind =
                if target.is_none() { ConflictKind::BothMoved } else { ConflictKind::BothEdited };
        }
        if let (Some(target), Some((shape, bytes))) = (target.clone(), merged.clone()) {
            return Ok(Ok(Outcome { paths, target, shape: Some(shape), bytes, settlement: None }));
        }

        let is_plain_removal = match (ours, theirs) {
            (None, None) => true,
            (Some(_), None) => ours == base && self.is_carried(&paths, Side::Ours),
            (None, Some(_)) => theirs == base && self.is_carried(&paths, Side::Theirs),
            (Some(_), Some(_)) => false,
        };
        if is_plain_removal {
            let target = paths.ours.clone();
            return Ok(Ok(Outcome { paths, target, shape: None, bytes: None, settlement: None }));
        } else if ours.is_none() {
            kind = ConflictKind::RemovedByUs;
        }

        let mut conflict = Conflict::new(paths.ours.clone(), kind);
        let id = on_branch.as_ref().map_or(FileId(0), |(id, _)| *id);
        let modified = found.map_or(Time::new(0, 0), |found| found.modified);
        conflict.base = base.map(|shape| describe(&paths.base, id, shape, Time::new(0, 0)));
        conflict.ours = ours.map(|shape| describe(&paths.ours, id, shape, modified));
        conflict.theirs = on_branch.map(|(id, record)| record.entry(id, paths.theirs.clone()));
        let conflicting = texts.as_ref().filter(|_| merged.is_none());
        conflict.marked = conflicting.map(|[base, a, b]| lines::marked(base, a, b));
        let Some(decision) = self.chooser.decide(&paths.ours, Some(&paths.theirs)) else {
            return Ok(Err(conflict));
        };

        let side = decision.side;
        let (mut shape, mut bytes) = (side.pick(ours, theirs), None);
        if let Some(given) = decision.content {
            if ours.or(theirs).is_some_and(|shape| shape.is_dir()) {
                return Err(Error::IsADirectory(conflict.path));
            }
            let file = ours.into_iter().chain(theirs).find(|shape| shape.kind == Kind::File);
            let mode = file.map_or(Kind::File.default_mode(), |file| file.mode);
            shape = Some(Shape::new(Kind::File, Some(Content::of(given)), mode));
            bytes = Some(given.to_vec());
        } else if let Choice::Favoured(_) = decision.choice
            && let Some(merged) = files.and_then(|it| merge(it, texts.as_ref(), Some(side)))
        {
            (shape, bytes) = (Some(merged.0), merged.1);
        }
        let content = |shape: Option<Shape>| shape.map(|shape| shape.content);
        let is_mixed =
            decision.content.is_none() && ![ours, theirs].map(content).contains(&content(shape));
        let target = match base {
            Some(_) => target.unwrap_or_else(|| side.pick(&paths.ours, &paths.theirs).clone()),
            None => paths.ours.clone(),
        };
        let settlement = Some(Settlement { conflict, choice: decision.choice, is_mixed });
        Ok(Ok(Outcome { paths, target, shape, bytes, settlement }))
    }

    /// Whether `side` has the file at another path only because it moved a directory above it.
    fn is_carried(&self, Paths { base, ours, theirs }: &Paths, side: Side) -> bool {
        let (Survey { local, incoming, .. }, now) = (self.survey, side.pick(ours, theirs));
        let is_gone = |dir| match side {
            Side::Ours => matches!(local.get(&dir), Some(None)),
            Side::Theirs => matches!(incoming.get(&dir), Some(None)),
        };
        now != base && now.name() == base.name() && base.parent().is_some_and(is_gone)
    }

    /// The three texts, if they can be merged by line. A base that is absent counts as empty.
    fn texts(&self, paths: &Paths, shapes: [Option<Shape>; 3]) -> Result<Option<[Vec<u8>; 3]>> {
        let [base, ours, theirs] = shapes.map(|shape| {
            shape.filter(|it| it.kind == Kind::File && it.size() <= MAX_TEXT_LEN)?.content
        });
        let (Some(ours), Some(theirs), true) =
            (ours, theirs, base.is_some() == shapes[0].is_some())
        else {
            return Ok(None);
        };
        let stored = |content| match self.view.objects().read(content) {
            Err(error) if error.is_loss() => Ok(None),
            bytes => bytes.map(Some),
        };
        // The file may have changed since it was hashed.
        let local = self.site.start_of(&paths.ours, MAX_TEXT_LEN).ok();
        let local = local.filter(|bytes| Content::of(bytes) == ours);
        let texts = [base.map_or(Ok(Some(Vec::new())), stored)?, local, stored(theirs)?];
        Ok(match texts.map(|text| text.filter(|text| is_mergeable(text))) {
            [Some(base), Some(ours), Some(theirs)] => Some([base, ours, theirs]),
            _ => None,
        })
    }
}

/// Merges a file's content and mode. Also returns the bytes, if neither side has them.
fn merge(
    [base, ours, theirs]: [Shape; 3],
    texts: Option<&[Vec<u8>; 3]>,
    favour: Option<Side>,
) -> Option<(Shape, Option<Vec<u8>>)> {
    let body = |shape: Shape| (shape.kind, shape.content);
    let mode = merged_mode(base.mode, ours.mode, theirs.mode);
    if let Some(merged) = three_way(Some(body(base)), body(ours), body(theirs)) {
        let taken = if merged == body(ours) { ours } else { theirs };
        return Some((
            if ours.kind == theirs.kind { Shape { mode, ..taken } } else { taken },
            None,
        ));
    }
    let [base, ours, theirs] = texts?;
    let bytes = lines::merge(base, ours, theirs, favour.map(Side::favour))?;
    Some((Shape::new(Kind::File, Some(Content::of(&bytes)), mode), Some(bytes)))
}

/// An entry for something that is in no commit, or in an unknown one. It has no version.
fn describe(path: &VaultPath, id: FileId, shape: Shape, time: Time) -> Entry {
    Entry {
        path: path.clone(),
        id,
        kind: shape.kind,
        size: shape.size(),
        hash: shape.content.map(|content| content.hash),
        version: Version::NONE,
        mode: shape.mode,
        attributes: Default::default(),
        created: time,
        modified: time,
    }
}
