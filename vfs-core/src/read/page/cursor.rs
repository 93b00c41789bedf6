//! A cursor, and its text.

use std::fmt;
use std::str::FromStr;

use base64::prelude::{BASE64_URL_SAFE_NO_PAD as BASE64, Engine};

use crate::base::model::Seq;
use crate::storage::rows::Key;
use crate::{Error, Result};

/// The first byte, so that a later release can tell its own cursors from these.
const LAYOUT: u8 = 1;

pub(super) type Checksum = [u8; 12];

/// Where a [`Page`](crate::Page) ended. It prints as text that is safe in a URL, and parses back in
/// any process. It holds nothing open, and does not expire.
///
/// It is good only for the vault, the branch and the arguments that gave it. With any others, the
/// call fails with [`Error::InvalidInput`]. It is neither secret nor signed.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct PageCursor {
    /// Covers the request, the vault and the other two fields.
    pub(super) checksum: Checksum,
    /// The commit of each view that the request reads.
    pub(super) commits: Vec<Seq>,
    /// What has been given so far. Each kind of request has its own encoding.
    pub(super) position: Vec<u8>,
}

impl PageCursor {
    fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let ([LAYOUT, count], rest) = bytes.split_first_chunk()? else { return None };
        let (checksum, mut rest) = rest.split_first_chunk()?;
        let commits = (0..*count).map(|_| Seq::read(&mut rest)).collect::<Option<_>>()?;
        Some(Self { checksum: *checksum, commits, position: rest.to_vec() })
    }
}

impl fmt::Display for PageCursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut bytes = vec![LAYOUT, self.commits.len() as u8];
        bytes.extend(self.checksum);
        self.commits.iter().for_each(|seq| seq.write(&mut bytes));
        bytes.extend(&self.position);
        f.write_str(&BASE64.encode(bytes))
    }
}

impl FromStr for PageCursor {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let cursor = BASE64.decode(text).ok().and_then(|bytes| Self::from_bytes(&bytes));
        cursor.ok_or_else(|| Error::InvalidInput("the text is not a page's cursor".into()))
    }
}

pub(super) fn foreign() -> Error {
    let problem = "the cursor is not from this request, branch and vault: start at the first page";
    Error::InvalidInput(problem.into())
}
