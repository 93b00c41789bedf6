//! What the two sides of a merge started from.

use crate::Result;
use crate::base::model::Seq;
use crate::read::history::Divergence;
use crate::storage::timeline::{Lineage, Point};

/// The deepest nesting of criss-cross merges to follow, since each level triples the reads. Beyond
/// it, the base counts as unknown.
const MAX_DEPTH: usize = 6;

/// A merge base. After criss-cross merges there are several. The base is then a virtual one: what
/// merging those would give, wherever they merge without conflict.
pub(super) enum Base {
    Commit(Point),
    Crossed { sides: Box<[Base; 2]>, ancestor: Box<Base> },
    Unknown,
}

impl Base {
    pub(super) fn of(any: &Point, bases: &[Seq]) -> Result<Self> {
        Self::at_depth(any, bases, 0)
    }

    fn at_depth(any: &Point, bases: &[Seq], depth: usize) -> Result<Self> {
        let commit = |seq| Ok(Self::Commit(any.moved_to(Lineage::of_commit(&any.session, seq)?)));
        match bases {
            [only] => commit(*only),
            [first, rest @ ..] if depth < MAX_DEPTH => {
                let earlier = Divergence::of(&any.session, *first, rest[0])?.bases;
                Ok(Self::Crossed {
                    sides: Box::new([commit(*first)?, Self::at_depth(any, rest, depth + 1)?]),
                    ancestor: Box::new(Self::at_depth(any, &earlier, depth + 1)?),
                })
            }
            _ => Ok(Self::Unknown),
        }
    }

    /// What `read` gives at the base, or `None` if the bases disagree on it.
    pub(super) fn read<T>(
        &self,
        read: &impl Fn(&Point) -> Result<T>,
        same: &impl Fn(&T, &T) -> bool,
    ) -> Result<Option<T>> {
        let (sides, ancestor) = match self {
            Self::Commit(point) => return read(point).map(Some),
            Self::Unknown => return Ok(None),
            Self::Crossed { sides, ancestor } => (sides, ancestor),
        };
        let (Some(a), Some(b)) = (sides[0].read(read, same)?, sides[1].read(read, same)?) else {
            return Ok(None);
        };
        if same(&a, &b) {
            return Ok(Some(a));
        }
        Ok(match ancestor.read(read, same)? {
            Some(before) if same(&before, &a) => Some(b),
            Some(before) if same(&before, &b) => Some(a),
            _ => None,
        })
    }
}
