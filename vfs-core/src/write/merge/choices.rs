//! The ways to settle a conflict, which merges, pulls and workspaces share.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use crate::base::model::{Conflict, VaultPath, other_normal_forms};
use crate::syntax::lines::Favour;
use crate::{Error, Result};

/// One of the two branches of a merge.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Side {
    /// The branch that is merged into.
    Ours,
    /// The branch that is brought in.
    Theirs,
}

impl Side {
    pub(crate) fn pick<T>(self, ours: T, theirs: T) -> T {
        if self == Self::Ours { ours } else { theirs }
    }

    pub(crate) fn favour(self) -> Favour {
        self.pick(Favour::Ours, Favour::Theirs)
    }
}

/// How to settle the conflicts at one path.
#[derive(Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Resolution {
    /// Takes this side's whole file, or its removal. A move, tags and metadata that do not
    /// conflict are still merged.
    Take(Side),
    /// Gives the file exactly these bytes.
    Content(Vec<u8>),
}

impl fmt::Debug for Resolution {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Take(side) => f.debug_tuple("Take").field(side).finish(),
            Self::Content(bytes) => write!(f, "Content({} bytes)", bytes.len()),
        }
    }
}

/// What settled a conflict.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Choice {
    /// The favoured side won what conflicts, and the rest was merged.
    Favoured(Side),
    /// A [`Resolution::Take`].
    Took(Side),
    /// A [`Resolution::Content`].
    Content,
}

impl Choice {
    /// The name of the command's flag: `ours`, `theirs`, `take-ours`, `take-theirs` or `resolve`.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Favoured(Side::Ours) => "ours",
            Self::Favoured(Side::Theirs) => "theirs",
            Self::Took(Side::Ours) => "take-ours",
            Self::Took(Side::Theirs) => "take-theirs",
            Self::Content => "resolve",
        }
    }
}

/// A conflict that was settled.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Settlement {
    /// The conflict.
    pub conflict: Conflict,
    /// What settled it.
    pub choice: Choice,
    /// Whether the file is now a text that neither side wrote: the favoured side's lines where they
    /// conflict, and the other side's edits elsewhere.
    pub is_mixed: bool,
}

/// What the caller has said about conflicts.
#[derive(Debug, Default, Clone)]
pub(crate) struct Choices {
    pub favour: Option<Side>,
    pub by_path: BTreeMap<VaultPath, Resolution>,
}

impl Choices {
    /// Fails if a resolution is not among `used`: its path is most likely mistyped.
    pub(crate) fn check_all_used(&self, used: &BTreeSet<VaultPath>) -> Result<()> {
        match self.by_path.keys().find(|path| !used.contains(path)) {
            Some(path) => Err(Error::InvalidInput(format!("{path}: has no conflict to settle"))),
            None => Ok(()),
        }
    }
}

/// The error for resolutions that no tree satisfies.
pub(crate) fn contradiction_at(path: &VaultPath) -> Error {
    let reason = "the resolutions cannot all hold, since some take our side of it and some theirs";
    Error::InvalidInput(format!("{path}: {reason}"))
}

/// The answer to one conflict.
#[derive(Clone, Copy)]
pub(crate) struct Decision<'a> {
    pub choice: Choice,
    /// The side that wins. With `content`, it is the side whose path the caller named.
    pub side: Side,
    pub content: Option<&'a [u8]>,
}

/// Looks up the answer to each conflict, and notes which resolutions were used.
pub(crate) struct Chooser<'a> {
    pub choices: &'a Choices,
    pub used: BTreeSet<VaultPath>,
}

impl<'a> Chooser<'a> {
    pub(crate) fn new(choices: &'a Choices) -> Self {
        Self { choices, used: BTreeSet::new() }
    }

    /// The answer for a conflict that is reported at `path`. If their side has the entry at another
    /// path, a resolution may name that instead.
    pub(crate) fn decide(
        &mut self,
        path: &VaultPath,
        their_path: Option<&VaultPath>,
    ) -> Option<Decision<'a>> {
        let named = |path: &VaultPath, side| Some((self.resolution_at(path)?, side));
        let mut above = std::iter::successors(path.parent(), VaultPath::parent)
            .filter_map(|dir| named(&dir, Side::Ours))
            .filter(|((_, resolution), _)| matches!(resolution, Resolution::Take(_)));
        let found = named(path, Side::Ours)
            .or_else(|| named(their_path?, Side::Theirs))
            .or_else(|| above.next());
        let Some(((given, resolution), named_side)) = found else {
            let side = self.choices.favour?;
            return Some(Decision { choice: Choice::Favoured(side), side, content: None });
        };
        self.used.insert(given.clone());
        Some(match resolution {
            Resolution::Take(side) => {
                Decision { choice: Choice::Took(*side), side: *side, content: None }
            }
            Resolution::Content(bytes) => {
                Decision { choice: Choice::Content, side: named_side, content: Some(bytes) }
            }
        })
    }

    fn resolution_at(&self, path: &VaultPath) -> Option<(&'a VaultPath, &'a Resolution)> {
        let by_path = &self.choices.by_path;
        by_path.get_key_value(path).or_else(|| {
            let mut forms = other_normal_forms(path.as_bytes()).into_iter();
            forms.find_map(|form| by_path.get_key_value(&VaultPath::new(form).ok()?))
        })
    }
}
