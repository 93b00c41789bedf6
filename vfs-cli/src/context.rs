//! Turns the global flags into a handle on the vault.

use std::cell::OnceCell;
use std::io::{self, IsTerminal};
use std::path::{Path, PathBuf};

#[cfg(feature = "workspaces")]
use vfs_core::workspace::Workspace;
use vfs_core::{Error, Location, Request, Vault, VaultOptions, View, When};

use crate::cli::Globals;
use crate::commit_meta::Pairs;
use crate::failure::{Failure, Result};
use crate::output::{Output, messages};

/// The global flags and the output. It keeps no vault open, so the vault is closed when a command returns.
pub struct Context {
    pub globals: Globals,
    pub out: Output,
    /// The directory whose workspace or mount decides the branch. It is the current one, unless an
    /// argument names a file in another.
    pub here: PathBuf,
    /// Whether the command is `purge`, which needs no warning that one is unfinished.
    pub is_purging: bool,
    /// The paths in the vault that were given as those of files in a source.
    pub in_sources: Vec<vfs_core::VaultPath>,
    /// One command may open its vault several times, and must ask for a passphrase only once.
    pub options: OnceCell<VaultOptions>,
    /// The passphrase that was last read, for a daemon that the command starts.
    #[cfg(feature = "encryption")]
    pub last_secret: std::sync::Arc<std::sync::Mutex<Option<vfs_core::Secret>>>,
    /// Whether a new passphrase follows an old one, and so may have a source of its own.
    #[cfg(feature = "encryption")]
    pub changes_secret: bool,
}

pub const UNFINISHED_PURGE: &str =
    "a purge is unfinished, so what it erased may still be on disk: run `vfs purge --finish`";

impl Context {
    /// What every way of opening or creating a vault starts from.
    pub fn options(&self) -> VaultOptions {
        let make = || {
            let mut options = VaultOptions::new();
            #[cfg(feature = "encryption")]
            {
                options = self.with_secrets(options);
            }
            if io::stderr().is_terminal() {
                options = options.on_wait(|holder| {
                    messages::note(&format!("waiting for {holder}, which is using the vault"));
                });
            }
            options
        };
        self.options.get_or_init(make).clone()
    }

    /// What a read sees: the branch's head, or the point that `--at` names.
    pub fn view(&mut self) -> Result<View> {
        let head = self.open(false)?.view()?;
        Ok(match self.at(&head)? {
            Some(when) => head.at(when)?,
            None => head,
        })
    }

    /// The branch's name, its head, and the point that `--at` names if it names one.
    pub fn head_and_past(&mut self) -> Result<(String, Vec<View>)> {
        let vault = self.open(false)?;
        let head = vault.view()?;
        let past =
            self.globals.at.as_deref().and_then(|text| head.at(head.parse_when(text).ok()?).ok());
        Ok((vault.branch().into(), [head].into_iter().chain(past).collect()))
    }

    /// The vault, for a command that works on the present and so refuses `--at`.
    pub fn vault(&mut self) -> Result<Vault> {
        self.refuse_at()?;
        self.open(false)
    }

    /// Like [`vault`](Self::vault), but creates the user's default vault if there is no vault at all.
    pub fn vault_or_default(&mut self) -> Result<Vault> {
        self.refuse_at()?;
        self.open(true)
    }

    /// The vault, or an empty one if there is none, for a command that needs only a remote's address.
    #[cfg(feature = "sync")]
    pub fn vault_if_any(&mut self, remote: &str) -> Result<Vault> {
        self.refuse_at()?;
        match self.open_on_main(false) {
            Err(Failure::NoVault) => Ok(self.out.watch(self.options().in_memory()?)),
            // The passphrase may be the remote's alone.
            Err(Failure::Vault(vfs_core::Error::WrongKey(_))) if remote.contains(['/', ':']) => {
                self.out.note(
                    "that passphrase does not open the vault, so the remote is used without it",
                );
                Ok(self.out.watch(self.options().in_memory()?))
            }
            vault => vault,
        }
    }

    /// The vault, and the point that `--at` names, for a write that takes something from there.
    pub fn vault_and_point(&mut self) -> Result<(Vault, Option<When>)> {
        let vault = self.open(false)?;
        let when = self.at(&vault.view()?)?;
        Ok((vault, when))
    }

    /// The vault on `main`, for a command that is about no one branch or workspace.
    #[cfg(feature = "workspaces")]
    pub fn whole_vault(&mut self, may_create: bool) -> Result<Vault> {
        self.refuse_at()?;
        self.open_on_main(may_create)
    }

    /// The workspace that the current directory is in, for a command that works on that alone.
    #[cfg(feature = "workspaces")]
    pub fn workspace(&mut self) -> Result<Workspace> {
        let vault = self.whole_vault(false)?;
        let workspace = self.workspace_of(&vault)?.ok_or(Failure::NoWorkspace)?;
        match (&self.globals.branch, workspace.vault().branch()) {
            (Some(given), own) if given != own => {
                Err(Failure::Usage(format!("this workspace's branch is `{own}`, not `{given}`")))
            }
            _ => Ok(workspace),
        }
    }

