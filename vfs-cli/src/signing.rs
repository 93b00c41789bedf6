//! Whose key a command uses. No key is read unless a command needs one, or an actor is named.

use std::env;

use vfs_core::{Actor, Keyring, Vault};

use crate::context::Context;
use crate::failure::Result;

impl Context {
    /// The actor of `--actor` or `VFS_ACTOR`.
    pub fn named_actor(&self) -> Result<Option<Actor>> {
        let variable = || env::var("VFS_ACTOR").ok().filter(|name| !name.is_empty());
        let Some(name) = self.globals.actor.clone().or_else(variable) else { return Ok(None) };
        Ok(Some(Keyring::of_user()?.find(&name)?))
    }

    /// The actor in use, whose key is created on first use. Without a vault, the user's default actor.
    pub fn actor(&mut self, vault: Option<&Vault>) -> Result<Actor> {
        if let Some(actor) = self.named_actor()? {
            return Ok(actor);
        }
        let keys = Keyring::of_user()?;
        let count = || keys.dir().read_dir().map_or(0, Iterator::count);
        let before = count();
        let actor =
            vault.map_or_else(|| keys.find_or_create(None), |vault| vault.ensure_actor(&keys))?;
        if count() > before {
            let (label, dir) = (actor.label(), keys.dir().display());
            self.out.note(format!("created the actor {label}, whose key is in {dir}"));
        }
        Ok(actor)
    }

    /// [`actor`](Self::actor), for a command that signs nothing and so works without a home directory.
    pub fn actor_if_any(&mut self, vault: Option<&Vault>) -> Result<Option<Actor>> {
        Keyring::of_user().is_ok().then(|| self.actor(vault)).transpose()
    }
}
