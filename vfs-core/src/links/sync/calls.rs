//! The public calls for actors, remotes and leases.

use std::collections::BTreeSet;
use std::io::Read;
use std::path::Path;

use crate::base::model::{ActorId, Lease, ToVaultPath, VaultPath};
use crate::links::sources::{Registry, Source};
use crate::links::sync::{self, *};
use crate::{CheckOptions, CheckReport, Error, Result, Vault, VaultOptions};
use crate::{Entry, Seq, When};

impl Vault {
    /// Returns the actor that this vault's commits are attributed to. On first use, the actor named
    /// by the `actor` setting is looked up in `keys`, or created there, and the vault remembers it.
    pub fn ensure_actor(&self, keys: &Keyring) -> Result<Actor> {
        let store = self.connection.store()?;
        let config = &store.config;
        let actor = keys.find_or_create(self.context.label(config).as_deref())?;
        let is_known =
            self.context.actor.is_some() || self.context.actor_id(config) == Some(actor.id());
        // When root works in another user's vault, root's key must not become that vault's actor.
        if !is_known && store.home.as_ref().is_some_and(|home| home.owner.is_none()) {
            self.use_actor(&actor)?;
        }
        Ok(actor)
    }

    /// Attributes future commits to `actor`, in every process. The vault stores only the actor's
    /// label and id, never its key.
    pub fn use_actor(&self, actor: &Actor) -> Result<()> {
        let (store, _lock) = self.connection.write()?;
        let mut config = store.config.clone();
        (config.actor, config.actor_id) =
            (Some(actor.label().into()), Some(actor.id().to_string()));
        store.replace_config(&config)
    }

    /// Returns a handle that acts as `actor` instead of the vault's own actor.
    #[must_use]
    pub fn as_actor(&self, actor: &Actor) -> Self {
        self.with(|context| context.actor = Some((actor.label().into(), actor.id())))
    }

    /// The actors whose signatures the vault has seen, and those that it trusts.
    pub fn known_actors(&self) -> Result<Vec<KnownActor>> {
        sync::known_actors(&self.connection.read()?.1)
    }

    /// Resolves `name` to an actor's id. `name` is either an id in hex, or a label that matches
    /// exactly one actor among the [`known_actors`](Self::known_actors) and those in `keys`.
    pub fn find_actor(&self, name: &str, keys: Option<&Keyring>) -> Result<ActorId> {
        if let Ok(id) = name.parse() {
            return Ok(id);
        }
        let mut known = self.known_actors()?;
        known.retain(|actor| actor.label.as_deref() == Some(name));
        let own = match keys.map(|keys| keys.find(name)).transpose() {
            Err(Error::Unknown { .. }) => None,
            own => own?.map(|actor| actor.id()),
        };
        let ids = BTreeSet::from_iter(known.iter().map(|actor| actor.id).chain(own));
        Err(Error::InvalidInput(match Vec::from_iter(ids)[..] {
            [id] => return Ok(id),
            [] => format!("no known actor is called `{name}`: give its id, of 64 hex digits"),
            _ => format!("several actors are called `{name}`: give the id of one"),
        }))
    }

    /// Adds an actor to those whose pushes are accepted when `sync.accept` is `trusted`.
    pub fn trust(&self, actor: ActorId) -> Result<()> {
        sync::set_trust(&self.connection, actor, true)
    }

    /// Undoes [`trust`](Self::trust). What was pulled already stays.
    pub fn distrust(&self, actor: ActorId) -> Result<()> {
        sync::set_trust(&self.connection, actor, false)
    }

    /// Atomically sends a remote the commits and chunks that it lacks, signed by `actor`. `remote`
    /// is an address, or the name of one of the [`remotes`](Self::remotes).
    ///
    /// Fails with [`Error::Behind`] if a branch on the remote has commits that are not merged here.
    pub fn push(&self, remote: &str, actor: &Actor, options: &SyncOptions) -> Result<SyncReport> {
        let context = &self.as_actor(actor).context;
        let backed_up = Registry::sources_of(self);
        let mut report = sync::push(&self.connection, context, (remote, actor), options)?;
        let is_skipped = |name: &str| {
            report
                .updates
                .iter()
                .any(|it| it.name == name && matches!(it.update, Update::Skipped(_)))
        };
        let sent = backed_up.iter().filter(|source| {
            options.branch.as_ref().is_none_or(|only| *only == source.branch)
                && !is_skipped(&source.branch)
        });
        if let Err(error) = Registry::note_push(self, &report.remote, &Vec::from_iter(sent)) {
            report.warnings.push(format!("`vfs status` will not show this push: {error}"));
        }
        if report.commits > 0 && !report.is_encrypted && self.uses_git_crypt() {
            let warning = "a push encrypts nothing: git-crypt's files went as the vault has them, \
                           which from a workspace is in the clear";
            report.warnings.push(warning.into());
        }
        Ok(report)
    }

