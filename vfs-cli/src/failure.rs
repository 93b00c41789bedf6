//! How a command ends.

use std::io;

use vfs_core::ErrorCode;

use crate::output::Object;
use crate::output::passwords::without_passwords;

pub type Result<T = ()> = std::result::Result<T, Failure>;

/// How a command ended, from best to worst. A command that has several outcomes reports the worst.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Outcome {
    Done,
    No,
    Partial,
    /// The status of a program that the command ran.
    #[cfg(feature = "run")]
    Status(u8),
    /// Ctrl-C ended that program. A shell stops its script only if this process dies of it too.
    #[cfg(feature = "run")]
    Interrupted,
    Failed,
}

impl Outcome {
    pub fn code(self) -> u8 {
        match self {
            Self::Done => 0,
            Self::No => 1,
            Self::Failed => 2,
            Self::Partial => 3,
            #[cfg(feature = "run")]
            Self::Status(code) => code,
            #[cfg(feature = "run")]
            Self::Interrupted => 130,
        }
    }
}

#[derive(Debug, thiserror::Error)]
pub enum Failure {
    #[error(transparent)]
    Vault(#[from] vfs_core::Error),
    #[error("there is no vault in this directory or above it, and no default vault")]
    NoVault,
    #[cfg(feature = "workspaces")]
    #[error("the current directory is not in a workspace of this vault")]
    NoWorkspace,
    #[error("--at reads the past, and this command works only on the present")]
    PastIsReadOnly,
    /// A mistake in the arguments that their definitions cannot express.
    #[error("{0}")]
    Usage(String),
    /// What `--cautious` refuses.
    #[error("{0}")]
    Doubtful(String),
    #[error(
        "the file on disk has taken the name of another since the last backup, and {0} is still that other"
    )]
    NotBackedUp(vfs_core::VaultPath),
    /// A backup that could take none of its sources.
    #[error("{0}")]
    Refused(Box<vfs_core::backup::Refusal>),
    #[error("stopped, and nothing was changed")]
    Declined,
    #[error("cannot read standard input: {0}")]
    Input(io::Error),
    #[error("cannot write to standard output: {0}")]
    Output(io::Error),
    #[error("cannot write {}: {}", .0.display(), .1)]
    File(std::path::PathBuf, io::Error),
    #[error("cannot use a temporary file: {0}")]
    Spool(io::Error),
    #[cfg(feature = "run")]
    #[error("cannot run {}: {}", .0.display(), .1)]
    NotRun(std::path::PathBuf, io::Error),
    #[cfg(feature = "run")]
    #[error("the command's last changes were not committed: {0}")]
    RunNotCommitted(vfs_core::Error),
}

impl Failure {
    /// The object that `--json` prints for it.
    pub fn to_json(&self) -> Object {
        let code = match self {
            Self::Vault(error) => error.code(),
            Self::NoVault => ErrorCode::NotAVault,
            #[cfg(feature = "workspaces")]
            Self::NoWorkspace => ErrorCode::NotAWorkspace,
            Self::PastIsReadOnly | Self::Usage(_) => ErrorCode::InvalidInput,
            Self::Doubtful(_) | Self::NotBackedUp(_) => ErrorCode::Doubtful,
            Self::Refused(refusal) => refusal.code(),
            Self::Declined => ErrorCode::Cancelled,
            #[cfg(feature = "run")]
            Self::NotRun(_, cause) => cause.kind().into(),
            #[cfg(feature = "run")]
            Self::RunNotCommitted(error) => error.code(),
            Self::Input(cause)
            | Self::Output(cause)
            | Self::File(_, cause)
            | Self::Spool(cause) => cause.kind().into(),
        };
        let message = self.to_string();
        match (self, without_passwords(&message)) {
            // If a password was masked, the error's path is a URL that holds it, and must be left out.
            (Self::Vault(error), shown) if shown == message => Object::new().error(error),
            (_, shown) => Object::new().failure(code, &shown),
        }
    }

    pub fn outcome(&self) -> Outcome {
        match self {
            // These are a shell's.
            #[cfg(feature = "run")]
            Self::NotRun(_, cause) => {
                Outcome::Status(if cause.kind() == io::ErrorKind::NotFound { 127 } else { 126 })
            }
            #[cfg(feature = "run")]
            Self::RunNotCommitted(_) => Outcome::Status(125),
            _ => Outcome::Failed,
        }
    }

    pub fn is_closed_pipe(&self) -> bool {
        matches!(self, Self::Output(cause) if cause.kind() == io::ErrorKind::BrokenPipe)
    }
}
