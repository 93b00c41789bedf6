//! Where passphrases come from. None is read until the library asks for one.

use std::env;
use std::io::{self, IsTerminal};
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::{OnceLock, PoisonError};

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
        #[cfg(feature = "sync")]
        let options = options.expect_encryption(!matches!(source, Source::Prompt));
        let last = self.last_secret.clone();
        let new = Some(Source::variable_or_prompt("VFS_NEW_PASSWORD"))
            .filter(|new| self.changes_secret && matches!(new, Source::Variable(_)));
        options.ask_secret(move |request| {
            if let Some(new) = new.as_ref().filter(|_| request.is_new) {
                return new.read(&request.place, true);
            }
            if request.is_optional && matches!(source, Source::Prompt) {
                return Ok(None);
            }
            clear_progress();
            // A pipe can be read only once, and there may be several remotes.
            let secret = match piped.get() {
                Some(secret) => Some(secret.clone()),
                None => source.read(&request.place, request.is_new)?,
            };
            if matches!(&source, Source::File(path) if !path.is_file()) {
                secret.iter().for_each(|secret| drop(piped.set(secret.clone())));
            }
            last.lock().unwrap_or_else(PoisonError::into_inner).clone_from(&secret);
            Ok(secret)
        })
    }

    /// Unlocks the vault in `dir` if it is encrypted, and returns the passphrase that did it.
    #[cfg(feature = "daemon")]
    pub fn secret_of(&self, dir: &Path) -> Result<Option<Secret>> {
        if !VaultOptions::is_encrypted(dir)? {
            return Ok(None);
        }
        self.options().open(dir)?.keys().list()?;
        Ok(self.last_secret.lock().unwrap_or_else(PoisonError::into_inner).clone())
    }

    /// Says what a new encrypted vault or remote must not be used without knowing.
    pub fn warn_of_lost_keys(&mut self, what: &str) {
        let loss = "if its passphrase is lost, so is all that it holds, and nobody can recover it";
        self.out.needed_note(format!(
            "{what} is encrypted: {loss}. Keep a copy of the passphrase elsewhere"
        ));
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
