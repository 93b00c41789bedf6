//! What stands for a worker process on a system that cannot fork. It catches only panics.

use std::io;

use super::{Extraction, Readers};
use crate::{Gap, Text};

#[derive(Debug)]
pub(super) struct Worker;

pub(super) struct Failure {
    pub(super) gap: Gap,
    pub(super) is_doubtful: bool,
}

impl Worker {
    pub(super) fn start(_: &Readers) -> io::Result<Self> {
        Ok(Self)
    }

    pub(super) fn read(&mut self, mut bytes: &[u8], readers: &Readers) -> Result<Text, Failure> {
        Ok(Extraction::new(readers).read(&mut bytes))
    }

    pub(super) fn is_reusable(&self) -> bool {
        true
    }
}

pub(super) fn is_still_wanted() -> bool {
    true
}

pub(super) fn is_off_disk() -> bool {
    false
}
