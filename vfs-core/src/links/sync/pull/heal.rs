//! Restores the content of pruned versions that are visible from a pulled branch or snapshot.
//!
//! This is needed when another vault branches from a commit that this vault has pruned, or keeps a
//! file that was first pushed as pruned. The remote always has the content, because every head is
//! pushed with all its content.

use foldhash::HashSet;

use super::contents::WantedContent;
use crate::Result;
use crate::base::model::{Content, Seq};
use crate::links::sync::commit_tree::CommitTree;
use crate::links::sync::ids::find_commit;
use crate::links::sync::names::Sides;
use crate::open::Connection;
use crate::storage::content::Ledger;
use crate::storage::rows::schema::{COMMITS, CONTENT_USERS, FILES, VERSIONS};
use crate::storage::rows::{Key, Origin, VersionRecord, VersionState, row};
use crate::storage::timeline::{Dated, PruneNote};

/// Restores the pruned versions whose content is in `stored`, and returns the contents that are
/// still needed. `complete` is a commit with no pruned content, so only entries that differ from it
/// are checked.
pub(super) fn heal(
    vault: &Connection,
    complete: Seq,
    names: &[Sides],
    stored: &HashSet<Content>,
) -> Result<Vec<WantedContent>> {
    let (store, mut writer) = vault.write()?;
    if writer.state.prunes == 0 {
        return Ok(Vec::new());
    }
    let (session, mut lacking, mut held) = (writer.session.clone(), Vec::new(), Vec::new());
    let complete = CommitTree::at(&session, complete)?;
    for commit in
        names.iter().filter_map(|sides| sides.theirs.filter(|_| sides.theirs != sides.agreed))
    {
        let Some(seq) = find_commit(&session, commit)? else { continue };
        let head = CommitTree::at(&session, seq)?;
        for id in head.differing_ids(&complete)? {
            let Some(file) = head.point.get(&FILES, &id)? else { continue };
            let version = head.point.get_dated(&VERSIONS, &(id, file.version))?;
            let pruned = version.filter(|version| version.record.state == VersionState::Pruned);
            let Some((content, Dated { since, record })) = file.content.zip(pruned) else {
                continue;
            };
            if !stored.contains(&content) {
                let name = format!("`{}`", String::from_utf8_lossy(file.name.as_bytes()));
                lacking.push(WantedContent {
                    content,
                    file: None,
                    previous: None,
                    prefixes: Vec::new(),
                    commit,
                    name,
                });
                continue;
            }
            // Overwrite the row in place, just as the prune did when it wrote its marker.
            let state = VersionState::Stored { content, origin: Origin::Write };
            let body =
                row::prefix_seq(since, &session.codec.encode(&VersionRecord { state, ..record })?);
            let branch = session.require(&COMMITS, &since)?.branch;
            writer.set_body(
                VERSIONS.current,
                (branch, id, file.version).to_bytes(),
                Some(body),
                true,
            );
            writer.put(&CONTENT_USERS, &(content.hash.short(), id, branch, file.version), &())?;
            held.push(content.hash);
        }
    }
    if !held.is_empty() {
        Ledger::default().acquire(&mut writer, &store.objects(&session), held)?;
        // What prunes have noted about the stored versions no longer holds.
        writer.state.prunes += 1;
        PruneNote::Checkpoint.set(&mut writer, Vec::new())?;
        store.commit(writer)?;
    }
    Ok(lacking)
}
