//! Git LFS pointers. A pointer identifies a file by its SHA-256 and size, as a vault does. So a
//! pointer can be compared with a vault's file without `git-lfs`, and without reading the file.

use super::repository::Repository;
use crate::base::model::Content;

pub(super) const FILTER: &str = "lfs";
pub(super) const FIRST_LINE: &[u8] = b"version https://git-lfs.github.com/spec/v1\n";
const MAX_POINTER_LEN: u64 = 1024;

/// The content that `bytes` point to, if they are a pointer.
pub(super) fn target(bytes: &[u8]) -> Option<Content> {
    let rest = bytes.strip_prefix(FIRST_LINE)?;
    let mut lines = str::from_utf8(rest).ok()?.lines().filter(|line| !line.starts_with("ext-"));
    let hash = lines.next()?.strip_prefix("oid sha256:")?.parse().ok()?;
    let size = lines.next()?.strip_prefix("size ")?.parse().ok()?;
    lines.next().is_none().then_some(Content { hash, size })
}

/// The content that the blob `id` points to, if the repository has the blob and it is a pointer.
pub(super) fn target_of_blob(repository: &Repository, id: gix::ObjectId) -> Option<Content> {
    repository.git.find_header(id).ok().filter(|header| header.size() <= MAX_POINTER_LEN)?;
    target(&repository.git.find_blob(id).ok()?.data)
}
