//! The public calls for actors, remotes and leases.

use std::collections::BTreeSet;
use std::io::Read;
use std::path::Path;

use crate::base::model::{ActorId, Lease, ToVaultPath, VaultPath};
use crate::links::sync::{self, *};
use crate::{Error, Result, Vault, VaultOptions};

impl Vault {
    /// The actor that this vault's commits name. On first use it is looked up in `keys` by the
    /// `actor` setting, or made there, and remembered.
    pub fn ensure_actor(&self, keys: &Keyring) -> Result<Actor> {
        let store = self.connection.store()?;
        let config = &store.config;
        let actor = keys.find_or_create(self.context.label(config).as_deref())?;
        let is_known =
            self.context.actor.is_some() || self.context.actor_id(config) == Some(actor.id());
        // Root's key is not the one to name in another user's vault.
        if !is_known && store.home.as_ref().is_some_and(|home| home.owner.is_none()) {
            self.use_actor(&actor)?;
        }
        Ok(actor)
    }

    /// Makes `actor` the one that commits name, for every process. Only its label and id are kept.
    pub fn use_actor(&self, actor: &Actor) -> Result<()> {
        let (store, _lock) = self.connection.write()?;
        let mut config = store.config.clone();
        (config.actor, config.actor_id) =
            (Some(actor.label().into()), Some(actor.id().to_string()));
        store.replace_config(&config)
    }

    /// A handle that acts for `actor`, whichever the vault's own is.
    #[must_use]
    pub fn as_actor(&self, actor: &Actor) -> Self {
        self.with(|context| context.actor = Some((actor.label().into(), actor.id())))
    }

    /// The actors whose signatures the vault has seen, and those that it trusts.
    pub fn known_actors(&self) -> Result<Vec<KnownActor>> {
        sync::known_actors(&self.connection.read()?.1)
    }

    /// The id of the actor that `name` stands for: an id in hex, or the label of exactly one of the
    /// [`known_actors`](Self::known_actors) and of those in `keys`.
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

    /// Sends a remote the commits and chunks that it lacks, signed by `actor`: all or none.
    /// `remote` is a git URL, a path, or the name of one of the [`remotes`](Self::remotes).
    ///
    /// Fails with [`Error::Behind`] while a branch there has commits that are not merged here.
    pub fn push(&self, remote: &str, actor: &Actor, options: &SyncOptions) -> Result<SyncReport> {
        let context = &self.as_actor(actor).context;
        let mut report = sync::push(&self.connection, context, (remote, actor), options)?;
        if report.commits > 0 && self.uses_git_crypt() {
            let warning = "a push encrypts nothing: git-crypt's files went as the vault has them, \
                           which from a workspace is in the clear";
            report.warnings.push(warning.into());
        }
        Ok(report)
    }

    /// By the attributes at the top of this branch, where git-crypt's manual puts them.
    fn uses_git_crypt(&self) -> bool {
        let mut attributes = Vec::new();
        let file = self.view().and_then(|view| view.open("/.gitattributes"));
        file.is_ok_and(|file| file.take(1 << 20).read_to_end(&mut attributes).is_ok())
            && String::from_utf8_lossy(&attributes).contains("filter=git-crypt")
    }

    /// Verifies a remote's new commits, lands them on tracking branches, and merges each into the
    /// branch of its name. The vault gets all of that or none.
    ///
    /// Conflicts are no error here: they stop one branch's merge, and are in the report.
    pub fn pull(&self, remote: &str, options: &SyncOptions) -> Result<SyncReport> {
        sync::pull(&self.connection, &self.context, remote, options)
    }

    /// The remotes that the vault has used, by name.
    pub fn remotes(&self) -> Result<Vec<Remote>> {
        sync::remotes(&self.connection.read()?.1)
    }

    /// Forgets a remote, with its tracking branches and its mirror. The remote is not touched.
    pub fn remove_remote(&self, name: &str) -> Result<()> {
        sync::remove_remote(&self.connection, name)
    }

    /// Clears a remote of expired leases, and of every snapshot of its log but the latest.
    pub fn tidy_remote(&self, remote: &str, options: &crate::GcOptions) -> Result<TidyReport> {
        sync::tidy(&self.connection, remote, options.dry_run)
    }

    /// Takes a lease on a path and all under it, on every branch. Fails with [`Error::Leased`] while
    /// one is in force there, above or below.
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
            // It was taken before the entry existed.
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

    /// The leases that a remote has now. Commits heed them from then on.
    pub fn fetch_leases(&self, remote: &str) -> Result<Vec<Lease>> {
        sync::leases(&self.connection, Some(remote))
    }

    /// A path in the normal form that the vault has it in, as far as it exists.
    fn stored_form(&self, path: impl ToVaultPath) -> Result<VaultPath> {
        let path = path.to_vault_path()?;
        let (nearest, depth) = self.view()?.point.approach(&path)?;
        Ok(path.steps().skip(depth).fold(nearest.path, |path, name| path.child(&name)))
    }
}

impl VaultOptions {
    /// Creates a vault in `dir` from what a remote holds. Until all of that is verified and stored,
    /// `dir` is no vault, and the clone can be run again.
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
        self.create_filled(dir.as_ref(), configure, |vault| {
            options.trusted.iter().try_for_each(|actor| vault.trust(*actor))?;
            let watched = vault.with(|context| context.observer = options.observer.clone());
            watched.pull(remote, &options.pull)
        })
    }
}
