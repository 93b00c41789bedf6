//! A git commit's tree into a branch, and a branch into a git commit.
//!
//! Both work on the repository's object database alone. Neither needs the `git` program or a
//! checkout, and neither runs a hook or a filter.
//!
//! ```no_run
//! use vfs_core::git::ImportOptions;
//!
//! let vault = vfs_core::Vault::open_or_create("project.vfs")?;
//! vault.import_git("project", &ImportOptions::new().revision("v1.0"))?;
//! vault.write("/NEWS", "Fixed the leak.\n")?;
//!
//! let promotion = vault.with_message("Announce the fix").promote_git("project")?;
//! println!("{} is now {}", promotion.reference, promotion.commit);
//! # Ok::<(), vfs_core::Error>(())
//! ```

mod blobs;
mod import;
mod links;
mod promote;
mod repository;
mod selection;
mod similar;
mod tree;

pub use import::{ImportOptions, ImportReport};
pub use promote::Promotion;
pub use repository::ObjectId;
