//! Every read: a [`view`] of one commit, the [`history`] that led to it, and a [`query`] over it.
//! Long results also come a [`page`] at a time, and [`space`] says what fills the vault. Nothing
//! here takes the writer lock.
//!
//! May use: `base`, `syntax`, `storage`, `open`.

pub(crate) mod history;
pub(crate) mod page;
pub(crate) mod query;
pub(crate) mod space;
pub(crate) mod view;
