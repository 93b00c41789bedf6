//! Replaces `owner.rs` on systems that have no per-thread file system user (`setfsuid`).

use std::path::{Path, PathBuf};
use std::sync::Arc;

use vfs_backends::StorageBackend;

#[derive(Debug, Clone, Copy)]
pub(crate) enum VaultOwner {}

impl VaultOwner {
    pub(crate) fn of(_: &Path) -> Option<Self> {
        None
    }

    #[cfg(feature = "daemon")]
    pub(crate) fn user(self) -> u32 {
        match self {}
    }

    pub(crate) fn act(self) -> Option<OwnerGuard> {
        match self {}
    }

    pub(super) fn wrap(self, _: Arc<dyn StorageBackend>) -> Arc<dyn StorageBackend> {
        match self {}
    }

    pub(super) fn hand_over_now_and_later(self, _: PathBuf) -> Handover {
        match self {}
    }
}

pub(super) enum Handover {}

pub(crate) enum OwnerGuard {}
