//! Importing a git commit's tree into a branch, and promoting a branch to a git commit.
//!
//! Both work on the repository's object database. Neither needs a checkout or runs a hook. The `git`
//! program is needed only to convert a file, to use a reftable, or to fetch for a partial clone.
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

mod attributes;
mod blobs;
mod checkout;
mod convert;
mod delta;
mod edited;
mod import;
mod leaves;
mod lfs;
mod links;
mod outdated;
mod program;
mod promote;
mod refs;
mod repository;
mod scratch;
mod selection;
mod stream;
mod submodules;
mod tree;
mod unfiltered;

pub use import::{ImportOptions, ImportReport};
pub use promote::Promotion;
pub use repository::ObjectId;
