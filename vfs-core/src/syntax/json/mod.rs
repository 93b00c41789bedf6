//! JSON documents edited as text, so that whatever a patch does not touch keeps its bytes.
//!
//! `serde_json::Value` would keep key order and digits only with features that leak into every
//! embedder's build, and would never keep the layout. So `serde_json` only validates.
//!
//! Duplicate keys are valid and are kept, but a pointer through one is refused: readers disagree
//! on which of them counts. A leading byte-order mark is accepted and kept.

mod container;
mod document;
mod equality;
mod layout;
mod operation;
mod pointer;
mod scan;
#[cfg(test)]
mod tests;
mod writer;

use std::borrow::Cow;

use serde_json::value::RawValue;

use super::cite;
use document::Document;
pub(crate) use layout::compact;
use operation::Operation;
use pointer::Pointer;

use crate::base::limits::MAX_DOCUMENT_LEN as MAX_LEN;

/// The most arrays and objects inside one another in a document.
const MAX_DEPTH: usize = 512;

/// Each variant holds a whole message.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum JsonError {
    /// The document is not JSON, or is past a limit.
    #[error("{0}")]
    Invalid(String),
    /// The patch could not be applied to any document.
    #[error("{0}")]
    InvalidPatch(String),
    /// The pointer given to [`get`] is malformed or leads to no single value.
    #[error("{0}")]
    NoSuchPointer(String),
    /// An operation does not apply to this document.
    #[error("{0}")]
    Failed(String),
}

/// Checks that `text` is one JSON value within the limits.
pub(crate) fn validate(text: &str) -> Result<(), JsonError> {
    check(text, MAX_DEPTH).map(drop).map_err(JsonError::Invalid)
}

/// The text of the value at an RFC 6901 pointer, with the indentation of its surroundings removed.
pub(crate) fn get(text: &str, pointer: &str) -> Result<String, JsonError> {
    let depth = check(text, MAX_DEPTH).map_err(JsonError::Invalid)?;
    let pointer = Pointer::parse(pointer).map_err(JsonError::NoSuchPointer)?;
    let mut document = Document::new(text, depth);
    let value = document.read(&pointer).map_err(JsonError::NoSuchPointer)?;
    Ok(layout::reindent(&value, "").collect())
}

/// Applies an RFC 6902 patch, all or nothing.
pub(crate) fn patch(text: &str, patch: &str) -> Result<String, JsonError> {
    let mut depth = check(text, MAX_DEPTH).map_err(JsonError::Invalid)?;
    // A value in a patch is nested two levels deep: in the list, and in its operation.
    check(patch, MAX_DEPTH + 2).map_err(JsonError::InvalidPatch)?;
    let (_, list, _) = scan::margins(patch);
    if !list.starts_with('[') {
        let message = "a patch is an array of operations: put `[` and `]` round them";
        return Err(JsonError::InvalidPatch(message.into()));
    }
    let mut operations = scan::children(list).enumerate().peekable();
    let mut text = Cow::Borrowed(text);
    // Nearly every patch takes one round. See `Document::needs_rewrite` for those that take more.
    while let Some(&(mut last, _)) = operations.peek() {
        let failed = |index, cause| {
            JsonError::Failed(format!("the operation at index {index} failed: {cause}"))
        };
        let mut document = Document::new(&text, depth);
        while let Some((index, child)) = operations.next_if(|_| !document.needs_rewrite()) {
            let operation = Operation::parse(child.value).map_err(|problem| {
                JsonError::InvalidPatch(format!("the operation at index {index} {problem}"))
            })?;
            operation.apply(&mut document).map_err(|cause| failed(index, cause))?;
            last = index;
        }
        let (written, written_depth) = document.write().map_err(|cause| failed(last, cause))?;
        (text, depth) = (Cow::Owned(written), written_depth);
    }
    Ok(text.into_owned())
}

/// How deep valid text nests, or what is wrong with it.
fn check(text: &str, max_depth: usize) -> Result<usize, String> {
    if text.len() > MAX_LEN {
        return Err(format!("the text is larger than the limit of {} MiB", MAX_LEN >> 20));
    }
    let text = text.strip_prefix(scan::BYTE_ORDER_MARK).unwrap_or(text);
    // `RawValue` is checked without recursion, and without converting any number.
    serde_json::from_str::<&RawValue>(text).map_err(|error| error.to_string())?;
    scan::depth(text, max_depth).map_err(|at| {
        let line = 1 + text[..at].matches('\n').count();
        let column = at + 1 - text[..at].rfind('\n').map_or(0, |newline| newline + 1);
        format!("nesting passes the limit of {MAX_DEPTH} levels at line {line} column {column}")
    })
}
