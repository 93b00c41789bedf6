//! Conditional requests, as in section 13 of RFC 9110.
//!
//! A file's entity tag is its SHA-256. No `Last-Modified` is sent, because an import can give new
//! content an old time, so conditions on dates are ignored as the RFC says.

use std::fmt::Write;

use hyper::HeaderMap;
use hyper::header::{HeaderName, IF_MATCH, IF_NONE_MATCH, IF_RANGE};
use vfs_core::{ContentHash, ErrorCode, VaultPath};

use super::refusal::{Refusal, Result};

/// What is at a path now.
#[derive(Clone, Copy)]
pub(super) enum Current {
    Nothing,
    /// A directory has no entity tag.
    Directory,
    Content(ContentHash),
}

pub(super) fn entity_tag(hash: ContentHash) -> String {
    let mut tag = String::with_capacity(66);
    let _ = write!(tag, "\"{hash}\"");
    tag
}

pub(super) struct Conditions {
    if_match: Option<Tags>,
    if_none_match: Option<Tags>,
}

enum Tags {
    Any,
    Listed(Vec<Tag>),
}

struct Tag {
    is_weak: bool,
    /// Without its quotes.
    text: Vec<u8>,
}

impl Conditions {
    pub(super) fn of(headers: &HeaderMap) -> Result<Self> {
        Ok(Self {
            if_match: Tags::of(headers, IF_MATCH)?,
            if_none_match: Tags::of(headers, IF_NONE_MATCH)?,
        })
    }

    /// Fails if `If-Match` does. Otherwise returns whether `If-None-Match` names what is there.
    pub(super) fn has_already(&self, path: &VaultPath, current: Current) -> Result<bool> {
        if self.if_match.as_ref().is_some_and(|tags| !tags.name(current, false)) {
            return Err(mismatch(path, current, "If-Match"));
        }
        Ok(self.if_none_match.as_ref().is_some_and(|tags| tags.name(current, true)))
    }

    pub(super) fn allow_change(&self, path: &VaultPath, current: Current) -> Result<()> {
        if self.has_already(path, current)? {
            Err(mismatch(path, current, "If-None-Match"))
        } else {
            Ok(())
        }
    }
}

/// Whether `If-Range` lets a range of this content be sent.
pub(super) fn allows_range(headers: &HeaderMap, hash: ContentHash) -> bool {
    headers.get(IF_RANGE).is_none_or(|tag| *tag == entity_tag(hash))
}

fn mismatch(path: &VaultPath, current: Current, header: &str) -> Refusal {
    let (state, hash) = match current {
        Current::Nothing => ("does not exist".into(), None),
        Current::Directory => ("is a directory".into(), None),
        Current::Content(hash) => (format!("has the hash {hash}"), Some(hash.to_string())),
    };
    Refusal::about(path, ErrorCode::VersionMismatch, format!("{path} {state}, so {header} fails"))
        .with(|body| body.field("hash", hash))
}

impl Tags {
    /// A condition that cannot be read is refused. Ignoring it could overwrite someone's edit.
    fn of(headers: &HeaderMap, name: HeaderName) -> Result<Option<Self>> {
        let lines = Vec::from_iter(headers.get_all(&name).iter().map(|line| line.as_bytes()));
        if lines.is_empty() {
            return Ok(None);
        }
        let unreadable =
            || Refusal::invalid(format!("`{name}` must be `*`, or entity tags in double quotes"));
        Self::parse(&lines.join(&b',')).map(Some).ok_or_else(unreadable)
    }

    fn parse(mut text: &[u8]) -> Option<Self> {
        if text.trim_ascii() == b"*" {
            return Some(Self::Any);
        }
        let mut tags = Vec::new();
        while let Some(start) = text.iter().position(|byte| !b", \t".contains(byte)) {
            let weak = text[start..].strip_prefix(b"W/");
            let inside = weak.unwrap_or(&text[start..]).strip_prefix(b"\"")?;
            let end = inside.iter().position(|byte| *byte == b'"')?;
            tags.push(Tag { is_weak: weak.is_some(), text: inside[..end].to_vec() });
            text = &inside[end + 1..];
        }
        Some(Self::Listed(tags))
    }

    fn name(&self, current: Current, takes_weak: bool) -> bool {
        match (self, current) {
            (_, Current::Nothing) | (Self::Listed(_), Current::Directory) => false,
            (Self::Any, _) => true,
            (Self::Listed(tags), Current::Content(hash)) => {
                let hash = hash.to_string();
                tags.iter().any(|tag| (takes_weak || !tag.is_weak) && tag.text == hash.as_bytes())
            }
        }
    }
}
