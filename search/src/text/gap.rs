//! Why a file, or a part of one, cannot be searched.

use std::fmt;
use std::io::{self, ErrorKind};

use super::MAX_TEXT_LEN;

const UNKNOWN: &str = "it is not text, and no reader knows its format";

/// A kind of file that cannot be searched in full. The more serious kinds sort first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Reason {
    /// It is past a limit of size, time, memory or nesting.
    Limit,
    /// It is malformed, or its reader crashed on it.
    Broken,
    /// The program that was named for it failed.
    Program,
    /// It needs a password.
    Locked,
    /// It is a document whose pages are pictures, or whose fonts do not say which letters they draw.
    Scan,
    /// It is a picture.
    Picture,
    /// No reader knows its format.
    Binary,
}

impl Reason {
    /// Every reason, in order.
    pub const ALL: &'static [Self] = &[
        Self::Limit,
        Self::Broken,
        Self::Program,
        Self::Locked,
        Self::Scan,
        Self::Picture,
        Self::Binary,
    ];

    /// Its name in a query and in JSON: `limit`, `broken`, `program`, `locked`, `scan`, `picture` or
    /// `binary`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Limit => "limit",
            Self::Broken => "broken",
            Self::Program => "program",
            Self::Locked => "locked",
            Self::Scan => "scan",
            Self::Picture => "picture",
            Self::Binary => "binary",
        }
    }

    /// The reason that has this [`name`](Self::name).
    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.iter().copied().find(|reason| reason.name() == name)
    }
}

/// What is missing from a file's text, and why.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Gap {
    /// The kind of cause.
    pub reason: Reason,
    /// The cause in words, such as `it needs a password`.
    pub detail: String,
}

impl Gap {
    /// A gap. Only the first line of `detail` is kept, up to 300 characters.
    pub fn new(reason: Reason, detail: impl fmt::Display) -> Self {
        let detail = detail.to_string();
        let line = detail.trim().chars().take_while(|c| !c.is_control()).take(300);
        Self { reason, detail: line.collect() }
    }

    pub(crate) fn broken(detail: impl fmt::Display) -> Self {
        Self::new(Reason::Broken, detail)
    }

    #[cfg(feature = "documents")]
    pub(crate) fn locked() -> Self {
        Self::new(Reason::Locked, "it needs a password")
    }

    /// Whether the file may well have no text to miss.
    #[cfg(feature = "documents")]
    pub(crate) fn is_minor(&self) -> bool {
        self.reason == Reason::Picture || self.detail == UNKNOWN
    }

    pub(crate) fn too_much_text() -> Self {
        let limit = MAX_TEXT_LEN >> 20;
        Self::new(Reason::Limit, format_args!("only its first {limit} MiB of text are indexed"))
    }

    /// The gap of a file that starts with `head`, is not text, and has no reader.
    pub(super) fn of_binary(head: &[u8]) -> Self {
        match infer::get(head) {
            Some(kind) if kind.matcher_type() == infer::MatcherType::Image => {
                Self::new(Reason::Picture, "it is a picture")
            }
            Some(kind) => Self::new(Reason::Binary, format_args!("no reader takes {kind}")),
            None => Self::new(Reason::Binary, UNKNOWN),
        }
    }
}

impl fmt::Display for Gap {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.detail)
    }
}

impl std::error::Error for Gap {}

impl From<io::Error> for Gap {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            ErrorKind::FileTooLarge | ErrorKind::OutOfMemory => Self::new(Reason::Limit, error),
            ErrorKind::Unsupported => Self::new(Reason::Binary, error),
            _ => Self::broken(error),
        }
    }
}
