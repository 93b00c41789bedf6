//! Replaces `run` on systems other than Linux, so that a program that uses it still compiles there.

use std::convert::Infallible;
use std::process::{ChildStderr, ChildStdin, ChildStdout, Command};

use super::{RunOptions, RunReport};
use crate::{Error, Result, Vault};

/// A confined command that has started, which only Linux has.
#[derive(Debug)]
pub struct Run {
    /// The command's standard input, if that is piped.
    pub stdin: Option<ChildStdin>,
    /// Its standard output, if that is piped.
    pub stdout: Option<ChildStdout>,
    /// Its standard error, if that is piped.
    pub stderr: Option<ChildStderr>,
    never: Infallible,
}

/// Sends signals to a [`Run`]'s command.
#[derive(Debug, Clone)]
pub struct RunSignaller(Infallible);

impl Vault {
    /// Fails with [`Error::Unsupported`]: only Linux can confine a command.
    pub fn run(&self, command: Command, options: &RunOptions) -> Result<RunReport> {
        self.spawn(command, options)?.wait()
    }

    /// Fails with [`Error::Unsupported`]: only Linux can confine a command.
    pub fn spawn(&self, _command: Command, _options: &RunOptions) -> Result<Run> {
        Err(Error::Unsupported(
            "only Linux can confine a command to a branch: give the branch a workspace instead"
                .into(),
        ))
    }
}

impl Run {
    /// What sends signals to the command.
    pub fn signaller(&self) -> RunSignaller {
        match self.never {}
    }

    /// Waits for the command to end.
    pub fn wait(self) -> Result<RunReport> {
        match self.never {}
    }
}

impl RunSignaller {
    /// Sends the signal with this number to the command.
    pub fn signal(&self, _number: i32) -> bool {
        match self.0 {}
    }
}
