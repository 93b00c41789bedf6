//! What the two sides of a merge started from.

use super::{State, Texts, combine};
use crate::Result;
use crate::base::model::{ConflictKind, FileId, Seq};
use crate::read::history::Divergence;
use crate::read::view::View;
use crate::storage::timeline::Point;

/// The deepest nesting of criss-cross merges to follow, since each level triples the reads. Beyond
/// it, the base counts as unknown.
const MAX_DEPTH: usize = 6;

/// A merge base. After criss-cross merges there are several. The base is then a virtual one: what
/// merging those would give, wherever they merge without conflict.
pub(super) enum Base {
    Commit(View),
    Crossed { sides: Box<[Base; 2]>, ancestor: Box<Base> },
    Unknown,
}

/// What the merge base has of an entry.
#[allow(clippy::large_enum_variant, reason = "most are `Present`, and few exist at a time")]
pub(super) enum AtBase {
    Present(State),
    Absent,
    /// There are several bases and they disagree, or the base is unknown.
    Ambiguous,
}

impl AtBase {
    pub(super) fn state(&self) -> Option<&State> {
        if let Self::Present(state) = self { Some(state) } else { None }
    }

    fn agrees(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Present(a), Self::Present(b)) => a.agrees(b),
            (Self::Absent, Self::Absent) => true,
            _ => false,
        }
    }
}

impl Base {
    pub(super) fn of(any: &View, bases: &[Seq]) -> Result<Self> {
        Self::at_depth(any, bases, 0)
    }

    fn at_depth(any: &View, bases: &[Seq], depth: usize) -> Result<Self> {
        let commit = |seq| any.at_commit(seq).map(Self::Commit);
        match bases {
            [only] => commit(*only),
            [first, rest @ ..] if depth < MAX_DEPTH => {
                let earlier = Divergence::of(any.session(), *first, rest[0])?.bases;
                Ok(Self::Crossed {
                    sides: Box::new([commit(*first)?, Self::at_depth(any, rest, depth + 1)?]),
                    ancestor: Box::new(Self::at_depth(any, &earlier, depth + 1)?),
                })
            }
            _ => Ok(Self::Unknown),
        }
    }

    /// The real commits that make up the base, the latest first.
    pub(super) fn commits(&self) -> Vec<&View> {
        match self {
            Self::Commit(view) => vec![view],
            Self::Crossed { sides, .. } => sides.iter().flat_map(Self::commits).collect(),
            Self::Unknown => Vec::new(),
        }
    }

    /// What `read` gives at the base, or `None` if the bases disagree on it.
    pub(super) fn read<T: PartialEq>(
        &self,
        read: &impl Fn(&Point) -> Result<T>,
    ) -> Result<Option<T>> {
        let (sides, ancestor) = match self {
            Self::Commit(view) => return read(&view.point).map(Some),
            Self::Unknown => return Ok(None),
            Self::Crossed { sides, ancestor } => (sides, ancestor),
        };
        let (Some(a), Some(b)) = (sides[0].read(read)?, sides[1].read(read)?) else {
            return Ok(None);
        };
        Ok(if a == b { Some(a) } else { super::three_way(ancestor.read(read)?, a, b) })
    }

    /// An entry at the base. Where two bases conflict over its lines, the virtual base has the
    /// marked-up text, as in git. The two sides then merge only if they settled those lines alike.
    pub(super) fn state(&self, id: FileId, texts: &Texts) -> Result<AtBase> {
        let (sides, ancestor) = match self {
            Self::Commit(view) => {
                return Ok(State::read(&view.point, id)?.map_or(AtBase::Absent, AtBase::Present));
            }
            Self::Unknown => return Ok(AtBase::Ambiguous),
            Self::Crossed { sides, ancestor } => (sides, ancestor),
        };
        let (a, b) = (sides[0].state(id, texts)?, sides[1].state(id, texts)?);
        if a.agrees(&b) {
            return Ok(a);
        }
        let before = ancestor.state(id, texts)?;
        if before.agrees(&a) {
            return Ok(b);
        } else if before.agrees(&b) {
            return Ok(a);
        }
        let (Some(before), Some(a), Some(b)) = (before.state(), a.state(), b.state()) else {
            return Ok(AtBase::Ambiguous);
        };
        let mut combined = combine::states(texts, [a, b], Some(before), None, a.record.modified)?;
        match (&combined.conflicts[..], combined.marked) {
            ([], _) => {}
            ([ConflictKind::BothEdited], Some(text)) => texts.put(&mut combined.state.record, text),
            _ => return Ok(AtBase::Ambiguous),
        }
        Ok(AtBase::Present(combined.state))
    }
}
