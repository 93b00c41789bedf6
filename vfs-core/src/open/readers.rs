//! The programs that the user has named to read documents.
//!
//! They are never taken from a vault's directory, since opening someone else's vault must not run
//! their programs.

use std::io::ErrorKind;

use serde::Deserialize;
use vfs_search::{Program, Readers};

use crate::base::host;
use crate::{Error, Result};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Settings {
    #[serde(default)]
    reader: Vec<Named>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Named {
    types: Vec<String>,
    command: Vec<String>,
    /// In seconds.
    timeout: Option<u64>,
}

/// The default readers, and the programs in the user's `readers.toml`, if there is one. It is in
/// `$XDG_CONFIG_HOME/vfs` or `~/.config/vfs`. The command passes these to
/// [`VaultOptions::readers`](crate::VaultOptions::readers).
pub fn user_readers() -> Result<Readers> {
    let Some(path) = host::user_config_dir().map(|dir| dir.join("readers.toml")) else {
        return Ok(Readers::new());
    };
    let parsed = match std::fs::read_to_string(&path) {
        // After `su` or `sudo -u`, the home directory can be another user's.
        Err(error) if path.symlink_metadata().is_err() || error.kind() == ErrorKind::NotFound => {
            return Ok(Readers::new());
        }
        Err(error) => Err(error.to_string()),
        Ok(text) => parse(&text),
    };
    parsed.map_err(|problem| Error::InvalidInput(format!("{}: {problem}", path.display())))
}

fn parse(text: &str) -> Result<Readers, String> {
    let settings: Settings = toml::from_str(text).map_err(|error| {
        let before = error.span().and_then(|span| text.get(..span.start)).unwrap_or_default();
        format!("line {}: {}", before.matches('\n').count() + 1, error.message())
    })?;
    settings.reader.into_iter().try_fold(Readers::new(), |readers, named| {
        if named.command.is_empty() || named.types.is_empty() {
            return Err("a reader needs a `command`, and at least one of `types`".into());
        }
        if let Some(name) = named.types.iter().find(|name| *name != "scan" && !name.contains('/')) {
            return Err(format!(
                "`{name}` is not a type: write one such as `image/png`, or `scan`"
            ));
        }
        let program = named.types.into_iter().fold(Program::new(named.command), Program::for_type);
        let timeout = named.timeout.map(std::time::Duration::from_secs);
        Ok(readers.program(timeout.into_iter().fold(program, Program::timeout)))
    })
}
