//! Dropping old versions, on every branch at once.
//!
//! The [`calendar`] chooses whole states to keep, and [`retention`] says which rows all the rules
//! together keep. The [`checkpoint`] of the last prune says where to [`scan`] for the others.

mod calendar;
mod checkpoint;
mod options;
mod retention;
mod scan;
mod step;

use std::sync::Arc;

use vfs_backends::Scan;

pub use options::{KeepReason, KeptState, PruneOptions, PruneReport};
#[cfg(all(feature = "mount", target_os = "linux"))]
pub(super) use step::drop_version;

use crate::Result;
use crate::base::model::BranchId;
use crate::base::progress::Phase;
use crate::open::{Connection, RetentionRules};
use crate::read::view::{Holes, View};
use crate::storage::rows::{Key, Writer};
use crate::storage::timeline::VersionSpan;
use crate::write::transaction::{Context, Transaction};
use calendar::Selection;
use checkpoint::Checkpoint;
use retention::{Retention, Rules};
use scan::Scanner;

/// Finds what to drop without the writer lock, and then drops it in steps under the lock. Only the
/// last step records the prune's commit and its request, so a retry finishes an interrupted prune.
pub(crate) fn prune(
    connection: &Arc<Connection>,
    context: &Context,
    options: &PruneOptions,
) -> Result<PruneReport> {
    let view = View::of_branch(connection, &context.observer, |_| Ok(BranchId::MAIN))?;
    let session = view.session();
    let given = match options.rules == RetentionRules::default() {
        true => view.store.config.retention.to_apply()?,
        false => options.rules.clone(),
    };
    let (seen, last) = (session.state()?, Checkpoint::read(session)?);
    let mut rules = Rules::new(session, given, last.as_ref())?;
    let needs_holes = rules.given.is_by_calendar() || Holes::were_pulled(session)?;
    let holes = needs_holes.then(|| Holes::of(&view)).transpose()?;
    if let Some(holes) = holes.as_ref().filter(|_| rules.given.is_by_calendar()) {
        rules.selection = Selection::make(session, &rules.given, holes)?;
    }
    let retention = Retention::new(session, &mut rules)?;
    let mut scanner = Scanner::new(session, &retention, last.as_ref())?;
    let kept = retention.kept_states(&view)?;
    drop((retention, view));
    let mut report = PruneReport { cutoff: rules.cutoff, kept, ..PruneReport::default() };
    let meter = context.observer.start(Phase::Scanning, scanner.total, None);
    let mut next_step = |rules: &mut Rules| -> Result<_> {
        let step = scanner.next_step(&connection.read()?.1, rules, &meter)?;
        Ok((step, scanner.is_done()))
    };

    if options.dry_run {
        loop {
            let (step, is_last) = next_step(&mut rules)?;
            step.count(&mut report);
            if is_last {
                return Ok(report);
            }
        }
    }
    // Check the request first: one that is refused, or is a repeat, must drop nothing.
    let mut tx = Transaction::begin(connection, context)?;
    if !tx.is_head {
        tx.once(rules.to_string(), |_| Ok(()))?;
        return Ok(PruneReport { receipt: tx.commit()?, ..report });
    }
    drop(tx);
    if let Some(holes) = holes {
        write_without_commit(connection, |writer| holes.record_all_as_dropped(writer, &seen))?;
    }
    let mut has_dropped = false;
    let last_step = loop {
        let (step, is_last) = next_step(&mut rules)?;
        if is_last {
            break step;
        }
        let (store, mut writer) = connection.write()?;
        if step.apply(&mut writer, &mut rules, &mut report)? {
            store.commit(writer)?;
            has_dropped = true;
        }
    };
    let mut tx = Transaction::begin(connection, context)?;
    tx.once(rules.to_string(), |tx| {
        has_dropped |= last_step.apply(&mut tx.writer, &mut rules, &mut report)?;
        if has_dropped {
            rules.write_checkpoint(&mut tx.writer)?;
            tx.force();
        }
        Ok(())
    })?;
    let receipt = tx.commit()?;
    if !has_dropped && !receipt.repeated {
        write_without_commit(connection, |writer| rules.write_checkpoint(writer))?;
    }
    Ok(PruneReport { receipt, ..report })
}

/// Writes without making a commit. Like any step of a prune, it may use the reserve of a full disk.
fn write_without_commit(
    connection: &Connection,
    write: impl FnOnce(&mut Writer) -> Result<()>,
) -> Result<()> {
    let (store, mut writer) = connection.write()?;
    write(&mut writer)?;
    if writer.has_changes() { store.commit(writer) } else { Ok(()) }
}

/// What [`prune_removed_branch`] would drop if nothing else needed any of the branch's versions.
pub(crate) fn versions_of_branch(view: &View, branch: BranchId) -> Result<PruneReport> {
    let mut report = PruneReport::default();
    for span in VersionSpan::all_in(view.session(), Scan::prefix(&branch.to_bytes())) {
        let row = span?.row;
        row.record.state.holds().take(1).for_each(|_| report.count_version(&row));
    }
    Ok(report)
}

/// Drops the versions that a removed branch wrote, except those that a snapshot or a merge base needs.
pub(crate) fn prune_removed_branch(
    connection: &Arc<Connection>,
    context: &Context,
    branch: BranchId,
) -> Result<PruneReport> {
    let only_current = RetentionRules { keep: Some(1), ..RetentionRules::default() };
    let mut rules = Rules::new(&connection.read()?.1, only_current, None)?;
    let (mut scanner, mut report) = (Scanner::of_branch(branch), PruneReport::default());
    let meter = context.observer.start(Phase::Scanning, None, None);
    while !scanner.is_done() {
        let step = scanner.next_step(&connection.read()?.1, &mut rules, &meter)?;
        write_without_commit(connection, |writer| {
            step.apply(writer, &mut rules, &mut report).map(drop)
        })?;
    }
    Ok(report)
}
