//! What a push, a pull or a clone did.

use std::ops::ControlFlow;

use vfs_core::{CloneOptions, Error, NameUpdate, SyncReport, Update};

use super::{Line, Object, Output, style};
use crate::failure::Result;

impl Output {
    /// Each branch and snapshot that differed, then a summary.
    pub fn sync_report(
        &mut self,
        report: &SyncReport,
        json: impl FnOnce(Object) -> Object,
        text: impl FnOnce(Line) -> Line,
    ) -> Result {
        for actor in &report.new_actors {
            let label = actor.label.as_deref().unwrap_or_default();
            self.note(format!("new actor: {label} ({})", actor.id));
        }
        report.warnings.iter().for_each(|warning| self.warning(warning.clone()));
        report.updates.iter().try_for_each(|update| self.name_update(update))?;
        let new_actors = report.new_actors.iter().map(|actor| actor.id.to_string());
        self.item(
            |object| {
                json(object)
                    .field("remote", &*report.remote)
                    .field("commits", report.commits)
                    .field("bytes", report.bytes)
                    .field("encrypted", report.is_encrypted)
                    .field("log_snapshot", report.log_snapshot)
                    .field("new_actors", Vec::from_iter(new_actors))
            },
            text,
        )
    }

    fn name_update(&mut self, found: &NameUpdate) -> Result {
        let NameUpdate { name, is_snapshot, update, settlements, .. } = found;
        let kind = if *is_snapshot { "snapshot" } else { "branch" };
        match update {
            Update::Skipped(reason) => {
                self.skipped(format_args!("the {kind} `{name}`: {reason}"));
                return Ok(());
            }
            Update::Merged(_) => self.settlements(settlements, Some(name))?,
            Update::Conflicted(conflicts) => {
                self.answer_no_as(Object::new().error(&Error::Conflicts(conflicts.clone())));
                self.conflicts(conflicts, Some(name))?;
            }
            _ => {}
        }
        self.item(
            |json| json.field(kind, &**name).field("update", update.name()),
            |line| {
                line.plain(format_args!("{kind} "))
                    .name(style::STRONG, name)
                    .plain(format_args!(": {}", update.name()))
            },
        )
    }

    /// As [`watch`](Self::watch), for a vault that does not exist yet.
    pub fn watch_clone(&self, options: CloneOptions) -> CloneOptions {
        let Some(bar) = self.bar.clone() else { return options };
        options.progress(move |progress| {
            bar.show(progress);
            ControlFlow::Continue(())
        })
    }
}
