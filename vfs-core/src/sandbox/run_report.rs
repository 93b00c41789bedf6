//! How a confined command ended.

use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;

use crate::base::model::{GlobalId, Seq};

/// The status of a command that ran out of time, as `timeout` gives it.
const TIMED_OUT: u8 = 124;

/// How a command ended, and what it changed.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct RunReport {
    /// What its commits have as `run.id`.
    pub id: GlobalId,
    /// How the command's process ended.
    pub status: ExitStatus,
    /// Whether it was stopped because of [`RunOptions::timeout`](crate::RunOptions::timeout).
    pub timed_out: bool,
    /// Its commits, oldest first. There are none if it changed nothing.
    pub commits: Vec<Seq>,
}

impl RunReport {
    /// The status as a shell gives it: the exit code, 128 plus the number of a signal, or 124 after a timeout.
    pub fn exit_code(&self) -> u8 {
        let own = self.status.code().or(self.status.signal().map(|signal| 128 + signal));
        if self.timed_out { TIMED_OUT } else { own.map_or(u8::MAX, |code| code as u8) }
    }
}
