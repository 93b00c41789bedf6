//! Replaces `mounts.rs` in a build without the `mount` feature, where there are never any mounts.

use std::path::Path;

use super::messages::{MountRequest, Mounted};
use crate::{Error, Result, Vault};

#[derive(Default)]
pub(super) struct Mounts {}

impl Mounts {
    pub(super) fn mount(&self, _: &Vault, _: MountRequest) -> Result<Mounted> {
        Err(Error::NotBuilt("mount".into()))
    }

    pub(super) fn unmount(&self, _: &Path, _force: bool) -> Result<()> {
        Err(Error::NotBuilt("mount".into()))
    }

    pub(super) fn close_all(&self, _force: bool) -> Result<()> {
        Ok(())
    }

    pub(super) fn list(&self) -> Vec<Mounted> {
        Vec::new()
    }

    pub(super) fn have_changes(&self) -> bool {
        false
    }

    pub(super) fn commit_closed_files(&self, _gives_up: impl Fn() -> bool) -> Result<()> {
        Ok(())
    }

    pub(super) fn protect_open_files(&self) {}

    pub(super) fn refresh(&self) {}
}
