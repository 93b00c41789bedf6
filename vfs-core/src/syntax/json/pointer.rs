//! JSON Pointer (RFC 6901).

use super::{MAX_DEPTH, cite};

#[derive(PartialEq)]
pub(super) struct Pointer {
    /// The keys and indexes from the root down, unescaped.
    pub(super) steps: Vec<String>,
}

impl Pointer {
    pub(super) fn parse(text: &str) -> Result<Self, String> {
        let problem = if !text.is_empty() && !text.starts_with('/') {
            "start it with `/`, or leave it empty for the whole document"
        } else if text.split('~').skip(1).any(|after| !after.starts_with(['0', '1'])) {
            "write `~0` for a `~` in a key, and `~1` for a `/`"
        } else if text.matches('/').count() > MAX_DEPTH {
            "it goes deeper than a document may nest"
        } else {
            let steps =
                text.split('/').skip(1).map(|step| step.replace("~1", "/").replace("~0", "~"));
            return Ok(Self { steps: steps.collect() });
        };
        Err(format!("{} is not a JSON pointer: {problem}", cite(text)))
    }
}

/// Names the place that `steps` lead to, for a message.
pub(super) fn describe(steps: &[String]) -> String {
    if steps.is_empty() {
        return "the document".into();
    }
    let escaped =
        steps.iter().map(|step| format!("/{}", step.replace('~', "~0").replace('/', "~1")));
    cite(&escaped.collect::<String>())
}

/// The array index that a step spells: digits, with no sign and no leading zero.
pub(super) fn index(step: &str) -> Option<usize> {
    step.parse().ok().filter(|_| step == "0" || !step.starts_with(['0', '+']))
}
