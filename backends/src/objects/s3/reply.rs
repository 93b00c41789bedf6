//! What a server answered, and what that means.

use std::ops::Range;

use roxmltree::{Document, Node};
use ureq::http::HeaderMap;

use crate::objects::ObjectErrorKind as Kind;

/// An error that does not name its store yet. [`Unreachable`](Kind::Unreachable) ones are retried.
#[derive(Debug)]
pub(super) struct Failure {
    pub kind: Kind,
    pub cause: String,
}

impl Failure {
    pub fn new(kind: Kind, cause: impl Into<String>) -> Self {
        Self { kind, cause: cause.into() }
    }

    pub fn invalid(cause: impl Into<String>) -> Self {
        Self::new(Kind::Invalid, cause)
    }

    pub fn transient(cause: impl Into<String>) -> Self {
        Self::new(Kind::Unreachable, cause)
    }
}

/// A reply whose body has arrived in full.
pub(super) struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    pub body: Vec<u8>,
}

impl Reply {
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }

    /// A field of S3's error document, such as `Code`.
    pub fn error_field(&self, name: &str) -> Option<String> {
        if self.status < 300 {
            return None;
        }
        let document = Document::parse(str::from_utf8(&self.body).ok()?.trim_start()).ok()?;
        child_text(document.root_element(), name).map(Into::into)
    }

    /// A bare 404 does not count: it may come from a proxy, or from a server that is not S3.
    pub fn is_missing_key(&self) -> bool {
        self.status == 404 && self.error_field("Code").as_deref() == Some("NoSuchKey")
    }

    /// Checks that this acknowledges a write. Any web server can say 200, but S3 adds an ETag.
    pub fn stored(&self) -> Result<(), Failure> {
        match self.status {
            200 if self.header("etag").is_some() => Ok(()),
            200 => Err(Failure::new(Kind::Other, "the reply has no ETag, so it is not from S3")),
            _ => Err(self.refusal()),
        }
    }

    /// The bytes in `range`, or `None` if the object ends before it does.
    pub fn into_range(self, range: &Range<u64>) -> Result<Option<Vec<u8>>, Failure> {
        let len = self.body.len() as u64;
        match self.status {
            206 => {}
            416 => return Ok(None),
            // A server may ignore the range, and send the whole object.
            200 if self.header("content-range").is_none() => {
                let part = || self.body[range.start as usize..range.end as usize].to_vec();
                return Ok((range.end <= len).then(part));
            }
            200 => {}
            _ => return Err(self.refusal()),
        }
        match self.header("content-range").and_then(content_range) {
            Some((sent, _)) if sent == *range && len == range.end - range.start => {
                Ok(Some(self.body))
            }
            Some((_, Some(size))) if size < range.end => Ok(None),
            _ => Err(Failure::transient("the reply does not hold the range that was asked for")),
        }
    }

    /// The failure for a reply that the caller did not expect.
    pub fn refusal(&self) -> Failure {
        let code = self.error_field("Code").unwrap_or_default();
        let kind = match (self.status, code.as_str()) {
            (_, "NoSuchBucket") => Kind::NoStore,
            (507, _) | (_, "QuotaExceeded" | "XMinioAdminBucketQuotaExceeded") => Kind::Full,
            (501, _) | (_, "NotImplemented") => Kind::Unsupported,
            (_, "RequestTimeTooSkewed") => Kind::Other,
            (401 | 403, _) | (_, "ExpiredToken" | "InvalidToken" | "TokenRefreshRequired") => {
                Kind::Denied
            }
            (408 | 429 | 500..=599, _) => Kind::Unreachable,
            // Another write to this key was under way.
            (409, "ConditionalRequestConflict" | "OperationAborted" | "") => Kind::Unreachable,
            // The body was delayed or damaged on its way.
            (
                _,
                "RequestTimeout" | "IncompleteBody" | "BadDigest" | "XAmzContentSHA256Mismatch",
            ) => Kind::Unreachable,
            _ => Kind::Other,
        };
        let mut cause = format!("the server answered {} {code}", self.status).trim_end().to_owned();
        if let Some(message) = self.error_field("Message") {
            cause += &format!(" ({message})");
        }
        Failure { kind, cause }
    }
}

pub(super) fn child_text<'a>(parent: Node<'a, '_>, name: &str) -> Option<&'a str> {
    parent.children().find(|child| child.has_tag_name(name))?.text()
}

/// Parses `bytes FIRST-LAST/SIZE`, where the size may be `*`.
fn content_range(header: &str) -> Option<(Range<u64>, Option<u64>)> {
    let (range, size) = header.strip_prefix("bytes ")?.split_once('/')?;
    let (first, last) = range.split_once('-')?;
    Some((first.parse().ok()?..last.parse::<u64>().ok()?.checked_add(1)?, size.parse().ok()))
}
