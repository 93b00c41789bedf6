//! Remotes, actors and leases.

use pyo3::prelude::*;
use vfs_core::{
    Actor, ActorId, CheckOptions, Error, Keyring, KnownActor, Lease, LeaseOptions, Remote,
    RemoteCheckReport, RemoteOptions, RemotePruneOptions, RemotePruneReport, SyncOptions,
    SyncReport, Update, VaultOptions,
};

use super::{Callback, Handle, Resolutions, Vault, resolutions};
use crate::arguments::{Address, Favour, Parsed, Path, Span, With};
use crate::records::{Out, Remarks, list};
use crate::runtime::remark;

impl Handle {
    /// The actor that was named, or else the vault's, whose key is made on first use.
    pub(super) fn signer(&self, vault: &vfs_core::Vault) -> vfs_core::Result<Actor> {
        self.actor.clone().map_or_else(|| vault.ensure_actor(&Keyring::of_user()?), Ok)
    }
}

/// The remote that was given, or else the vault's only one, or else `origin`.
fn chosen(vault: &vfs_core::Vault, remote: Option<Address>) -> vfs_core::Result<String> {
    let Some(remote) = remote else {
        return match &vault.remotes()?[..] {
            [only] => Ok(only.name.clone()),
            [] => Err(Error::InvalidInput("the vault has no remote: call add_remote()".into())),
            all if all.iter().any(|it| it.name == "origin") => Ok("origin".into()),
            _ => Err(Error::InvalidInput("the vault has several remotes: name one".into())),
        };
    };
    Ok(remote.0)
}

fn sync_options(branch: Option<String>, forget: bool) -> SyncOptions {
    SyncOptions::new().forget(forget).with(branch, SyncOptions::branch)
}

/// Fails with the conflicts of the first branch that has any, and warns of the other such branches.
fn unless_conflicted(report: SyncReport) -> vfs_core::Result<SyncReport> {
    let mut stopped = report.updates.iter().filter_map(|it| match &it.update {
        Update::Conflicted(conflicts) => Some((&it.name, conflicts)),
        _ => None,
    });
    let Some((branch, conflicts)) = stopped.next() else { return Ok(report) };
    if branch != "main" {
        remark(format!("the conflicts are on the branch `{branch}`"));
    }
    list("these branches have conflicts too", stopped.map(|(branch, _)| branch));
    Err(Error::Conflicts(conflicts.clone()))
}

#[pymethods]
impl Vault {
    /// Name a remote: a directory, `s3://BUCKET/PREFIX`, or a git repository.
    ///
    /// It is encrypted by the vault's passphrase if the vault is encrypted or was opened
    /// with one, unless `encrypt` says otherwise.
    #[pyo3(signature = (name, address, *, encrypt=None))]
    fn add_remote(
        &self,
        py: Python<'_>,
        name: String,
        address: Address,
        encrypt: Option<bool>,
    ) -> PyResult<Out<Remote>> {
        let has_secret = self.0.has_secret;
        self.0.job(py, None, None, move |vault| {
            let is_encrypted =
                vault.dir().map(VaultOptions::is_encrypted).transpose()? == Some(true);
            let options =
                RemoteOptions::new().encrypt(encrypt.unwrap_or(has_secret || is_encrypted));
            Ok(Out(vault.add_remote(&name, &address.0, &options)?))
        })
    }

    /// Forget a remote. What it holds stays there.
    fn remove_remote(&self, py: Python<'_>, name: &str) -> PyResult<()> {
        self.0.write(py, None, |vault| vault.remove_remote(name)).map(drop)
    }

    /// The vault's remotes.
    fn remotes(&self, py: Python<'_>) -> PyResult<Out<Vec<Remote>>> {
        self.0.read(py, vfs_core::Vault::remotes)
    }

    /// Sign and send what is new to a remote, by its name or address: every branch, or only
    /// `branch`.
    ///
    /// `remote` may be left out if there is only one, or one is called `origin`. It fails
    /// with `behind` if the remote has commits to pull first. `forget` accepts a remote
    /// whose log was rewritten.
    #[pyo3(signature = (remote=None, *, branch=None, forget=false, progress=None))]
    fn push(
        &self,
        py: Python<'_>,
        remote: Option<Address>,
        branch: Option<String>,
        forget: bool,
        progress: Callback<'_>,
    ) -> PyResult<Out<SyncReport>> {
        let (handle, options) = (self.0.clone(), sync_options(branch, forget));
        self.0.job(py, None, progress, move |vault| {
            Ok(Out(vault
                .push(&chosen(&vault, remote)?, &handle.signer(&vault)?, &options)?
                .remarked()))
        })
    }

