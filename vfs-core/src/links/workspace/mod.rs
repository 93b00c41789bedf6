//! Real directories tied to branches, for programs that need a file system.
//!
//! ```
//! use vfs_core::workspace::{CommitOptions, CreateOptions};
//! # #[cfg(feature = "sqlite")] {
//! # let scratch = tempfile::tempdir()?;
//! # let project = scratch.path().join("project");
//! # std::fs::create_dir(&project)?;
//! # let vault = vfs_core::Vault::open_or_create(scratch.path().join("vault"))?;
//!
//! let (root, _) = vault.init_workspace(&project, &vfs_core::workspace::InitOptions::new())?;
//! let agent = root.fork(&CreateOptions::new().name("agent"))?.workspace;
//!
//! std::fs::write(agent.dir().join("plan.md"), "Plan B")?;
//! assert_eq!(agent.status()?.changes[0].path, "/plan.md");
//! agent.commit(&CommitOptions::new())?;
//!
//! vault.merge("agent", &vfs_core::MergeOptions::new())?;
//! root.update()?;
//! assert_eq!(std::fs::read_to_string(project.join("plan.md"))?, "Plan B");
//! # }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod assembly;
mod checkout;
mod clone;
mod combine;
mod commit;
mod create;
mod diff;
mod family;
mod gc;
mod handle;
mod init;
mod manifest;
mod moves;
mod names;
mod overlap;
mod placement;
pub(super) mod purge;
mod read;
mod registry;
mod scan;
mod site;
mod standing;
mod status;
mod survey;
mod trash;
mod uncommitted;
mod update;

pub use combine::{Combined, SavedCopy};
pub use commit::{CommitOptions, CommitReport};
pub use create::{CreateOptions, Created, Method};
pub use family::WorkspaceInfo;
pub use gc::{GcReport, Unsaved};
pub use handle::Workspace;
pub use init::InitOptions;
pub use standing::State;
pub use status::{Change, Status};
pub use uncommitted::Uncommitted;
pub use update::{UpdateOptions, UpdateReport};

pub use crate::base::model::WorkspaceId;
