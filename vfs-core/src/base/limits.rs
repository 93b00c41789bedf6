//! The sizes that a caller may need to plan for. A later release may raise them.

/// How many bytes of one file's text are searched by word. A file with more is reported as
/// [`Unsearchable`](crate::Unsearchable).
pub const MAX_INDEXED_LEN: u64 = vfs_search::internal::MAX_TEXT_LEN as u64;

/// The most bytes of a PDF, an archive or another document that are read for its text.
pub const MAX_EXTRACTED_LEN: u64 = vfs_search::internal::MAX_INPUT_LEN;

/// The most bytes in a JSON document or a patch, and in a document at any step of a patch.
pub const MAX_DOCUMENT_LEN: usize = 64 << 20;

/// The most zeros that one ranged write or truncate may add, in a mount too. They are hashed like any other bytes.
pub(crate) const MAX_HOLE: u64 = 64 << 30;
