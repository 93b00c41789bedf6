//! Opening, creating and cloning a vault.

use std::env;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use pyo3::prelude::*;
use vfs_core::{Actor, ActorId, CloneOptions, Codec, Error, Keyring, Location, VaultOptions};

use super::keys::{Password, Secrets};
use super::{Callback, Handle, Vault};
use crate::arguments::{Address, HostPath, Many, Parsed, Span, With};
use crate::records::Remarks;
use crate::runtime::{Result, Scope, call, claim_process, invalid, job, remark, should_stop};

/// How a new vault is stored.
struct Storage {
    backend: Option<String>,
    url: Option<String>,
    codec: Option<Parsed<Codec>>,
    index: Option<String>,
    contents: Option<Address>,
    encrypt: bool,
}

impl Storage {
    fn add_to(&self, options: VaultOptions) -> VaultOptions {
        options
            .with(self.backend.as_ref(), VaultOptions::backend)
            .with(self.url.as_ref(), VaultOptions::url)
            .with(self.codec.as_ref().map(|it| it.0), VaultOptions::codec)
            .with(self.index.as_ref(), VaultOptions::index)
            .with(self.contents.as_ref().map(|it| &it.0), VaultOptions::contents)
            .encrypt(self.encrypt)
    }
}

fn common_options() -> VaultOptions {
    // A mistake in a file that only search needs must not stop a backup or a restore.
    let readers = vfs_core::text::user_readers().unwrap_or_else(|error| {
        remark(format!("{error}; the programs in it are not used"));
        Default::default()
    });
    VaultOptions::new().readers(readers).give_up_waiting_if(should_stop)
}

/// A URL would become a tree of directories, with its password among their names.
pub(super) fn refuse_url(dir: &Path) -> Result<()> {
    let first = dir.iter().next().and_then(|name| name.to_str()).unwrap_or_default();
    match ["postgres:", "postgresql:", "s3:", "vfs:"].contains(&&*first.to_ascii_lowercase()) {
        true => Err(invalid("a URL is not a directory: give a server's as `url`")),
        false => Ok(()),
    }
}

fn named_actor(name: Option<String>) -> Result<Option<Actor>> {
    let name = name.or_else(|| env::var("VFS_ACTOR").ok().filter(|name| !name.is_empty()));
    Ok(name.map(|name| Keyring::of_user()?.find(&name)).transpose()?)
}

impl Handle {
    fn new(vault: vfs_core::Vault, actor: Option<Actor>, key_file: Option<PathBuf>) -> Self {
        static IN_MEMORY: AtomicU64 = AtomicU64::new(0);
        if vault.has_unfinished_purge().unwrap_or(false) {
            remark("a purge is unfinished, so what it erased may be on disk: call finish_purge()");
        }
        let vault = vault
            .with(actor.as_ref(), |vault, actor| vault.as_actor(actor))
            .with_lease_warnings(|lease| remark(lease.to_string()))
            .with_progress(|_| match should_stop() {
                true => ControlFlow::Break(()),
                false => ControlFlow::Continue(()),
            });
        let (dir, branch, scope) = (vault.dir(), vault.branch().into(), Scope::new());
        let identity = match &dir {
            Some(dir) => dir.canonicalize().unwrap_or_else(|_| dir.clone()),
            None => IN_MEMORY.fetch_add(1, Relaxed).to_string().into(),
        };
        let (vault, identity) = (scope.hold("the vault", vault), identity.into());
        Self {
            vault,
            scope,
            identity,
            dir,
            branch,
            has_chosen_branch: false,
            has_secret: false,
            actor,
            key_file,
        }
    }
}

