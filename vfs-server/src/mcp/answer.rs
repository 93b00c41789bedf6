//! What a tool answers, in a size that a model can take in.

use std::fmt::Display;

use vfs_core::Seq;

use super::failure::Result;
use crate::position::Position;

/// The most text in one answer, apart from its last note. It is about 10,000 tokens.
pub(super) const MAX_TEXT: usize = 40_000;
/// The most of one line of a listing, a diff or a match.
const MAX_LINE: usize = 2_000;

pub(super) enum Answer {
    Text(String),
    Media { media_type: String, bytes: Vec<u8>, uri: String },
}

impl Answer {
    pub(super) fn text(text: impl Into<String>) -> Result {
        Ok(Self::Text(text.into()))
    }

    /// Says what a tool did, and in which commit.
    pub(super) fn committed(seq: Option<Seq>, what: impl Display, warning: &str) -> Result {
        Self::text(match seq {
            Some(seq) => format!("{what} (commit {seq}).{warning}"),
            None => "Nothing changed: it was so already.".into(),
        })
    }
}

pub(super) fn shortened(mut line: String) -> String {
    if line.len() > MAX_LINE {
        let left_out = line.split_off(line.floor_char_boundary(MAX_LINE)).len();
        line += &format!("… [{left_out} more bytes]");
    }
    line
}

pub(super) fn more(cursor: impl Display) -> String {
    format!(
        "[There is more. To go on, call again with the same arguments and cursor: \"{cursor}\".]"
    )
}

/// As many of `lines` as fit, from `position` on, with a note if more follow.
pub(super) fn page<const N: usize>(
    position: Position<N>,
    limit: usize,
    lines: impl IntoIterator<Item = vfs_core::Result<String>>,
) -> Result<String> {
    let mut text = String::new();
    for (given, line) in lines.into_iter().enumerate().skip(position.given) {
        let line = shortened(line?);
        if given - position.given == limit || text.len() + line.len() >= MAX_TEXT {
            return Ok(text + &more(Position { given, ..position }));
        }
        text.extend([&line, "\n"]);
    }
    text.pop();
    Ok(text)
}

pub(super) fn or_else(text: String, if_empty: &str) -> Result {
    Answer::text(if text.is_empty() { if_empty.into() } else { text })
}
