//! Replaces `mounts.rs` on systems other than Linux and in a build without the `mount` feature, where there are never any mounts.

use std::path::Path;

use super::messages::{MountRequest, Mounted};
use crate::{Error, Result, Vault};

pub(super) fn refusal() -> Error {
    match cfg!(target_os = "linux") {
        true => Error::NotBuilt("mount".into()),
        false => Error::Unsupported(
            "only Linux can mount a branch: give the branch a workspace instead".into(),
        ),
    }
}

#[derive(Default)]
pub(super) struct Mounts {}

impl Mounts {
    pub(super) fn mount(&self, _: &Vault, _: MountRequest) -> Result<Mounted> {
        Err(refusal())
    }

    pub(super) fn unmount(&self, _: &Path, _force: bool) -> Result<()> {
        Err(refusal())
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
