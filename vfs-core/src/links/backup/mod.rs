//! Keeping folders of this machine in a vault, night after night.
//!
//! A [`Source`] is a folder, with its place in the vault and its excludes. [`Vault::backup`] takes all
//! sources in one commit, applies the retention settings and pushes. A [`Watcher`] does that whenever
//! something changes.
//!
//! ```
//! use vfs_core::backup::{BackupOptions, Outcome};
//! # let dir = tempfile::tempdir()?;
//! # let vault = vfs_core::Vault::open_or_create(dir.path().join("vault"))?;
//! # let letters = dir.path().join("letters");
//! # std::fs::create_dir(&letters)?;
//! # std::fs::write(letters.join("lease.txt"), "Dear tenant")?;
//!
//! vault.add_source(&letters, &vfs_core::ImportOptions::new().exclude("*.tmp"))?;
//! let report = vault.backup(&BackupOptions::new())?;
//! assert_eq!(report.outcome(), Outcome::Done);
//! assert!(vault.exists("/letters/lease.txt")?);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! [`Vault::backup`]: crate::Vault::backup

mod json;
mod list;
mod pending;
mod report;
mod run;
mod undone;
mod watch;

pub use list::AddedSource;
pub use report::{BackupReport, Outcome, Refusal, SourceReport};
pub use run::BackupOptions;
pub use watch::Watcher;

pub use super::sources::{LastBackup, LastPush, Source};
