//! Classifies a failed git command by its standard error, and picks the lines to show to the user.
//!
//! git's exit status does not distinguish causes, so its messages are matched instead. git runs in
//! the C locale, so they are never translated.

use std::process::ExitStatus;

use crate::links::sync::transport::Address;
use crate::{Error, TransportFailure};

/// Roughly how many bytes from the end of git's output are shown.
const SHOWN_LEN: usize = 1024;
/// How many earlier lines are also shown, if they start with `fatal:` or `error:`.
const EARLIER_ERRORS: usize = 3;

/// Prefixes of lines that give advice rather than a cause, and are not shown.
const ADVICE: [&str; 9] = [
    "hint:",
    "Please make sure you have the correct access rights",
    "and the repository exists",
    "Another git process seems to be running",
    "an editor opened by 'git commit'",
    "are terminated then try again",
    "may have crashed in this repository earlier",
    "remove the file manually",
    // The markers of `flush.rs`.
    "vfs-receive:",
];

/// The prefixes of git's own lines, and of the lines that it relays from the remote. Only such
/// lines are matched, because an ssh login banner may also mention quotas or permissions.
const GIT_MARKS: [&str; 5] = ["fatal: ", "error: ", "remote: ", "send-pack: ", " ! ["];

/// Phrases that mean that a push was too large. They come from git's `receive.maxInputSize`, from
/// web servers, and from git hosts' hooks.
const TOO_LARGE: [&str; 7] =
    ["exceeds", "http 413", "error: 413", "too large", "too big", "size limit", "larger than"];
/// Phrases that mean that the git host is out of space, in which case smaller parts would not help.
const FULL: [&str; 2] = ["quota", "no space left"];
const DENIED: [&str; 3] = ["http 401", "http 403", "permission"];
const DISCONNECTED: [&str; 5] =
    ["rpc failed", "unexpected disconnect", "hung up", "broken pipe", "died of signal 13"];

pub(super) enum GitFailure {
    NotRun(String),
    Ended { status: ExitStatus, stderr: String },
}

impl Address {
    /// Converts git's failure to an error. Credentials are redacted before the message is
    /// shortened, because shortening could cut a secret in two and leave part of it unrecognized.
    pub(super) fn git_failure(&self, failure: &GitFailure) -> Error {
        self.error(failure.summary(|text| self.redact(text)), failure.kind())
    }
}

impl GitFailure {
    pub(super) fn stderr(&self) -> &str {
        match self {
            Self::NotRun(_) => "",
            Self::Ended { stderr, .. } => stderr,
        }
    }

    /// Whether git has said any of `phrases`, which are in lower case.
    fn mentions(&self, phrases: &[&str]) -> bool {
        let own_part = |line: &str| {
            let start = GIT_MARKS.iter().filter_map(|mark| line.find(mark)).min()?;
            Some(line[start..].to_ascii_lowercase())
        };
        // Skip the line that only repeats the address, which could contain any phrase.
        let lines = self.stderr().lines().filter(|line| !line.contains("failed to push some refs"));
        lines.filter_map(own_part).any(|line| phrases.iter().any(|phrase| line.contains(phrase)))
    }

    /// Whether the remote uses the other object format. A fetch prints the first phrase, and a push
    /// the second. "algorithm" alone would also match ssh's errors.
    pub(super) fn is_other_object_format(&self) -> bool {
        self.mentions(&["mismatched algorithms", "repository's hash algorithm"])
    }

    pub(super) fn lacks_atomic_push(&self) -> bool {
        self.mentions(&["does not support --atomic", "does not support atomic"])
    }

    /// Whether a ref was not at the value that the push gave for it.
    pub(super) fn is_lost_race(&self) -> bool {
        self.mentions(&[
            "(stale info)",
            "but expected",
            "incorrect old value",
            "reference already exists",
        ])
    }

    pub(super) fn kind(&self) -> TransportFailure {
        // A reftable repository prints only the second phrase.
        if self.mentions(&[".lock': file exists", "cannot lock references"]) {
            TransportFailure::Locked
        } else if self.mentions(&["[remote rejected]"]) && self.mentions(&FULL) {
            TransportFailure::Refused
        } else if self.mentions(&TOO_LARGE) {
            TransportFailure::TooLarge
        } else if self.mentions(&["[remote rejected]"]) {
            TransportFailure::Refused
        } else if self.mentions(&DISCONNECTED) && !self.mentions(&DENIED) && !self.mentions(&FULL) {
            TransportFailure::Disconnected
        } else {
            TransportFailure::Other
        }
    }

    /// Summarizes git's output in one line. The cause is usually at the end, after any ssh banner.
    /// A hook may print more after it, so a few earlier error lines are kept too.
    pub(super) fn summary(&self, redact: impl Fn(&str) -> String) -> String {
        let (status, text) = match self {
            Self::NotRun(reason) => return redact(reason),
            Self::Ended { status, stderr } => (status, redact(stderr)),
        };
        let lines = text.split(['\n', '\r']).map(str::trim);
        let mut lines: Vec<_> = lines.filter(|line| !is_noise(line)).map(end_of).collect();
        lines.dedup();
        let mut len = 0;
        let shown = lines.iter().rev().take_while(|line| {
            len += line.len();
            len <= SHOWN_LEN
        });
        let (earlier, last) = lines.split_at(lines.len() - shown.count());
        let errors = earlier.iter().filter(|line| is_error(line)).take(EARLIER_ERRORS);
        let gap = (!earlier.is_empty()).then_some(&"...");
        let shown: Vec<_> =
            errors.chain(gap).chain(last).map(|line| line.trim_start_matches("fatal: ")).collect();
        match shown.is_empty() {
            true => format!("git ended with {status}"),
            false => format!("git says: {}", shown.join(" ")),
        }
    }
}

fn without_origin(line: &str) -> &str {
    line.strip_prefix("remote:").unwrap_or(line).trim_start()
}

fn is_noise(line: &str) -> bool {
    let line = without_origin(line);
    line.is_empty() || ADVICE.iter().any(|advice| line.starts_with(advice))
}

fn is_error(line: &str) -> bool {
    let line = without_origin(line).to_ascii_lowercase();
    line.starts_with("fatal:") || line.starts_with("error:")
}

/// The end of a long line. If an ssh banner has no final newline, git's message is appended to the
/// banner's last line.
fn end_of(line: &str) -> &str {
    &line[line.ceil_char_boundary(line.len().saturating_sub(SHOWN_LEN / 2))..]
}
