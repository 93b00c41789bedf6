//! A cursor for a result that the library does not give in pages.

use std::fmt;
use std::str::FromStr;

use vfs_core::{Error, Result, Seq};

/// The `N` commits that the first page was read at, and how much the pages so far have had.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Position<const N: usize> {
    pub commits: [Seq; N],
    pub given: usize,
}

impl<const N: usize> FromStr for Position<N> {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let parse = || {
            let mut numbers: Vec<u64> =
                text.split('.').map(|it| it.parse().ok()).collect::<Option<_>>()?;
            let given = numbers.pop()?.try_into().ok()?;
            Some(Self { commits: <[u64; N]>::try_from(numbers).ok()?.map(Seq::new), given })
        };
        parse().ok_or_else(|| Error::InvalidInput("that cursor is not from this request".into()))
    }
}

impl<const N: usize> fmt::Display for Position<N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.commits.iter().try_for_each(|seq| write!(f, "{seq}."))?;
        write!(f, "{}", self.given)
    }
}
