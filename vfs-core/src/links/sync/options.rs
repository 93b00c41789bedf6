//! How to push, pull and clone.

use std::fmt;
use std::ops::ControlFlow;
use std::sync::Arc;

use super::Actor;
use crate::base::model::ActorId;
use crate::base::progress::Observer;
use crate::{MergeOptions, Progress, Resolution, Side, VaultPath};

/// Options for a push or a pull. By default every branch and snapshot is synced.
#[derive(Debug, Default, Clone)]
pub struct SyncOptions {
    pub(super) branch: Option<String>,
    pub(super) merge: MergeOptions,
    pub(super) name: Option<String>,
    pub(super) forget: bool,
    pub(super) shallow: bool,
    pub(super) is_fresh: bool,
    pub(super) salvage: bool,
}

impl SyncOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Syncs only this branch, and no snapshots.
    #[must_use]
    pub fn branch(mut self, name: impl Into<String>) -> Self {
        self.branch = Some(name.into());
        self
    }

    /// Resolves a pull's conflicts in favour of this side, as [`MergeOptions::favour`]
    /// does.
    #[must_use]
    pub fn favour(mut self, side: Side) -> Self {
        self.merge = self.merge.favour(side);
        self
    }

    /// Settles a pull's conflicts at `path`, as [`MergeOptions::resolve`] does. A pull fails, and
    /// changes nothing, if no branch has such a conflict, or if it would give the same bytes to
    /// several branches.
    #[must_use]
    pub fn resolve(mut self, path: VaultPath, resolution: Resolution) -> Self {
        self.merge = self.merge.resolve(path, resolution);
        self
    }

    /// Sets the remote's name. Using an existing name with a new address records that the remote
    /// has moved. By default a vault's first remote is `origin`, and others are named after their
    /// address.
    #[must_use]
    pub fn name(mut self, name: impl Into<String>) -> Self {
        self.name = Some(name.into());
        self
    }

    /// Discards what the vault remembers of the remote's log, so that a rewritten log is accepted.
    #[must_use]
    pub fn forget(mut self, forget: bool) -> Self {
        self.forget = forget;
        self
    }
}

/// Options for a clone. By default it gets all history and accepts any valid signature.
#[derive(Default, Clone)]
pub struct CloneOptions {
    pub(crate) pull: SyncOptions,
    pub(crate) actor: Option<Actor>,
    pub(crate) trusted: Vec<ActorId>,
    pub(crate) observer: Observer,
}

impl CloneOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Starts from the remote's latest log snapshot. The clone has no versions from before that
    /// point.
    #[must_use]
    pub fn shallow(mut self, shallow: bool) -> Self {
        self.pull.shallow = shallow;
        self
    }

    /// Goes on past content that the remote has lost, and counts it in
    /// [`SyncReport::lost`](crate::SyncReport::lost). The clone has those versions as damaged ones, which a
    /// [check](crate::Vault::check) names, and which another remote or an import can heal.
    /// A commit that cannot be read [cuts its branch back](crate::SyncReport::cut_back).
    #[must_use]
    pub fn salvage(mut self, salvage: bool) -> Self {
        self.pull.salvage = salvage;
        self
    }

    /// What to call the remote, in place of `origin`.
    #[must_use]
    pub fn name(mut self, name: impl Into<String>) -> Self {
        self.pull = self.pull.name(name);
        self
    }

    /// The new vault's actor.
    #[must_use]
    pub fn actor(mut self, actor: &Actor) -> Self {
        self.actor = Some(actor.clone());
        self
    }

    /// Trusts an actor, and sets the new vault's `sync.accept` to `trusted`.
    #[must_use]
    pub fn trust(mut self, actor: ActorId) -> Self {
        self.trusted.push(actor);
        self
    }

    /// Reports the clone's progress, as [`Vault::with_progress`](crate::Vault::with_progress) does.
    #[must_use]
    pub fn progress(
        mut self,
        callback: impl Fn(&Progress) -> ControlFlow<()> + Send + Sync + 'static,
    ) -> Self {
        self.observer = Observer(Some(Arc::new(callback)));
        self
    }
}

impl fmt::Debug for CloneOptions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("CloneOptions");
        fields.field("pull", &self.pull).field("actor", &self.actor);
        fields.field("trusted", &self.trusted).finish_non_exhaustive()
    }
}