    /// Verify and merge what is new on a remote: every branch, or only `branch`.
    ///
    /// Conflicts are settled as in `merge`, and "ours" is this vault. A branch with
    /// conflicts stays as it is, and `ConflictError` is raised once the others have been
    /// merged.
    #[pyo3(signature = (remote=None, *, branch=None, resolve=None, favour=None, forget=false, progress=None))]
    fn pull(
        &self,
        py: Python<'_>,
        remote: Option<Address>,
        branch: Option<String>,
        resolve: Resolutions,
        favour: Option<Favour>,
        forget: bool,
        progress: Callback<'_>,
    ) -> PyResult<Out<SyncReport>> {
        let options = sync_options(branch, forget)
            .with(resolutions(resolve), |it, (path, how)| it.resolve(path, how))
            .with(favour.map(|it| it.0), SyncOptions::favour);
        let handle = self.0.clone();
        self.0.job(py, None, progress, move |vault| {
            // A pull signs nothing, and so works without a home directory.
            if Keyring::of_user().is_ok() {
                handle.signer(&vault)?;
            }
            Ok(Out(unless_conflicted(vault.pull(&chosen(&vault, remote)?, &options)?.remarked())?))
        })
    }

    /// Check that a remote is whole. `data` also reads all its content.
    #[pyo3(signature = (remote=None, *, data=false, progress=None))]
    fn check_remote(
        &self,
        py: Python<'_>,
        remote: Option<Address>,
        data: bool,
        progress: Callback<'_>,
    ) -> PyResult<Out<RemoteCheckReport>> {
        self.0.job(py, None, progress, move |vault| {
            let report =
                vault.check_remote(&chosen(&vault, remote)?, &CheckOptions::new().data(data))?;
            list("the remote is damaged", &report.problems);
            Ok(Out(report))
        })
    }

    /// Have a remote forget, for good, what this vault has pruned or purged.
    #[pyo3(signature = (remote=None, *, dry_run=false, progress=None))]
    fn prune_remote(
        &self,
        py: Python<'_>,
        remote: Option<Address>,
        dry_run: bool,
        progress: Callback<'_>,
    ) -> PyResult<Out<RemotePruneReport>> {
        let (handle, options) = (self.0.clone(), RemotePruneOptions::new().dry_run(dry_run));
        self.0.job(py, None, progress, move |vault| {
            Ok(Out(vault
                .prune_remote(&chosen(&vault, remote)?, &handle.signer(&vault)?, &options)?
                .remarked()))
        })
    }

    /// The id of the actor whose key signs this handle's pushes. The key is made on first
    /// use.
    fn actor_id(&self, py: Python<'_>) -> PyResult<Out<ActorId>> {
        self.0.write(py, None, |vault| Ok(self.0.signer(vault)?.id()))
    }

    /// The actors that the vault has seen or trusts.
    fn actors(&self, py: Python<'_>) -> PyResult<Out<Vec<KnownActor>>> {
        self.0.read(py, vfs_core::Vault::known_actors)
    }

    /// Accept an actor's pushes. Once any actor is trusted, those of others are refused.
    fn trust(&self, py: Python<'_>, actor_id: Parsed<ActorId>) -> PyResult<()> {
        self.0.write(py, None, |vault| vault.trust(actor_id.0)).map(drop)
    }

    /// Stop trusting an actor.
    fn distrust(&self, py: Python<'_>, actor_id: Parsed<ActorId>) -> PyResult<()> {
        self.0.write(py, None, |vault| vault.distrust(actor_id.0)).map(drop)
    }

    /// Tell other actors, in this vault or through a `remote`, to keep off `path` for a
    /// while.
    ///
    /// `renew` extends a lease of your own, and `force` takes another actor's.
    #[pyo3(signature = (path, *, duration=None, remote=None, renew=false, force=false))]
    fn acquire_lease(
        &self,
        py: Python<'_>,
        path: Path,
        duration: Option<Span>,
        remote: Option<String>,
        renew: bool,
        force: bool,
    ) -> PyResult<Out<Lease>> {
        let options =
            LeaseOptions::new().renew(renew).force(force).with(remote, LeaseOptions::remote);
        let options = options.with(duration.map(|it| it.0), LeaseOptions::duration);
        self.0
            .write(py, None, |vault| vault.acquire_lease(path.0, &self.0.signer(vault)?, &options))
    }

    /// Give up a lease, or with `force` end another actor's.
    #[pyo3(signature = (path, *, remote=None, force=false))]
    fn release_lease(
        &self,
        py: Python<'_>,
        path: Path,
        remote: Option<String>,
        force: bool,
    ) -> PyResult<()> {
        let options = LeaseOptions::new().force(force).with(remote, LeaseOptions::remote);
        let release =
            |vault: &vfs_core::Vault| vault.release_lease(path.0, &self.0.signer(vault)?, &options);
        self.0.write(py, None, release).map(drop)
    }

    /// The leases that the vault knows of, or those that a `remote` has now.
    #[pyo3(signature = (*, remote=None))]
    fn leases(&self, py: Python<'_>, remote: Option<&str>) -> PyResult<Out<Vec<Lease>>> {
        match remote {
            Some(remote) => self.0.write(py, None, |vault| vault.fetch_leases(remote)),
            None => self.0.read(py, vfs_core::Vault::leases),
        }
    }
}