    /// The workspace that the current directory is in. A directory that is gone or unreadable is in
    /// none, so that `--vault` still works from there.
    #[cfg(feature = "workspaces")]
    pub fn workspace_of(&self, vault: &Vault) -> Result<Option<Workspace>> {
        let current = self.here.canonicalize().ok();
        Ok(current.map(|dir| vault.workspace_at(dir)).transpose()?.flatten())
    }

    /// Parses a WHEN or REF. A seq means that commit on whichever branch made it, unless `--branch` is given.
    pub fn when(&self, view: &View, text: &str) -> Result<When> {
        if text.strip_suffix("ago").is_some_and(vfs_core::may_mean_months) {
            messages::warning(&format!("in `{text}`, `m` is minutes: write `mo` for months"));
        }
        Ok(match view.parse_when(text)? {
            When::AsOf(seq) if self.globals.branch.is_none() => When::Commit(seq),
            when => when,
        })
    }

    pub fn refuse_at(&self) -> Result {
        if self.globals.at.is_some() { Err(Failure::PastIsReadOnly) } else { Ok(()) }
    }

    /// Whether holding the vault open keeps every other process out.
    pub fn is_exclusive(&self) -> Result<bool> {
        let location = self.location()?;
        match VaultOptions::is_single_process(location.dir()) {
            Err(Error::NotAVault(_)) if matches!(location, Location::Default(_)) => Ok(false),
            answer => Ok(answer?),
        }
    }

    pub fn vault_dir(&self) -> Result<PathBuf> {
        Ok(self.location()?.dir().to_owned())
    }

    /// [`vault_dir`](Self::vault_dir), for a command that does not open the vault.
    #[cfg(feature = "daemon")]
    pub fn existing_vault_dir(&self) -> Result<PathBuf> {
        match self.location()? {
            Location::Default(dir) if !dir.exists() => Err(Failure::NoVault),
            location => Ok(location.dir().to_owned()),
        }
    }

    fn at(&self, view: &View) -> Result<Option<When>> {
        self.globals.at.as_deref().map(|text| self.when(view, text)).transpose()
    }

    pub fn location(&self) -> Result<Location> {
        Location::find(self.globals.vault.as_deref())?.ok_or(Failure::NoVault)
    }

    /// Opens the vault on `--branch`, else on the branch of the workspace or mount that the current directory is in.
    fn open(&mut self, may_create: bool) -> Result<Vault> {
        let vault = self.open_on_main(may_create)?;
        if let Some(branch) = &self.globals.branch {
            return Ok(vault.on_branch(branch)?);
        }
        #[cfg(feature = "workspaces")]
        if let Some(workspace) = self.workspace_of(&vault)? {
            return Ok(workspace.vault().clone());
        }
        #[cfg(feature = "daemon")]
        if let location = self.location()?
            && (matches!(location, Location::Mounted(_)) || self.here.is_absolute())
            && let Some(daemon) = vfs_core::DaemonClient::connect(location.dir())?
            && let Some(mount) = daemon.mount_at(self.here.canonicalize().unwrap_or_default())?
        {
            return Ok(vault.on_branch(&mount.branch)?);
        }
        Ok(vault)
    }

    fn open_on_main(&mut self, may_create: bool) -> Result<Vault> {
        let (location, request) = (self.location()?, self.request()?);
        let meta = Pairs::parse(&self.globals.meta)?;
        // A mistake in a file that only search needs must not stop a backup or a restore.
        let readers = vfs_core::text::user_readers().unwrap_or_else(|error| {
            messages::warning(&format!("{error}; the programs in it are not used"));
            Default::default()
        });
        let options = self.options().readers(readers);
        let mut vault = match (options.open(location.dir()), &location) {
            (Err(Error::NotAVault(_)), Location::Default(dir)) if may_create => {
                create_default(&options, dir)?
            }
            (Err(Error::NotAVault(_)), Location::Default(_)) => return Err(Failure::NoVault),
            (opened, _) => opened?,
        };
        if self.is_exclusive()? {
            self.out.never_block();
        }
        // A vault that cannot say is damaged, which the command itself reports.
        if !self.is_purging && vault.has_unfinished_purge().unwrap_or(false) {
            messages::warning(UNFINISHED_PURGE);
        }
        if let Some(message) = &self.globals.message {
            vault = vault.with_message(message);
        }
        vault = meta.attach_to(vault);
        if let Some(request) = request {
            vault = vault.with_request(request);
        }
        #[cfg(feature = "sync")]
        if let Some(actor) = self.named_actor()? {
            vault = vault.as_actor(&actor);
        }
        vault = vault.with_lease_warnings(|lease| messages::warning(&lease.to_string()));
        Ok(self.out.watch(vault))
    }

    /// clap cannot pair the two flags, since one may come before the command and one after.
    fn request(&self) -> Result<Option<Request>> {
        match (&self.globals.client, self.globals.request) {
            (Some(client), Some(number)) => Ok(Some(Request::new(client, number)?)),
            (None, None) => Ok(None),
            _ => Err(Failure::Usage("--client and --request go together".into())),
        }
    }
}

fn create_default(options: &VaultOptions, dir: &Path) -> Result<Vault> {
    let vault = options.open_or_create(dir)?;
    messages::note(&format!("created your default vault in {}", dir.display()));
    Ok(vault)
}
