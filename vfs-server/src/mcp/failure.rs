//! Why a call failed, and what the model can do about it.

use std::fmt;

use serde_json::{Value, json};
use vfs_core::{Error, ErrorCode, VaultPath};

use super::answer::Answer;

pub(super) type Result<T = Answer> = std::result::Result<T, Failure>;

#[derive(Debug)]
pub(super) struct Failure {
    code: ErrorCode,
    message: String,
    path: Option<VaultPath>,
}

impl Failure {
    pub(super) fn new(code: ErrorCode, message: impl Into<String>) -> Self {
        let mut message = message.into();
        // It may quote an argument, of any length.
        message.truncate(message.floor_char_boundary(8 << 10));
        Self { code, message, path: None }
    }

    pub(super) fn invalid(message: impl Into<String>) -> Self {
        Self::new(ErrorCode::InvalidInput, message)
    }

    pub(super) fn to_json(&self) -> Value {
        let mut error = json!({"code": self.code.name(), "message": self.message});
        self.path.iter().for_each(|path| error["path"] = path.to_string().into());
        json!({"error": error})
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Error ({}): {}", self.code, self.message)
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let mut message = error.to_string();
        if let Error::Conflicts(conflicts) = &error {
            message = format!(
                "later commits changed the same things: {}",
                Vec::from_iter(conflicts.iter().take(20).map(|it| it.path.to_string())).join(", ")
            );
        }
        Self {
            path: error.path().cloned(),
            ..Self::new(error.code(), format!("{message}. {}", advice(&error)))
        }
    }
}

impl From<std::io::Error> for Failure {
    fn from(error: std::io::Error) -> Self {
        Error::from(error).into()
    }
}

fn advice(error: &Error) -> &'static str {
    use ErrorCode::*;
    match error.code() {
        _ if matches!(error, Error::NotFound(_)) => {
            "Paths start at `/`, the vault's root. Use list_directory or search_files to find the right one."
        }
        _ if matches!(error, Error::InvalidPath { .. }) => {
            "Give a path from the root, such as /notes/plan.md, without `..`."
        }
        _ if matches!(error, Error::IsASymlink(_)) => {
            "Links are not followed: get_file_info shows its target."
        }
        AlreadyExists => "Choose another name, or remove what has this one first.",
        IsADirectory => "Use list_directory to see what it holds.",
        NotADirectory => "Use get_file_info to see what it is.",
        NotEmpty => "Pass recursive: true to remove it with all that it holds.",
        InvalidInput => "Correct the arguments, and try again.",
        Unsearchable => "If it is a picture or a sound, use read_media_file.",
        Pruned => "That content is gone for good. Use history to find a later version.",
        Conflict => "Nothing was changed. Undo the later commits first, or edit the files by hand.",
        QuotaExceeded => {
            "Nothing was changed. Delete files that you do not need, or ask the user for a larger quota."
        }
        Busy | Interrupted | Server | Daemon | ObjectStore => {
            "Nothing was changed. Wait a moment, and try again."
        }
        OutcomeUnknown => "Use history to see whether the change was made, before you repeat it.",
        _ => "Trying again will not help: tell the user.",
    }
}
