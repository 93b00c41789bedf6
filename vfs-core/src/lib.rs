//! A content-addressed file vault: a tree of files with every version, tags, metadata and
//! branches, which stores each piece of content once and searches all of it.
//!
//! # Keep files
//!
//! Each write is a commit, durable when it returns.
//!
//! ```
//! use vfs_core::Vault;
//!
//! # let scratch = tempfile::tempdir()?;
//! # let dir = scratch.path().join("notes.vfs");
//! # #[cfg(not(feature = "sqlite"))] let vault = Vault::in_memory()?;
//! # #[cfg(feature = "sqlite")]
//! let vault = Vault::open_or_create(dir)?;
//! vault.write("/recipes/soup.md", "Simmer the leeks.")?;
//!
//! assert_eq!(vault.read_to_string("/recipes/soup.md")?, "Simmer the leeks.");
//! for entry in vault.list("/recipes")? {
//!     assert_eq!(entry?.path, "/recipes/soup.md");
//! }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # Change several things at once
//!
//! A [`Transaction`] commits whole or not at all, and its reads see its own changes.
//!
//! ```
//! # let vault = vfs_core::Vault::in_memory()?;
//! vault.with_message("File the report").transaction(|tx| {
//!     tx.write("/inbox/q3.md", "Revenue rose.")?;
//!     tx.create_dir_all("/reports")?;
//!     tx.rename("/inbox/q3.md", "/reports/q3.md")?;
//!     tx.tag("/reports/q3.md", "final")?;
//!     tx.set_meta("/reports/q3.md", "year", "2026")
//! })?;
//! assert_eq!(vault.view()?.tags("/reports/q3.md")?, ["final"]);
//! # Ok::<(), vfs_core::Error>(())
//! ```
//!
//! # Search
//!
//! One query language covers words, phrases, tags, metadata and the entries themselves. With the
//! feature `documents` it looks inside PDFs, office files, mail and archives: see [`text`].
//!
//! ```
//! # let vault = vfs_core::Vault::in_memory()?;
//! vault.write("/menu.txt", "Starters\nCrème brûlée\n")?;
//! vault.tag("/menu.txt", "draft")?;
//!
//! let hit = vault.search("creme tag:draft")?.next().expect("one file matches")?;
//! assert_eq!((hit.snippets[0].line, hit.snippets[0].text.as_str()), (2, "Crème brûlée"));
//! assert_eq!(vault.find("name:*.txt size<1K")?.count(), 1);
//! # Ok::<(), vfs_core::Error>(())
//! ```
//!
//! # Read the past
//!
//! A [`View`] is the vault at one commit, and has every kind of read.
//!
//! ```
//! # let vault = vfs_core::Vault::in_memory()?;
//! let first = vault.write("/plan.md", "Plan A")?.seq.expect("it changed something");
//! vault.write("/plan.md", "Plan B")?;
//!
//! assert_eq!(vault.at(first)?.read("/plan.md")?, b"Plan A");
//! assert_eq!(vault.view()?.versions("/plan.md")?.count(), 2);
//!
//! vault.transaction(|tx| tx.restore("/plan.md", first))?;
//! assert_eq!(vault.read("/plan.md")?, b"Plan A");
//! # Ok::<(), vfs_core::Error>(())
//! ```
//!
//! # Branch and merge
//!
//! A branch copies nothing. A merge follows files through moves, and text by line. To review a
//! branch first, see [`View::compare`], and to settle conflicts one by one, [`MergePlan`].
//!
//! ```
//! # let vault = vfs_core::Vault::in_memory()?;
//! vault.write("/draft.md", "One.\n")?;
//! vault.create_branch("agent")?;
//!
//! vault.on_branch("agent")?.write("/draft.md", "One.\nTwo.\n")?;
//! vault.rename("/draft.md", "/essay.md")?;
//!
//! vault.merge("agent", &vfs_core::MergeOptions::new())?;
//! assert_eq!(vault.read_to_string("/essay.md")?, "One.\nTwo.\n");
//! # Ok::<(), vfs_core::Error>(())
//! ```
//!
//! # Stream large files
//!
//! ```
//! use std::io::{Read, Seek, SeekFrom};
//! # let vault = vfs_core::Vault::in_memory()?;
//!
//! let recording = std::io::repeat(7).take(3_000_000);
//! vault.write_from("/take-1.raw", recording, &vfs_core::WriteOptions::new())?;
//!
//! let mut file = vault.view()?.open("/take-1.raw")?;
//! file.seek(SeekFrom::End(-2))?;
//! let mut end = Vec::new();
//! file.read_to_end(&mut end)?;
//! assert_eq!(end, [7, 7]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # Import and export, with progress
//!
//! ```
//! use std::ops::ControlFlow;
//! use vfs_core::{ExportOptions, ImportOptions};
//! # let vault = vfs_core::Vault::in_memory()?;
//! # let scratch = tempfile::tempdir()?;
//! # let (photos, copy) = (scratch.path().join("photos"), scratch.path().join("copy"));
//! # std::fs::create_dir(&photos)?;
//! # std::fs::write(photos.join("cat.jpg"), "meow")?;
//!
//! let watched = vault.with_progress(|progress| {
//!     eprintln!("{:?}: {} bytes", progress.phase, progress.bytes);
//!     ControlFlow::Continue(())
//! });
//! let report = watched.import(&photos, &ImportOptions::new().exclude("*.tmp"))?;
//! assert_eq!((report.added, report.skipped.len()), (1, 0));
//!
//! vault.export("/photos", &copy, &ExportOptions::new())?;
//! assert!(copy.join("cat.jpg").exists());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # Sync through a git remote
//!
//! With the feature `sync`, a git repository, a directory or a bucket can carry a vault's history between machines.
//!
//! ```no_run
//! # #[cfg(feature = "sync")] {
//! use vfs_core::{Keyring, SyncOptions, Vault};
//!
//! let vault = Vault::open("notes.vfs")?;
//! let actor = vault.ensure_actor(&Keyring::of_user()?)?;
//! vault.pull("/mnt/shared/notes.git", &SyncOptions::new())?;
//! vault.push("origin", &actor, &SyncOptions::new())?;
//! # }
//! # Ok::<(), vfs_core::Error>(())
//! ```
//!
//! # Handle errors
//!
//! An [`Error`] names what it is about. Its [`code`](Error::code) stays the same in every release,
//! and is the one that the command prints with `--json`. The module [`json`] has the command's shapes.
//!
//! # See what it is doing
//!
//! The library reports through [`tracing`](https://docs.rs/tracing), and so is silent until a program
//! installs a subscriber. No span or event holds a secret, a file's name or its content.
//!
//! | target | spans |
//! |---|---|
//! | `vfs::commit` | info: `commit`, with `branch` and `seq`. debug: `engine`, the durable write |
//! | `vfs::job` | debug: `phase`, for each step of a long operation, with its `items` and `bytes` |
//! | `vfs::lock` | debug: `open`, `lock_wait` and `index_lock_wait` |
//! | `vfs::index` | info: `catch_up`, with the number of `contents` |
//! | `vfs::sync` | info: `push` and `pull`, with the `remote`'s name. debug: `fetch` and `send` |
//! | `vfs::mount` | debug: `commit_closed_files`. trace: `call`, with its `name` and `inode` |
//!
//! # Which call to use
//!
//! Where several calls do one thing, all of them stay.
//!
//! | to | use | and the other |
//! |---|---|---|
//! | make one change | [`Vault::write`], [`Vault::rename`] and the like | the same names on [`Transaction`], to make several changes one commit |
//! | make one read | [`Vault::read`], [`Vault::list`] and the like | the same names on [`View`], for reads that must agree, and for all options |
//! | run a transaction | [`Vault::transaction`] | [`Vault::begin`], if the work has a result or errors of its own |
//! | store a stream | [`Vault::write_from`] | [`Vault::writer`], if your code needs an `io::Write`; [`Vault::stage`], to commit it with other changes |
//! | read the past | [`Vault::at`] | [`View::at`], to move from a view that you hold |
//! | show a diff | [`View::compare`], and then [`Diff::patch`] | [`View::patch`], for only the text; [`View::diff`], [`View::diff_text`] and [`View::diff_carried`], to lay it out yourself |
//! | place a copy as a shell does | [`View::destinations`] | [`View::destination`], for one source |
//! | open a vault | [`Vault::open`] | [`VaultOptions::open`], to give a timeout or a password |
//! | free space as `vfs gc` does | [`Vault::gc`] | and then `gc_workspaces`, and `tidy_remote` for each remote |
//!
//! # Features
//!
//! `sqlite` and `fts5` are on by default. `sled`, `lmdb` and `rocksdb` add engines, and `tantivy` an
//! index. With `postgres`, many machines share one vault: see [`VaultOptions::url`].
//! For an engine of your own, see [`backends`] and [`VaultOptions::on_backend`].
//!
//! `documents` adds the built-in readers of [`text`]. Without it, such files count as unsearchable.
//!
//! `workspaces` adds the module `workspace`, for real directories tied to branches, and `git` the
//! module `git`, which turns a git commit into a branch and back.
//!
//! `daemon` adds `Daemon`, which serves a vault to other processes, and `mount` lets it serve a
//! branch as a file system. A build without them still finds a running daemon, and goes through it.
//!
//! `run` adds `Vault::run`, which confines a command to a branch. It implies `mount`.
//!
//! `encryption` adds encrypted vaults, which need `tantivy` to have an index. `sync` implies it.
//!
//! `sync` adds actors and leases, and signed push, pull and clone through a remote, which may be encrypted.

