//! Arguments that name a file of the host, in a source, a workspace or a mount, and mean its entry.
//!
//! Which vault is meant is known only once the command line has been parsed. So the parser notes each
//! path as it was typed, and if one turns out to be a host's, the line is parsed again.

use std::collections::HashMap;
use std::ffi::{OsStr, OsString};
use std::path::Path;
use std::sync::{Mutex, OnceLock, PoisonError};

use vfs_core::{Error, HostEntry, HostPlace, Vault, VaultPath, View};

use crate::arguments::parse_path;
use crate::context::Context;
use crate::failure::{Failure, Result};

/// What a command does with a path.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Role {
    /// It finds an entry there, now or in the past.
    Existing,
    /// It may create an entry there.
    Target,
}

type Argument = (OsString, Role);

static TYPED: Mutex<Vec<Argument>> = Mutex::new(Vec::new());
static MEANINGS: OnceLock<HashMap<Argument, VaultPath>> = OnceLock::new();

/// The vault's path for an argument.
pub fn parse(text: &OsStr, role: Role) -> vfs_core::Result<VaultPath> {
    let argument = (text.to_owned(), role);
    if let Some(meanings) = MEANINGS.get() {
        return meanings.get(&argument).cloned().map_or_else(|| parse_path(text), Ok);
    }
    TYPED.lock().unwrap_or_else(PoisonError::into_inner).push(argument);
    // A host's path may have `..`. If this is none, the second parse refuses it.
    if goes_up(text) { Ok(VaultPath::root()) } else { parse_path(text) }
}

/// Decides what the paths of the first parse mean. Returns whether to parse again.
pub fn settle(cx: &mut Context) -> Result<bool> {
    let typed = std::mem::take(&mut *TYPED.lock().unwrap_or_else(PoisonError::into_inner));
    let meanings = meanings(&typed, cx)?;
    let meanings = MEANINGS.get_or_init(|| meanings);
    Ok(!meanings.is_empty() || typed.iter().any(|(text, _)| goes_up(text)))
}

/// For an argument that the parser could not know to be a path.
pub fn existing(text: &OsStr, cx: &mut Context) -> Result<VaultPath> {
    let found = meanings(&[(text.to_owned(), Role::Existing)], cx)?.into_values().next();
    Ok(found.map_or_else(|| parse_path(text), Ok)?)
}

/// For a command that changes what the vault knows of one document. Fails if `path` was given as a file
/// in a source, and the vault's entry there is another document.
pub fn require_backed_up(path: &VaultPath, vault: &Vault, cx: &mut Context) -> Result {
    if !cx.in_sources.contains(path) || !vault.awaits_backup(path)? {
        return Ok(());
    }
    if vault.exists(path)? {
        return Err(Failure::NotBackedUp(path.clone()));
    }
    cx.out.needed_note(format!("{path} is not backed up yet: run `vfs backup` first"));
    Ok(())
}

/// For a command that has changed a file in the vault, where the user may have meant the disk.
pub fn note_if_in_source(path: &VaultPath, vault: &Vault, cx: &mut Context) {
    if let Ok(Some(on_disk)) = vault.path_in_source(path) {
        cx.out.warning(format!(
            "only the vault has changed, and the next backup makes it match {} again: `vfs export` \
             writes to the disk",
            on_disk.display()
        ));
    }
}

/// The arguments that mean a host's file. It points `cx` at the branch that they are on.
fn meanings(typed: &[Argument], cx: &mut Context) -> Result<HashMap<Argument, VaultPath>> {
    let mut meanings = HashMap::new();
    let Some(location) = (!typed.is_empty()).then(|| cx.location().ok()).flatten() else {
        return Ok(meanings);
    };
    let typed = Vec::from_iter(typed.iter().filter(|(text, _)| !text.is_empty() && text != "/"));
    let host_paths = Vec::from_iter(typed.iter().map(|(text, _)| Path::new(text)));
    let entries = typed.iter().zip(location.entries_at(&host_paths, &cx.options())?);
    let mut candidates = Vec::from_iter(entries.filter_map(|(it, entry)| Some((*it, entry?))));
    // At the top of a workspace or a mount, both meanings are the same.
    let is_plain = |((text, _), entry): &(&Argument, HostEntry)| {
        is_here(text)
            && !matches!(entry.place, HostPlace::Source { .. })
            && parse_path(text).is_ok_and(|it| it == entry.path)
    };
    if candidates.iter().all(is_plain) {
        return Ok(meanings);
    }
    candidates.sort_by_key(|((_, role), _)| *role == Role::Target);
    // If the vault cannot be read, the command will say so itself.
    let (first_branch, views) = match cx.head_and_past() {
        Err(failure @ Failure::Vault(Error::WrongKey(_))) => return Err(failure),
        Err(_) => return Ok(meanings),
        Ok(found) => found,
    };
    let exists = |path: &VaultPath| views.iter().any(|view| view.exists(path).unwrap_or(false));
    let is_known = |path: &VaultPath| views.iter().any(|view| has_or_had(view, path));
    let mut place = None;
    for ((text, role), HostEntry { path, place: own, .. }) in candidates {
        let (host, in_source) = (Path::new(text), matches!(own, HostPlace::Source { .. }));
        let is_spelt_for_host = host.is_absolute() || host.starts_with(".") || goes_up(text);
        let is_meant = match (parse_path(text), role) {
            (Err(_), _) => true,
            _ if in_source && host.starts_with(".") => true,
            (Ok(plain), _) if exists(&plain) && !(plain.is_root() && place.is_some()) => false,
            // A script may write to a new path of the vault from inside a workspace.
            (_, Role::Target) if !in_source => place.is_some(),
            (_, Role::Target) => place.is_some() || is_spelt_for_host || host.exists(),
            _ => is_spelt_for_host || host.symlink_metadata().is_ok() || is_known(&path),
        };
        if in_source && (is_meant || parse_path(text).is_ok_and(|plain| plain == path)) {
            cx.in_sources.push(path.clone());
        }
        if !is_meant {
            continue;
        }
        let is_elsewhere = |first: &HostPlace| *first != own;
        if cx.globals.branch.is_none() && place.as_ref().is_some_and(is_elsewhere) {
            let problem = "the paths are in different workspaces, mounts or branches";
            return Err(Failure::Usage(format!("{problem}: name the branch with --branch")));
        }
        place = Some(own);
        meanings.insert((text.clone(), *role), path);
    }
    match place {
        Some(HostPlace::Source { branch, .. }) if branch == "main" => cx.here = "/".into(),
        Some(HostPlace::Source { branch, .. }) => drop(cx.globals.branch.get_or_insert(branch)),
        Some(HostPlace::Workspace { dir, .. } | HostPlace::Mount { dir, .. }) => cx.here = dir,
        _ => {}
    }
    let is_mixed = !meanings.is_empty() && typed.iter().any(|it| !meanings.contains_key(it));
    if is_mixed
        && let (branch, _) = cx.head_and_past()?
        && branch != first_branch
    {
        return Err(Failure::Usage(format!(
            "one path is on the branch `{branch}`, and another on `{first_branch}`: name one with --branch"
        )));
    }
    Ok(meanings)
}

fn has_or_had(view: &View, path: &VaultPath) -> bool {
    matches!(view.versions(path), Ok(_) | Err(Error::IsADirectory(_)))
}

/// Whether a path starts from the current directory, and stays below it.
fn is_here(text: &OsStr) -> bool {
    Path::new(text).is_relative() && !goes_up(text)
}

fn goes_up(text: &OsStr) -> bool {
    Path::new(text).components().any(|part| part == std::path::Component::ParentDir)
}
