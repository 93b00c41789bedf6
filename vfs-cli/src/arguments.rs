//! Vault paths on the command line. Names are bytes, so they never pass through a `String`.

use std::ffi::{OsStr, OsString};

use clap::builder::{OsStringValueParser, TypedValueParser};
use vfs_core::{Error, ToVaultPath, VaultPath, View};

use crate::host_paths::{self, Role};

/// A path, and whether it was typed with a trailing slash, which `VaultPath` does not keep.
#[derive(Clone)]
pub struct Operand {
    pub path: VaultPath,
    pub names_directory: bool,
}

impl Operand {
    /// As in a shell, a trailing slash requires a directory.
    pub fn checked(&self, view: &View) -> vfs_core::Result<&VaultPath> {
        if self.names_directory && !view.stat(&self.path)?.is_dir() {
            return Err(Error::NotADirectory(self.path.clone()));
        }
        Ok(&self.path)
    }

    /// The path of a file that is about to be written.
    pub fn of_file(&self) -> vfs_core::Result<&VaultPath> {
        if self.names_directory {
            let message = format!("{}: a file's path cannot end with a slash", self.path);
            return Err(Error::InvalidInput(message));
        }
        Ok(&self.path)
    }
}

fn operand_for(role: Role) -> impl TypedValueParser<Value = Operand> {
    OsStringValueParser::new().try_map(move |text: OsString| {
        let names_directory = text.as_encoded_bytes().ends_with(b"/");
        host_paths::parse(&text, role).map(|path| Operand { path, names_directory })
    })
}

pub fn operand() -> impl TypedValueParser<Value = Operand> {
    operand_for(Role::Existing)
}

/// A path at which the command may create an entry.
pub fn target() -> impl TypedValueParser<Value = Operand> {
    operand_for(Role::Target)
}

pub fn path() -> impl TypedValueParser<Value = VaultPath> {
    operand().map(|operand| operand.path)
}

pub fn target_path() -> impl TypedValueParser<Value = VaultPath> {
    target().map(|operand| operand.path)
}

/// An empty argument is most often an unset variable, and must not mean the whole vault.
pub fn parse_path(text: &OsStr) -> vfs_core::Result<VaultPath> {
    if text.is_empty() {
        return Err(Error::InvalidInput("the path is empty: the vault's root is `/`".into()));
    }
    text.to_vault_path()
}

/// Each source of a `cp` or `mv`, with the exact path that it goes to.
pub fn transfers<'a>(
    view: &View,
    sources: &'a [Operand],
    target: &Operand,
) -> vfs_core::Result<Vec<(&'a VaultPath, VaultPath)>> {
    let sources = sources.iter().map(|source| source.checked(view));
    let (to, sources) = (target.checked(view)?, sources.collect::<vfs_core::Result<Vec<_>>>()?);
    let destinations = view.destinations(&sources, to)?;
    Ok(sources.into_iter().zip(destinations).collect())
}

/// A version's number, with or without the `v` that `log` prints.
pub fn version(text: &str) -> Result<u64, std::num::ParseIntError> {
    text.strip_prefix('v').unwrap_or(text).parse()
}
