//! The global flag `--meta`, which writes attach to their commit and `log` filters by.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError};

use clap::{ArgMatches, Command};
use vfs_core::Vault;

use crate::failure::{Failure, Result};

/// The commands that make a commit of their own, and `log`.
const TAKEN_BY: &str = "import,backup,write,mkdir,cp,mv,rm,doc set,doc patch,tag add,tag rm,tag rename,\
    tag delete,tag color,meta set,meta rm,restore,revert,trash restore,snapshot create,snapshot rm,\
    branch create,branch rm,branch discard,run,merge,workspace init,workspace create,workspace commit,git import,pull,\
    prune,log";

/// Every value of `--meta`. If a global flag is given both before and after the command, clap keeps
/// only the values after it, so these are collected as they are parsed.
#[derive(Default, Clone)]
pub struct Collector(Arc<Mutex<Vec<String>>>);

impl Collector {
    pub fn watch(&self, command: Command) -> Command {
        let values = self.0.clone();
        let collect = move |text: &str| {
            values.lock().unwrap_or_else(PoisonError::into_inner).push(text.to_owned());
            Ok::<_, std::convert::Infallible>(text.to_owned())
        };
        command.mut_arg("meta", |flag| flag.value_parser(collect))
    }

    pub fn values(&self) -> Vec<String> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }
}

/// Fails if `--meta` was given to a command that would have to ignore it.
pub fn check_command(given: &[String], matches: &ArgMatches) -> Result {
    let levels = std::iter::successors(matches.subcommand(), |(_, below)| below.subcommand());
    let name = Vec::from_iter(levels.map(|(name, _)| name)).join(" ");
    if given.is_empty() || TAKEN_BY.split(',').any(|taker| taker == name) {
        return Ok(());
    }
    Err(Failure::Usage(format!("`vfs {name}` cannot attach --meta to a commit, or filter by it")))
}

/// What a write is to attach.
pub struct Pairs<'a>(BTreeMap<&'a str, &'a str>);

impl<'a> Pairs<'a> {
    pub fn parse(given: &'a [String]) -> Result<Self> {
        let mut pairs = BTreeMap::new();
        for text in given {
            let no_value = || Failure::Usage(format!("--meta {text} has no value: give KEY=VALUE"));
            let (key, value) = text.split_once('=').ok_or_else(no_value)?;
            if pairs.insert(key, value).is_some_and(|earlier| earlier != value) {
                return Err(Failure::Usage(format!("--meta gives `{key}` two values")));
            }
        }
        Ok(Self(pairs))
    }

    pub fn attach_to(&self, vault: Vault) -> Vault {
        self.0.iter().fold(vault, |vault, (key, value)| vault.with_commit_meta(key, value))
    }
}
