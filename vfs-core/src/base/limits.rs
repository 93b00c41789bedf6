//! The sizes that a caller may need to plan for. A later release may raise them.

/// How many bytes of one file are searched by word. [`IndexReport::cut`](crate::IndexReport::cut)
/// names the longer files.
pub const MAX_INDEXED_LEN: u64 = 32 << 20;

/// The most bytes in a JSON document or a patch, and in a document at any step of a patch.
pub const MAX_DOCUMENT_LEN: usize = 64 << 20;
