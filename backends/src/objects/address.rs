//! Where a store is, and how to open it.

use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;
use std::sync::Arc;

use super::{DirectoryStore, ObjectError, ObjectStore, Result};
#[cfg(feature = "s3")]
use super::{S3Options, S3Store};

/// S3 allows 1024 bytes, of which a key may take 255 and a slash one.
const MAX_PREFIX_LEN: usize = 768;

/// Where an object store is: a directory, or `s3://BUCKET/PREFIX`.
///
/// Text that looks like any other URL does not parse, so that a mistyped address never becomes a
/// directory.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum StoreAddress {
    /// A [`DirectoryStore`]. A relative path is resolved when the store is opened.
    Directory(PathBuf),
    /// A store in a bucket. Opening it needs the feature `s3`.
    S3(S3Address),
}

impl StoreAddress {
    /// Opens the store.
    pub fn open(&self, options: &StoreOptions) -> Result<Arc<dyn ObjectStore>> {
        match self {
            Self::Directory(dir) if options.create => {
                Ok(Arc::new(DirectoryStore::open_or_create(dir)?))
            }
            Self::Directory(dir) => Ok(Arc::new(DirectoryStore::open(dir)?)),
            #[cfg(feature = "s3")]
            Self::S3(address) => {
                let options = options.s3.clone().unwrap_or_else(S3Options::from_env);
                Ok(Arc::new(S3Store::open(address, &options)?))
            }
            #[cfg(not(feature = "s3"))]
            Self::S3(address) => Err(ObjectError::new(
                super::ObjectErrorKind::Unsupported,
                &address.to_string(),
                "this build lacks the feature `s3`",
            )),
        }
    }
}

impl FromStr for StoreAddress {
    type Err = ObjectError;

    fn from_str(text: &str) -> Result<Self> {
        let (scheme, rest) = text.split_once(':').unwrap_or_default();
        let is_scheme = scheme.starts_with(char::is_alphabetic) && !scheme.contains('/');
        if scheme.eq_ignore_ascii_case("s3") {
            text.parse().map(Self::S3)
        } else if text.is_empty() || is_scheme && rest.starts_with("//") {
            Err(ObjectError::invalid("an object store is a directory, or s3://BUCKET/PREFIX"))
        } else {
            Ok(Self::Directory(text.into()))
        }
    }
}

impl fmt::Display for StoreAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Directory(dir) => dir.display().fmt(f),
            Self::S3(address) => address.fmt(f),
        }
    }
}

/// A bucket and a folder in it, parsed from `s3://BUCKET/PREFIX`. The prefix is optional, and is
/// taken literally: `%20` is three characters.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct S3Address {
    bucket: String,
    prefix: String,
}

impl S3Address {
    /// The bucket's name.
    pub fn bucket(&self) -> &str {
        &self.bucket
    }

    /// The folder, with no slash at either end. It is empty for the whole bucket.
    pub fn prefix(&self) -> &str {
        &self.prefix
    }
}

impl FromStr for S3Address {
    type Err = ObjectError;

    fn from_str(text: &str) -> Result<Self> {
        // The message never repeats the text, in which someone may have put a secret key.
        let refuse =
            |flaw| Err(ObjectError::invalid(format!("the S3 address is not valid: {flaw}")));
        let Some(rest) = text.strip_prefix("s3://") else {
            return refuse("write it as s3://BUCKET/PREFIX");
        };
        let rest = rest.strip_suffix('/').unwrap_or(rest);
        let (bucket, prefix) = rest.split_once('/').unwrap_or((rest, ""));
        // The oldest buckets may have capitals, underscores and long names.
        let is_bucket = (3..=255).contains(&bucket.len())
            && bucket.starts_with(|c: char| c.is_ascii_alphanumeric())
            && bucket.chars().all(|c| c.is_ascii_alphanumeric() || ".-_".contains(c));
        if bucket.contains([':', '@']) {
            refuse("keys and servers go in the AWS_* variables, not in the address")
        } else if !is_bucket {
            refuse("a bucket's name has at least 3 letters, digits, dots and hyphens")
        } else if prefix.len() > MAX_PREFIX_LEN {
            refuse("the prefix is longer than 768 bytes")
        } else if prefix.contains(char::is_control) {
            refuse("the prefix has a control character")
        } else if rest.split('/').any(|part| matches!(part, "" | "." | "..")) {
            refuse("a part of the prefix is empty, '.' or '..'")
        } else {
            Ok(Self { bucket: bucket.into(), prefix: prefix.into() })
        }
    }
}

impl fmt::Display for S3Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let slash = if self.prefix.is_empty() { "" } else { "/" };
        write!(f, "s3://{}{slash}{}", self.bucket, self.prefix)
    }
}

/// How [`StoreAddress::open`] opens a store.
#[derive(Debug, Default, Clone)]
#[must_use]
pub struct StoreOptions {
    create: bool,
    #[cfg(feature = "s3")]
    s3: Option<S3Options>,
}

impl StoreOptions {
    /// Opens only a store that exists, and takes the settings for S3 from the environment.
    pub fn new() -> Self {
        Self::default()
    }

    /// Whether to set up a store in a directory that has none. A bucket is never created.
    pub fn create(mut self, create: bool) -> Self {
        self.create = create;
        self
    }

    /// Uses these settings for S3, in place of [`S3Options::from_env`].
    #[cfg(feature = "s3")]
    pub fn s3(mut self, options: S3Options) -> Self {
        self.s3 = Some(options);
        self
    }
}