/// Compiles the README's example.
#[cfg(doctest)]
#[doc = include_str!(concat!("../", env!("CARGO_PKG_README")))]
struct Readme;

mod base;
#[cfg(feature = "daemon")]
mod daemon;
mod jobs;
mod links;
#[cfg(all(feature = "mount", target_os = "linux"))]
mod mount;
mod open;
mod read;
mod sandbox;
mod storage;
mod syntax;
mod vault;
mod write;

pub use base::crypto::Spool;
#[cfg(feature = "encryption")]
pub use base::crypto::{Key, KeyId, Secret, SecretRequest};
pub use base::limits;
pub use base::model::doubt::Doubt;
pub use base::model::error::{Error, Result, TransportFailure};
pub use base::model::{
    ActorId, Attributes, Conflict, ConflictKind, ContentHash, DatedCommit, Device, DroppedState,
    Entry, ErrorCode, FileId, GlobalId, Kind, Lease, Namespace, Owner, Quota, QuotaUnit,
    QuotaUsage, Seq, Time, ToVaultPath, VaultPath, Version,
};
pub use base::progress::{Phase, Progress};
pub use base::skipped::Skipped;
#[cfg(feature = "daemon")]
pub use daemon::{Daemon, DaemonClient, DaemonStatus, MountOptions, MountStatus};
#[cfg(feature = "mount")]
pub use daemon::{force_unmount, unmount};
pub use jobs::export::{ExportOptions, ExportReport, PlannedCopy, Unpreserved};
pub use jobs::import::{ImportOptions, ImportReport, MoveGuess, UnclearMove};
pub use jobs::maintenance::{
    CheckOptions, CheckReport, CompactOptions, CompactReport, GcOptions, GcReport, KeepReason,
    KeptState, MigrateOptions, MigrateReport, Problem, PruneOptions, PruneReport, PurgeOptions,
    PurgeReport, Remnant, RemnantKind, Stats, UpgradeReport,
};
pub use links::backup;
#[cfg(feature = "git")]
pub use links::git;
pub use links::host_entry::{HostEntry, HostPlace};
#[cfg(feature = "encryption")]
pub use links::keys::Keys;
#[cfg(feature = "fuzzing")]
#[doc(hidden)]
pub use links::sync::fuzzing::fuzz_sync_log;
#[cfg(feature = "sync")]
pub use links::sync::{
    Actor, CloneOptions, Keyring, KnownActor, LeaseOptions, NameUpdate, Remote, RemoteCheckReport,
    RemoteEntry, RemoteOptions, RemotePruneOptions, RemotePruneReport, RemoteTree, SyncOptions,
    SyncReport, TidyReport, Update,
};
#[cfg(feature = "workspaces")]
pub use links::workspace;
pub use open::{Period, Setting, backend_names, index_names};
pub use read::history::{
    Action, Branch, Change, ChangeKind, Commit, Diff, DiffOptions, FileVersion, LineCounts,
    LogOptions, MetaChange, PatchLine, PatchLineKind, Snapshot, TextDiff, Trashed,
};
pub use read::page::{Page, PageCursor, PageOptions};
pub use read::query::{
    GrepMatch, GrepOptions, Hit, Hits, IndexReport, PastVersion, SearchOptions, Suggestion,
    Unsearchable, UnsearchableCounts, has_words, query_warnings,
};
pub use read::space::{Duplicates, Usage, UsageReport};
pub use read::view::{
    Color, Entries, FileReader, Tag, View, When, may_mean_months, parse_duration, parse_size,
};
pub use sandbox::{DiscardOptions, DiscardReport};
#[cfg(feature = "run")]
pub use sandbox::{Run, RunOptions, RunReport, RunSignaller};
pub use storage::rows::Codec;
pub use syntax::escape;
pub use vault::{
    FileWriter, Follower, Location, MergePlan, TagReport, Vault, VaultOptions, json, text,
};
pub use vfs_backends as backends;
pub use vfs_search::Snippet;
pub use write::access::{AccessChange, AccessReason};
pub use write::merge::{
    Choice, CompareOptions, MergeOptions, MergeReport, Resolution, Settlement, Side,
};
pub use write::transaction::{Receipt, Request, Staged, Transaction, WriteOptions};
