//! Where passphrases come from, and the keys that they unlock.

use std::env;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;

use pyo3::prelude::*;
use vfs_core::{Error, Key, KeyId, Keys, Secret, VaultOptions};

use super::Vault;
use crate::arguments::{Data, HostPath, Parsed, argument};
use crate::records::Out;
use crate::runtime::{Failure, Result, call, invalid, raise_later};

pub enum Secrets {
    None,
    Given(Secret),
    File(PathBuf),
    /// A Python function, which is given the place that needs a passphrase.
    Ask(Py<PyAny>),
}

argument! {
    /// A passphrase, or a function that gives one.
    Password(Secrets), |value| match value.is_callable() {
        true => Secrets::Ask(value.clone().unbind()),
        false => Secrets::Given(secret(value)?),
    }
}

fn secret(value: &Bound<'_, PyAny>) -> PyResult<Secret> {
    Ok(Secret::new(&*value.extract::<Data>()?.0).map_err(Failure::from)?)
}

impl Secrets {
    fn given(password: Option<Password>, key_file: Option<HostPath>) -> Result<Self> {
        match (password, key_file) {
            (Some(_), Some(_)) => Err(invalid("give `password` or `key_file`, and not both")),
            (Some(password), None) => Ok(password.0),
            // The program may change its directory before a remote needs the file.
            (None, Some(file)) => Ok(Self::File(std::path::absolute(file.0)?)),
            (None, None) => Ok(Self::None),
        }
    }

    /// What was given, or else what the command's variables say.
    pub(super) fn new(password: Option<Password>, key_file: Option<HostPath>) -> Result<Self> {
        let variable = |name| env::var_os(name).filter(|value| !value.is_empty());
        match (Self::given(password, key_file)?, variable("VFS_KEY_FILE"), variable("VFS_PASSWORD"))
        {
            (Self::None, Some(file), _) => Self::given(None, Some(HostPath(file.into()))),
            (Self::None, None, Some(password)) => {
                Ok(Self::Given(Secret::new(password.into_vec())?))
            }
            (given, ..) => Ok(given),
        }
    }

    pub(super) fn file(&self) -> Option<PathBuf> {
        if let Self::File(file) = self { Some(file.clone()) } else { None }
    }

    pub(super) fn add_to(self, options: VaultOptions) -> VaultOptions {
        let options = options.expect_encryption(!matches!(self, Self::None));
        options.ask_secret(move |request| self.read(&request.place))
    }

    fn read(&self, place: &str) -> vfs_core::Result<Option<Secret>> {
        match self {
            Self::None => Ok(None),
            Self::Given(secret) => Ok(Some(secret.clone())),
            Self::File(file) => Secret::from_file(file).map(Some),
            Self::Ask(function) => {
                let ask = |py: Python<'_>| {
                    let answer = function.bind(py).call1((place,))?;
                    (!answer.is_none()).then(|| secret(&answer)).transpose()
                };
                Python::try_attach(|py| ask(py).map_err(raise_later).ok())
                    .flatten()
                    .ok_or(Error::Cancelled)
            }
        }
    }
}

fn keys_of(vault: &vfs_core::Vault, remote: Option<&str>) -> Keys {
    remote.map_or_else(|| vault.keys(), |remote| vault.remote_keys(remote))
}

impl Vault {
    fn with_new_secret(
        &self,
        py: Python<'_>,
        (password, key_file): (Option<Password>, Option<HostPath>),
        remote: Option<&str>,
        change: fn(&Keys, &Secret) -> vfs_core::Result<KeyId>,
    ) -> PyResult<Out<KeyId>> {
        call(py, || {
            let secret =
                Secrets::given(password, key_file)?.read(remote.unwrap_or("the new key"))?;
            let secret = secret.ok_or_else(|| invalid("give `new_password` or `new_key_file`"))?;
            Ok(Out(change(&keys_of(&self.0.to_write(None)?, remote), &secret)?))
        })
    }
}

#[pymethods]
impl Vault {
    /// The keys of the encrypted vault, or of one of its remotes. Each is one passphrase.
    #[pyo3(signature = (*, remote=None))]
    fn keys(&self, py: Python<'_>, remote: Option<&str>) -> PyResult<Out<Vec<Key>>> {
        self.0.read(py, |vault| keys_of(vault, remote).list())
    }

    /// Let another passphrase unlock the vault or a remote. Returns the new key's id.
    #[pyo3(signature = (*, new_password=None, new_key_file=None, remote=None))]
    fn add_key(
        &self,
        py: Python<'_>,
        new_password: Option<Password>,
        new_key_file: Option<HostPath>,
        remote: Option<&str>,
    ) -> PyResult<Out<KeyId>> {
        self.with_new_secret(py, (new_password, new_key_file), remote, Keys::add)
    }

    /// Replace the passphrase that is in use. Returns the new key's id.
    #[pyo3(signature = (*, new_password=None, new_key_file=None, remote=None))]
    fn replace_key(
        &self,
        py: Python<'_>,
        new_password: Option<Password>,
        new_key_file: Option<HostPath>,
        remote: Option<&str>,
    ) -> PyResult<Out<KeyId>> {
        self.with_new_secret(py, (new_password, new_key_file), remote, Keys::replace)
    }

    /// Remove a key, other than the one in use.
    #[pyo3(signature = (id, *, remote=None))]
    fn remove_key(&self, py: Python<'_>, id: Parsed<KeyId>, remote: Option<&str>) -> PyResult<()> {
        self.0.write(py, None, |vault| keys_of(vault, remote).remove(id.0)).map(drop)
    }
}
