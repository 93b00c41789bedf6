//! The points in history that a client may name if it is held to one branch: those of the branch's
//! own log, which goes on into its parent's before the fork.

use vfs_core::{Error, Result, Seq, Snapshot, View, When};

/// Whether `seq` is in the log of `head`.
pub(crate) fn has_commit(head: &View, seq: Seq) -> Result<bool> {
    let options = vfs_core::LogOptions::new().before(Seq::new(seq.get().saturating_add(1)));
    Ok(head.log_with(&options)?.next().transpose()?.is_some_and(|commit| commit.seq == seq))
}

pub(crate) fn snapshots(head: &View) -> Result<Vec<Snapshot>> {
    let own = |snapshot: Snapshot| Ok(has_commit(head, snapshot.seq)?.then_some(snapshot));
    head.snapshots()?.into_iter().map(own).filter_map(Result::transpose).collect()
}

/// Parses a point. `None` stands both for text that names nothing and for a point on another
/// branch, so that the client cannot tell which names exist.
pub(crate) fn parse(head: &View, branch: &str, text: &str) -> Result<Option<When>> {
    let when = match head.parse_when(text) {
        Err(Error::InvalidInput(_)) => return Ok(None),
        when => when?,
    };
    Ok(match &when {
        When::AsOf(_) | When::Time(_) => Some(when),
        When::Branch(name) if name == branch => Some(when),
        // A view of a snapshot from before the fork would be on the parent, and see its future.
        When::Snapshot(_) => {
            let seq = head.at(when)?.seq()?;
            has_commit(head, seq)?.then_some(When::AsOf(seq))
        }
        _ => None,
    })
}
