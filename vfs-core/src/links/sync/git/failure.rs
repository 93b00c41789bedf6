//! What a git that failed has said: which kind of failure that is, and what of it to show.
//!
//! git's exit status tells nothing, so its words are matched. It runs in the C locale.

use std::process::ExitStatus;

use crate::TransportFailure;

/// About how much of the end of git's output is shown.
const SHOWN_LEN: usize = 1024;
/// How many lines from before that are shown too, if they are marked as errors.
const EARLIER_ERRORS: usize = 3;

/// The starts of lines that name no cause.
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

/// How git starts its own lines and those that it relays. A banner of ssh's has no such mark, and
/// may speak of quotas and permission.
const GIT_MARKS: [&str; 5] = ["fatal: ", "error: ", "remote: ", "send-pack: ", " ! ["];

/// From git's `receive.maxInputSize`, from web servers, and from the hooks of hosts.
const TOO_LARGE: [&str; 7] =
    ["exceeds", "http 413", "error: 413", "too large", "too big", "size limit", "larger than"];
/// A host that is full takes no more in small parts than in large ones.
const FULL: [&str; 2] = ["quota", "no space left"];
const DENIED: [&str; 3] = ["http 401", "http 403", "permission"];
const DISCONNECTED: [&str; 5] =
    ["rpc failed", "unexpected disconnect", "hung up", "broken pipe", "died of signal 13"];

pub(super) enum GitFailure {
    NotRun(String),
    Ended { status: ExitStatus, stderr: String },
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
        // That line holds nothing but the address.
        let lines = self.stderr().lines().filter(|line| !line.contains("failed to push some refs"));
        lines.filter_map(own_part).any(|line| phrases.iter().any(|phrase| line.contains(phrase)))
    }

    /// The first is a fetch's, and the second a push's. ssh has algorithms to complain of too.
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
        // The second is all that a reftable repository says.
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

    /// One line for an error. The cause is at the end of the output, after any banner of ssh's,
    /// unless a hook has gone on talking.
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

/// A banner without a final newline has the next message on its own line.
fn end_of(line: &str) -> &str {
    &line[line.ceil_char_boundary(line.len().saturating_sub(SHOWN_LEN / 2))..]
}
