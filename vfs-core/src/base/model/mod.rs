//! The values that every layer shares: ids, hashes, paths, times and entries, and the errors that
//! name them.

pub(crate) mod acl;
mod actor;
pub(crate) mod attributes;
mod commit_meta;
mod conflict;
mod convert;
pub(crate) mod doubt;
mod dropped;
mod entry;
pub(crate) mod error;
mod error_code;
mod hash;
mod ids;
mod label;
mod namespace;
mod path;
mod quota;
mod time;
#[cfg(feature = "workspaces")]
mod workspace_id;

pub use actor::{ActorId, Lease};
#[cfg(feature = "encryption")]
pub(crate) use actor::{from_hex, to_hex};
pub use attributes::{Attributes, Device, Owner};
pub(crate) use commit_meta::{CommitMeta, check_commit_key, check_commit_meta};
pub use conflict::{Conflict, ConflictKind};
pub use dropped::{DatedCommit, DroppedState};
pub use entry::{Entry, Kind};
pub use error_code::ErrorCode;
pub use hash::ContentHash;
pub(crate) use hash::{Content, Hasher};
pub(crate) use ids::BranchId;
pub use ids::{FileId, GlobalId, Seq, Version};
pub(crate) use label::{Label, other_normal_forms};
pub use namespace::Namespace;
pub(crate) use path::Name;
pub use path::{ToVaultPath, VaultPath};
pub use quota::{Quota, QuotaUnit, QuotaUsage};
pub use time::Time;
#[cfg(feature = "workspaces")]
pub use workspace_id::WorkspaceId;
