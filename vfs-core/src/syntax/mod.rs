//! Pure functions over text: queries, globs, dates, JSON documents and line merges.
//!
//! Nothing here reads a vault or the host.
//!
//! May use: `base`.

pub(crate) mod date;
mod decimal;
pub mod escape;
pub(crate) mod glob;
pub(crate) mod json;
pub(crate) mod lines;
pub(crate) mod query;
#[cfg(test)]
mod random_input;

/// A parse error. The message is one sentence that gives the cause and, where there is one, the
/// fix.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub(crate) struct SyntaxError(pub String);

impl From<SyntaxError> for crate::Error {
    fn from(error: SyntaxError) -> Self {
        Self::InvalidInput(error.0)
    }
}

/// Quotes the user's text for an error message: in backticks, on one line, and truncated if it is
/// long.
fn cite(text: &str) -> String {
    const SHOWN: usize = 80;
    let mut cited = String::from("`");
    for (count, c) in text.chars().enumerate() {
        if count == SHOWN {
            cited.push('…');
            break;
        } else if c.is_control() {
            cited.extend(c.escape_default());
        } else {
            cited.push(c);
        }
    }
    cited + "`"
}
