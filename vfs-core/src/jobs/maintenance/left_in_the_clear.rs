//! What a migration that encrypts a vault cannot reach.

use super::MigrateReport;
use super::packs::retire_orphans;
use crate::Result;
use crate::open::Connection;
use crate::storage::rows::schema::{REMOTE_KEYS, REMOTES, RETIRED_PACKS};

/// `old_packs` is where the contents were, if that was not the engine.
pub(super) fn left_in_the_clear(
    connection: &Connection,
    report: &MigrateReport,
    old_packs: Option<String>,
    is_copy: bool,
) -> Vec<String> {
    let mut left = vec![match is_copy {
        true => "the vault that was copied, which is unchanged".to_owned(),
        false => {
            "the disk's free blocks, since the old files were deleted and not overwritten".into()
        }
    }];
    left.push("earlier copies, snapshots of the disk, exports, sources and workspaces".into());
    left.extend(report.left.iter().map(|url| format!("the shared vault at {url}")));
    left.extend(old_packs.filter(|_| !is_copy).map(|place| {
        if place == report.contents && are_old_packs_gone(connection).unwrap_or(false) {
            return format!("the old packs in {place} are deleted, but a bucket's versions or a disk's free blocks may have them");
        }
        let until = match report.left {
            Some(_) => "which belong to that shared vault",
            None => "until `gc` deletes them (not while contents are missing, or another vault owns them)",
        };
        format!("the old packs in {place}, {until}, and any versions of them that a bucket keeps")
    }));
    let is_pending = |store: &crate::open::Store| store.home.iter().any(|home| home.is_resealing());
    if connection.store().is_ok_and(|store| is_pending(&store)) {
        left.push(
            "files in the vault's directory that were in use, until it is next opened".into(),
        );
    }
    // The migration is done, so a failure here must not say otherwise.
    left.extend(
        plain_remotes(connection)
            .unwrap_or_else(|_| vec!["any remote that is not encrypted".into()]),
    );
    left
}

fn are_old_packs_gone(connection: &Connection) -> Result<bool> {
    let is_none_retired = connection.read()?.1.rows(&RETIRED_PACKS, &()).next().is_none();
    Ok(is_none_retired && retire_orphans(connection, true)? == 0)
}

fn plain_remotes(connection: &Connection) -> Result<Vec<String>> {
    let (session, mut plain) = (connection.read()?.1, Vec::new());
    for row in session.rows(&REMOTES, &()) {
        let (name, record) = row?;
        if session.get(&REMOTE_KEYS, &name)?.is_none() {
            plain.push(format!(
                "the remote `{name}` at {}, and whatever is pushed to it",
                record.address
            ));
        }
    }
    Ok(plain)
}