    /// Whether this branch's top-level `.gitattributes` uses git-crypt's filter. That is where
    /// git-crypt's manual says to configure it.
    fn uses_git_crypt(&self) -> bool {
        let mut attributes = Vec::new();
        let file = self.view().and_then(|view| view.open("/.gitattributes"));
        file.is_ok_and(|file| file.take(1 << 20).read_to_end(&mut attributes).is_ok())
            && String::from_utf8_lossy(&attributes).contains("filter=git-crypt")
    }

    /// Verifies and stores a remote's new commits, moves the tracking branches to them, and merges
    /// each tracking branch into the local branch of the same name. The whole pull is atomic.
    ///
    /// A conflict is not an error. It stops the merge of that one branch, and is listed in the
    /// report.
    pub fn pull(&self, remote: &str, options: &SyncOptions) -> Result<SyncReport> {
        // A pull must not fail over its warnings.
        let sources = Registry::of(self).and_then(|registry| registry.read()).unwrap_or_default();
        let head_of = |source: &Source| self.on_branch(&source.branch)?.view()?.seq();
        let heads = Vec::from_iter(sources.iter().map(head_of));
        let mut report = sync::pull(&self.connection, &self.context, remote, options)?;
        for (source, head) in sources.iter().zip(heads) {
            let warning = head.and_then(|head| self.warn_of_stale_source(source, head));
            report.warnings.extend(warning.ok().flatten());
        }
        Ok(report)
    }

    /// A warning if files in the copy of `source` have changed since `head`, which a backup would undo.
    fn warn_of_stale_source(&self, source: &Source, head: Seq) -> Result<Option<String>> {
        let now = self.on_branch(&source.branch)?.view()?;
        let mut changes = now.at(When::Commit(head))?.diff(&now, &source.path)?;
        let shape = |entry: &Option<Entry>| entry.as_ref().map(|it| (it.path.clone(), it.hash));
        changes.retain(|change| shape(&change.before) != shape(&change.after));
        let (dir, path) = (source.dir.display(), &source.path);
        Ok(changes.first().map(|first| {
            let others = if changes.len() > 1 { " and more" } else { "" };
            format!(
                "this changed {}{others}, and the next backup undoes that unless the source {dir} \
                 follows: `vfs diff --from {head} '{path}'` shows the changes, and `vfs export --overwrite FILE DEST` \
                 writes each there",
                first.path
            )
        }))
    }

    /// The remotes that the vault has used, by name.
    pub fn remotes(&self) -> Result<Vec<Remote>> {
        sync::remotes(&self.connection.read()?.1)
    }

    /// Gives a name to the remote at `address`. If that is a missing or empty directory, or an empty
    /// `s3://BUCKET/PREFIX`, it first makes a remote there, which no other call does. A git repository
    /// must exist.
    ///
    /// ```no_run
    /// use vfs_core::{Keyring, RemoteOptions, Secret, SyncOptions, VaultOptions};
    ///
    /// let vault = VaultOptions::new().secret(Secret::from_file("usb.key")?).open("notes.vfs")?;
    /// vault.add_remote("usb", "/mnt/usb/notes", &RemoteOptions::new().encrypt(true))?;
    /// vault.push("usb", &vault.ensure_actor(&Keyring::of_user()?)?, &SyncOptions::new())?;
    /// # Ok::<(), vfs_core::Error>(())
    /// ```
    pub fn add_remote(&self, name: &str, address: &str, options: &RemoteOptions) -> Result<Remote> {
        sync::add_remote(&self.connection, (name, address), options)
    }

    /// Verifies a remote's log and commits, and that it has every pack. With
    /// [`data`](CheckOptions::data), also reads each content and checks its hash. It changes nothing.
    pub fn check_remote(&self, remote: &str, options: &CheckOptions) -> Result<RemoteCheckReport> {
        if options.repair {
            return Err(Error::Unsupported("a remote cannot be repaired".into()));
        }
        sync::check_remote(&self.connection, &self.context, remote, options.data)
    }

