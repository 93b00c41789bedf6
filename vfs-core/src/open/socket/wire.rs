//! The storage calls, as frames: a length in four big-endian bytes, then a value in bincode.

use std::borrow::Cow;
use std::io::{self, ErrorKind, Read, Write};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;
use vfs_backends::{Collection, Direction, Error, Scan};

const MAX_FRAME: usize = 16 << 20;
/// No more values are added to a frame of this size. Even the largest value then leaves it under
/// `MAX_FRAME`.
pub(crate) const FULL_FRAME: usize = 1 << 20;

#[derive(Serialize, Deserialize)]
pub(crate) enum Call {
    Read,
    Write,
    /// Ends a transaction. It has no answer.
    End,
    /// The answer to `Get`, `Contains` or `Scan` may cover only the first few keys or ranges.
    Get(CollectionName, Vec<ByteBuf>),
    Contains(CollectionName, Vec<ByteBuf>),
    Scan(CollectionName, Vec<Range>),
    /// Part of the batch to commit. It has no answer.
    Changes(Vec<(CollectionName, Vec<Change>)>),
    Commit,
    KeepLock,
    ReplaceConfig(String),
    Pin,
    Unpin,
    LivePins,
    Compact,
    Size,
    /// This and the calls below are made only if the reply to `attach` has `groups`. The answer is
    /// `Found`, with whether the client may form a group of its own in the transaction.
    WriteGrouped,
    Abort,
    FlushGroup,
    CommitKeepingLock,
}

/// A key, and its value unless it is deleted.
pub(crate) type Change = (ByteBuf, Option<ByteBuf>);

#[derive(Serialize, Deserialize)]
pub(crate) enum Answer {
    Done,
    Values(Vec<Option<ByteBuf>>),
    Found(Vec<bool>),
    Pages(Vec<(Vec<(ByteBuf, ByteBuf)>, bool)>),
    Numbers(Vec<u64>),
    Failed(Failure),
    /// The call failed, but may have been applied all the same.
    Unknown(Failure),
}

/// A [`Collection`], as it is sent over the socket.
#[derive(PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct CollectionName {
    pub name: Cow<'static, str>,
    pub holds_blobs: bool,
}

impl From<Collection> for CollectionName {
    fn from(collection: Collection) -> Self {
        Self { name: collection.name().into(), holds_blobs: collection.holds_blobs() }
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Range {
    start: ByteBuf,
    end: Option<ByteBuf>,
    backward: bool,
    max_rows: usize,
}

impl From<&Scan> for Range {
    fn from(scan: &Scan) -> Self {
        let (start, end) = (scan.start.clone().into(), scan.end.clone().map(ByteBuf::from));
        Self {
            start,
            end,
            backward: scan.direction == Direction::Backward,
            max_rows: scan.max_rows,
        }
    }
}

impl From<Range> for Scan {
    fn from(range: Range) -> Self {
        let scan = Self::range(range.start.into_vec(), range.end.map(ByteBuf::into_vec));
        if range.backward { scan.backward() } else { scan }.max_rows(range.max_rows)
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) enum Failure {
    Busy(Option<String>),
    Full,
    NeedsSpace(u64, u64),
    ReadOnly,
    Damaged(String),
    Missing(String),
    Other(String),
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        match error {
            Error::Busy { holder } => Self::Busy(holder),
            Error::Full => Self::Full,
            Error::NeedsSpace { needed, available } => Self::NeedsSpace(needed, available),
            Error::ReadOnly => Self::ReadOnly,
            Error::Damaged(detail) => Self::Damaged(detail),
            Error::Missing(place) => Self::Missing(place),
            other => Self::Other(other.to_string()),
        }
    }
}

impl From<crate::Error> for Failure {
    fn from(error: crate::Error) -> Self {
        match error {
            crate::Error::Busy { holder } => Self::Busy(holder),
            crate::Error::DiskFull => Self::Full,
            crate::Error::ReadOnly => Self::ReadOnly,
            crate::Error::Damaged { detail, .. } => Self::Damaged(detail),
            other => Self::Other(other.to_string()),
        }
    }
}

impl From<Failure> for Error {
    fn from(failure: Failure) -> Self {
        match failure {
            Failure::Busy(holder) => Self::Busy { holder },
            Failure::Full => Self::Full,
            Failure::NeedsSpace(needed, available) => Self::NeedsSpace { needed, available },
            Failure::ReadOnly => Self::ReadOnly,
            Failure::Damaged(detail) => Self::Damaged(detail),
            Failure::Missing(place) => Self::Missing(place),
            Failure::Other(message) => Self::Other(message.into()),
        }
    }
}

/// bincode's limit counts an integer at its full width, which is up to eight times its encoded
/// size.
fn encoding() -> impl bincode::config::Config {
    bincode::config::standard().with_limit::<{ 8 * MAX_FRAME }>()
}

pub(crate) fn send(mut to: impl Write, message: &impl Serialize) -> io::Result<()> {
    let mut frame = vec![0; 4];
    bincode::serde::encode_into_std_write(message, &mut frame, encoding()).map_err(malformed)?;
    let len = (frame.len() - 4) as u32;
    frame[..4].copy_from_slice(&len.to_be_bytes());
    to.write_all(&frame)
}

pub(crate) fn receive<T: DeserializeOwned>(mut from: impl Read) -> io::Result<T> {
    let mut len = [0; 4];
    from.read_exact(&mut len)?;
    let len = u32::from_be_bytes(len) as usize;
    if len > MAX_FRAME {
        return Err(malformed(format!("a frame of {len} bytes is past the limit")));
    }
    let mut frame = vec![0; len];
    from.read_exact(&mut frame)?;
    match bincode::serde::decode_from_slice(&frame, encoding()).map_err(malformed)? {
        (message, used) if used == len => Ok(message),
        _ => Err(malformed("a frame goes on after its message")),
    }
}

pub(crate) fn malformed(cause: impl ToString) -> io::Error {
    io::Error::new(ErrorKind::InvalidData, cause.to_string())
}
