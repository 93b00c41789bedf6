//! The keys and values that a commit can carry, and their limits.

use super::Label;
use crate::{Error, Result};

const MAX_KEYS: usize = 64;
/// The most bytes in all of one commit's keys and values. A log reads them for every commit.
const MAX_LEN: usize = 64 << 10;

/// A commit's metadata as it is stored and sent: sorted by key, with no key twice.
pub(crate) type CommitMeta = Vec<(String, String)>;

pub(crate) fn check_commit_meta(meta: &CommitMeta) -> Result<()> {
    meta.iter().try_for_each(|(key, _)| check_commit_key(key))?;
    let len: usize = meta.iter().map(|(key, value)| key.len() + value.len()).sum();
    let problem = if meta.len() > MAX_KEYS {
        "has more keys than the limit of 64"
    } else if len > MAX_LEN {
        "is longer than the limit of 64 KiB"
    } else if !meta.is_sorted_by(|a, b| a.0 < b.0) {
        "has its keys out of order"
    } else {
        return Ok(());
    };
    Err(Error::InvalidInput(format!("the commit's metadata {problem}")))
}

/// A key has no `=`, so that `KEY=VALUE` can spell every pair.
pub(crate) fn check_commit_key(key: &str) -> Result<()> {
    let name = Label::new("key", key)?.into();
    if key.contains('=') {
        return Err(Error::InvalidName { what: "key", name, reason: "it holds `=`" });
    }
    Ok(())
}
