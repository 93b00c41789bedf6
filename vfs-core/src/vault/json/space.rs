//! The fields of what takes space, and of what a prune keeps.

use super::Object;
use crate::{KeepReason, KeptState};

impl Object {
    /// Adds `seq`, `time`, `branch` and `reasons`.
    pub fn kept_state(self, state: &KeptState) -> Self {
        self.field("seq", state.seq.get())
            .time("time", state.time)
            .field("branch", &state.branch)
            .field("reasons", Vec::from_iter(state.reasons.iter().map(KeepReason::to_string)))
    }
}