/// Open the vault in a directory. With `create`, make one if the directory is missing
/// or empty.
///
/// Without `path` it is the vault that the command would use here: that of `VFS_VAULT`,
/// the nearest `.vfs`, or your default one. The handle is on `main`, or on `branch`.
///
/// A new vault runs on `backend`, which for `"postgres"` needs a `url`. It keeps its
/// contents in the engine, or in the directory or `s3://` bucket that `contents` names.
/// It is encrypted if you give `password` or `key_file`, unless `encrypt` is false.
/// With `encrypt=True`, a vault that exists and is not encrypted is refused.
///
/// The passphrase of the vault and its remotes is `password`, or else is in `key_file`,
/// `VFS_KEY_FILE` or `VFS_PASSWORD`. `password` may be a function, which is given the
/// place that needs one. `actor` names whose key signs pushes. `lock_timeout` is how
/// long to wait for another writer.
#[pyfunction]
#[pyo3(signature = (
    path=None, *, create=false, branch=None, backend=None, url=None, codec=None, index=None,
    contents=None, encrypt=None, password=None, key_file=None, actor=None, lock_timeout=None
))]
pub fn open<'py>(
    py: Python<'py>,
    path: Option<HostPath>,
    create: bool,
    branch: Option<&str>,
    backend: Option<String>,
    url: Option<String>,
    codec: Option<Parsed<Codec>>,
    index: Option<String>,
    contents: Option<Address>,
    encrypt: Option<bool>,
    password: Option<Password>,
    key_file: Option<HostPath>,
    actor: Option<String>,
    lock_timeout: Option<Span>,
) -> PyResult<Bound<'py, Vault>> {
    claim_process();
    let (must_be_encrypted, has_secret) =
        (encrypt == Some(true), password.is_some() || key_file.is_some());
    let storage =
        Storage { backend, url, codec, index, contents, encrypt: encrypt.unwrap_or(has_secret) };
    let handle = call(py, || {
        let dir = match path {
            Some(path) => path.0,
            None => match Location::find(None)? {
                Some(location) => location.dir().into(),
                None => return Err(invalid("there is no default vault: give its directory")),
            },
        };
        refuse_url(&dir)?;
        let (secrets, actor) = (Secrets::new(password, key_file)?, named_actor(actor)?);
        let key_file = secrets.file();
        let options = storage.add_to(secrets.add_to(common_options()));
        let options = options.with(lock_timeout.map(|it| it.0), VaultOptions::lock_timeout);
        let vault = if create { options.open_or_create(&dir) } else { options.open(&dir) }?;
        if must_be_encrypted && !VaultOptions::is_encrypted(&dir)? {
            let advice = "is not encrypted: migrate(encrypt=True) changes that";
            return Err(Error::InvalidInput(format!("{} {advice}", dir.display())).into());
        }
        if let Some(wanted) = &storage.backend
            && let Some(found) = vault.setting("backend")?
            && *wanted != found
        {
            remark(format!(
                "the vault exists, and runs on {found}: migrate(backend=\"{wanted}\") changes that"
            ));
        }
        let vault = branch.map_or(Ok(vault.clone()), |name| vault.on_branch(name))?;
        Ok(Handle {
            has_chosen_branch: branch.is_some(),
            has_secret,
            ..Handle::new(vault, actor, key_file)
        })
    });
    handle?.into_python(py)
}

/// A new vault in memory, for tests. It has no index, so a search reads every file.
#[pyfunction]
pub fn in_memory(py: Python<'_>) -> PyResult<Bound<'_, Vault>> {
    claim_process();
    call(py, || Ok(Handle::new(common_options().in_memory()?, None, None)))?.into_python(py)
}

/// Create a vault in `path` from a remote: a directory, `s3://BUCKET/PREFIX`, or a git
/// repository.
///
/// `shallow` leaves out the versions from before the remote's last log snapshot.
/// `salvage` takes what can be read of a damaged remote. With `trust`, only those
/// actors' pushes are accepted. `name` is what the vault calls the remote. The other
/// arguments are those of `open`.
#[pyfunction]
#[pyo3(signature = (
    remote, path, *, name=None, shallow=false, salvage=false, trust=None, backend=None, url=None,
    codec=None, index=None, contents=None, encrypt=None, password=None, key_file=None, actor=None,
    progress=None
))]
pub fn clone<'py>(
    py: Python<'py>,
    remote: Address,
    path: HostPath,
    name: Option<String>,
    shallow: bool,
    salvage: bool,
    trust: Option<Many<Parsed<ActorId>>>,
    backend: Option<String>,
    url: Option<String>,
    codec: Option<Parsed<Codec>>,
    index: Option<String>,
    contents: Option<Address>,
    encrypt: Option<bool>,
    password: Option<Password>,
    key_file: Option<HostPath>,
    actor: Option<String>,
    progress: Callback<'_>,
) -> PyResult<Bound<'py, Vault>> {
    claim_process();
    let has_secret = password.is_some() || key_file.is_some();
    let storage =
        Storage { backend, url, codec, index, contents, encrypt: encrypt.unwrap_or(has_secret) };
    let handle = job(py, &Scope::new(), progress, move |reporter| {
        refuse_url(&path.0)?;
        if trust.as_ref().is_some_and(|trust| trust.0.is_empty()) {
            return Err(invalid("`trust` names nobody"));
        }
        let (secrets, actor) = (Secrets::new(password, key_file)?, named_actor(actor)?);
        let own = || Keyring::of_user().ok().map(|keys| keys.find_or_create(None)).transpose();
        let signer = if actor.is_some() { actor.clone() } else { own()? };
        let cloning = CloneOptions::new()
            .shallow(shallow)
            .salvage(salvage)
            .progress(reporter.observer())
            .with(name, CloneOptions::name)
            .with(trust.unwrap_or_default().0, |it, actor| it.trust(actor.0))
            .with(signer.as_ref(), CloneOptions::actor);
        let key_file = secrets.file();
        let options = storage.add_to(secrets.add_to(common_options()));
        let (vault, report) = options.clone_remote(&remote.0, &path.0, &cloning)?;
        if report.remarked().is_encrypted && encrypt.is_none() && !has_secret {
            remark("the remote is encrypted, and this vault is not: pass encrypt=True for that");
        }
        Ok(Handle { has_secret, ..Handle::new(vault, actor, key_file) })
    });
    handle?.into_python(py)
}

/// The storage engines that this build has.
#[pyfunction]
pub fn backends() -> Vec<&'static str> {
    vfs_core::backend_names().collect()
}
