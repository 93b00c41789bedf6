//! Where passphrases come from. None is read until the library asks for one.

use std::env;
use std::io::{self, IsTerminal};
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::OnceLock;

use vfs_core::{Error, Result, Secret, VaultOptions};

use crate::context::Context;

enum Source {
    File(PathBuf),
    Command(String),
    Variable(&'static str),
    Prompt,
}

impl Context {
    /// Gives `options` the first source of a passphrase that the user has set.
    pub fn with_secrets(&self, options: VaultOptions) -> VaultOptions {
        let named_file = || env::var_os("VFS_KEY_FILE").filter(|it| !it.is_empty());
        let source = (self.globals.key_file.clone().map(Source::File))
            .or_else(|| self.globals.password_command.clone().map(Source::Command))
            .or_else(|| named_file().map(|path| Source::File(path.into())))
            .unwrap_or_else(|| Source::variable_or_prompt("VFS_PASSWORD"));
        let (clear_progress, piped) = (self.out.progress_clearer(), OnceLock::<Secret>::new());
        options.expect_encryption(!matches!(source, Source::Prompt)).ask_secret(move |request| {
            clear_progress();
            // A pipe can be read only once, and there may be several remotes.
            if let Some(secret) = piped.get() {
                return Ok(Some(secret.clone()));
            }
            let secret = source.read(&request.place, request.is_new)?;
            let is_pipe = matches!(&source, Source::File(path) if !path.is_file());
            Ok(secret.map(|it| if is_pipe { piped.get_or_init(|| it).clone() } else { it }))
        })
    }
}

/// The passphrase for a key that is being added to `place`, if there is any source of one.
pub fn new_secret(file: Option<&Path>, place: &str) -> Result<Option<Secret>> {
    let source = file.map(|path| Source::File(path.into()));
    source.unwrap_or_else(|| Source::variable_or_prompt("VFS_NEW_PASSWORD")).read(place, true)
}

impl Source {
    fn variable_or_prompt(name: &'static str) -> Self {
        env::var_os(name).filter(|it| !it.is_empty()).map_or(Self::Prompt, |_| Self::Variable(name))
    }

    fn read(&self, place: &str, is_new: bool) -> Result<Option<Secret>> {
        match self {
            Self::File(path) => Secret::from_file(path),
            Self::Command(line) => Secret::from_command(
                Command::new("sh").args(["-c", line]).env("VFS_SECRET_FOR", place),
            ),
            Self::Variable(name) => Secret::new(env::var_os(name).unwrap_or_default().into_vec()),
            Self::Prompt if !io::stderr().is_terminal() => return Ok(None),
            Self::Prompt if !is_new => prompt(&format!("Passphrase for {place}: ")),
            Self::Prompt => {
                let first = prompt(&format!("New passphrase for {place}: "))?;
                let differ = || Error::InvalidInput("the two passphrases differ".into());
                (prompt("The same again: ")? == first).then_some(first).ok_or_else(differ)
            }
        }
        .map(Some)
    }
}

fn prompt(question: &str) -> Result<Secret> {
    Secret::new(rpassword::prompt_password(question)?)
}