    /// The files that a remote has on `branch`, to list and to read. The vault is not changed.
    pub fn remote_tree(&self, remote: &str, branch: &str) -> Result<RemoteTree> {
        RemoteTree::fetch(&self.connection, &self.context, remote, branch)
    }

    /// [Repairs](CheckOptions::repair) the vault, and heals each damaged content that the remote has.
    pub fn repair_from(&self, remote: &str) -> Result<CheckReport> {
        sync::repair_from(&self.connection, &self.context, remote)
    }

    /// Forgets a remote, with its tracking branches and its mirror. The remote is not touched.
    pub fn remove_remote(&self, name: &str) -> Result<()> {
        sync::remove_remote(&self.connection, name)
    }

    /// Deletes a remote's expired leases, and its log snapshots before the latest one that the
    /// vault has seen. From a directory or a bucket, also deletes what cut pushes have left.
    pub fn tidy_remote(&self, remote: &str, options: &crate::GcOptions) -> Result<TidyReport> {
        sync::tidy(&self.connection, &self.context, remote, options.dry_run)
    }

    /// Makes a remote forget the versions that this vault has pruned, what it has purged, and the commits
    /// that no branch or snapshot of the remote leads to. The remote gets a new log, signed by `actor`, in
    /// one atomic step. Other vaults go on with it, unless they still have what was purged.
    pub fn prune_remote(
        &self,
        remote: &str,
        actor: &Actor,
        options: &RemotePruneOptions,
    ) -> Result<RemotePruneReport> {
        sync::prune_remote(
            &self.connection,
            &self.as_actor(actor).context,
            (remote, actor),
            options,
        )
    }

    /// Takes a lease on a path and everything under it, on every branch. Fails with
    /// [`Error::Leased`] if a lease is in force on that path, on an ancestor or on a descendant.
    pub fn acquire_lease(
        &self,
        path: impl ToVaultPath,
        actor: &Actor,
        options: &LeaseOptions,
    ) -> Result<Lease> {
        sync::acquire(&self.connection, self.stored_form(path)?, actor, options)
    }

    /// Ends `actor`'s lease on exactly this path.
    pub fn release_lease(
        &self,
        path: impl ToVaultPath,
        actor: &Actor,
        options: &LeaseOptions,
    ) -> Result<()> {
        let (typed, stored_form) = (path.to_vault_path()?, self.stored_form(path)?);
        match sync::release(&self.connection, &stored_form, actor, options) {
            // The lease may predate the entry, in which case it has the path as it was typed.
            Err(Error::Unknown { .. }) if typed != stored_form => {
                sync::release(&self.connection, &typed, actor, options)
            }
            released => released,
        }
    }

    /// The leases in force, by path: the vault's own, and those last seen on its remotes.
    pub fn leases(&self) -> Result<Vec<Lease>> {
        sync::leases(&self.connection, None)
    }

    /// Fetches a remote's current leases. Later commits are checked against them.
    pub fn fetch_leases(&self, remote: &str) -> Result<Vec<Lease>> {
        sync::leases(&self.connection, Some(remote))
    }

    /// Respells the existing part of `path` in the Unicode normalization form in which the vault
    /// stores those names. The rest is left as it was given.
    fn stored_form(&self, path: impl ToVaultPath) -> Result<VaultPath> {
        let path = path.to_vault_path()?;
        let (nearest, depth) = self.view()?.point.approach(&path)?;
        Ok(path.steps().skip(depth).fold(nearest.path, |path, name| path.child(&name)))
    }
}

impl VaultOptions {
    /// Creates a vault in `dir` from a remote. `dir` becomes a vault only once everything has been
    /// verified and stored, so an interrupted clone can be run again. Unless the vault is to be a
    /// shared one, it then keeps the contents that it had stored.
    pub fn clone_remote(
        &self,
        remote: &str,
        dir: impl AsRef<Path>,
        options: &CloneOptions,
    ) -> Result<(Vault, SyncReport)> {
        let configure = |config: &mut crate::open::Config| {
            config.actor = options.actor.as_ref().map(|actor| actor.label().into());
            config.actor_id = options.actor.as_ref().map(|actor| actor.id().to_string());
            config.set("sync.accept", (!options.trusted.is_empty()).then_some("trusted"))
        };
        let source = format!("{remote} {:?}", options.trusted);
        self.create_filled(dir.as_ref(), &source, configure, |vault| {
            options.trusted.iter().try_for_each(|actor| vault.trust(*actor))?;
            let watched = vault.with(|context| context.observer = options.observer.clone());
            watched.pull(remote, &options.pull)
        })
    }
}
