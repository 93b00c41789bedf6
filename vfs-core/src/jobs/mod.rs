//! The long operations, which report progress and can be cancelled: [`import`], [`export`] and
//! [`maintenance`].
//!
//! May use: `base`, `syntax`, `storage`, `open`, `read`, `write`.

pub(crate) mod export;
pub(crate) mod import;
pub(crate) mod maintenance;
