//! Taking a vault to the newest format.
//!
//! Format 2 leaves format 1's rows as they are, so the upgrade is one atomic commit of the engine.
//! `config.toml` only holds a copy of the format, and is updated after that commit.

use super::{CheckOptions, check};
use crate::base::progress::Observer;
use crate::open::Connection;
use crate::storage::rows::{Format, NEWEST_FORMAT};
use crate::{Error, Result};

/// What an upgrade did.
#[derive(Debug, Default, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct UpgradeReport {
    /// The format that the vault had.
    pub from: u32,
    /// The format that the vault has now. If it equals `from`, nothing was upgraded.
    pub to: u32,
    /// The rows that were verified.
    pub rows: u64,
}

pub(crate) fn upgrade(connection: &Connection, observer: &Observer) -> Result<UpgradeReport> {
    let from = connection.read()?.1.format()?.number;
    let mut report = UpgradeReport { from, to: NEWEST_FORMAT, rows: 0 };
    if from < NEWEST_FORMAT {
        refuse_earlier_daemon(connection)?;
        report.rows = verify(connection, observer)?;
        switch(connection)?;
    }
    // The vault is upgraded even if this fails. The next change of a setting, or another run of the
    // upgrade, then updates the file.
    let _ = connection.copy_format_to_config();
    Ok(report)
}

/// Fails if the vault's daemon cannot read the new format. After an upgrade, that daemon's mounts
/// could no longer commit what programs have written to them.
fn refuse_earlier_daemon(connection: &Connection) -> Result<()> {
    match connection.store()?.daemon_format() {
        Some(format) if format < NEWEST_FORMAT => Err(Error::Daemon(format!(
            "the vault's daemon is of a release that cannot read format {NEWEST_FORMAT}: stop it first"
        ))),
        _ => Ok(()),
    }
}

/// Checks every row and all content, without blocking writers. Returns the number of rows.
fn verify(connection: &Connection, observer: &Observer) -> Result<u64> {
    let report = check(connection, observer, &CheckOptions::new().data(true))?;
    match &report.problems[..] {
        [] => Ok(report.rows),
        [first, rest @ ..] => Err(Error::damaged(match rest.len() {
            0 => format!("it was not upgraded: {first}"),
            more => format!("it was not upgraded: {first}, and {more} more"),
        })),
    }
}

fn switch(connection: &Connection) -> Result<()> {
    let (store, mut writer) = connection.write()?;
    // A daemon may have started, or another upgrade finished, while the vault was verified.
    refuse_earlier_daemon(connection)?;
    let format = writer.session.format()?;
    if format.number == NEWEST_FORMAT {
        return Ok(());
    }
    writer.set_format(&Format { number: NEWEST_FORMAT, ..format });
    store.commit(writer)
}
