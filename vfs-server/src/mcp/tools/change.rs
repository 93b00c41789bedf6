//! Writing, moving, removing and labelling entries.

use std::collections::BTreeMap;
use std::io::BufRead;

use schemars::JsonSchema;
use serde::Deserialize;
use vfs_core::{Error, ErrorCode, FileReader, VaultPath, View};

use super::read::is_document;

use crate::mcp::answer::Answer;
use crate::mcp::failure::{Failure, Result};
use crate::mcp::session::Session;
use crate::mcp::tool::{Effect, Tool};

pub(super) fn tools() -> Vec<Tool> {
    vec![
        Tool::new(
            "write_file",
            Effect::Replaces,
            write,
            "Create a file, with any missing directories, or replace all of its content. The old content stays in its history.",
        ),
        Tool::new(
            "create_directory",
            Effect::Adds,
            create_directory,
            "Create a directory, and any missing above it. It may exist already.",
        ),
        Tool::new(
            "move_file",
            Effect::Replaces,
            move_entry,
            "Move or rename a file or directory, with its history and tags. The destination must not exist.",
        ),
        Tool::new(
            "delete_file",
            Effect::Replaces,
            delete,
            "Move a file or directory to the trash.",
        ),
        Tool::new(
            "tag_file",
            Effect::Replaces,
            tag,
            "Add tags to an entry or take them off, and set its metadata. Search finds them with tag:NAME and meta.KEY=VALUE.",
        ),
    ]
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Write {
    path: String,
    content: String,
}

fn write(session: &mut Session, Write { path, content }: Write) -> Result {
    if path.ends_with('/') {
        return Err(Failure::invalid(
            "the path ends with a slash. Add the file's name, or use create_directory.",
        ));
    }
    let (path, mut done) = (VaultPath::new(path)?, String::new());
    let seq = session.change(|tx| {
        done = match tx.open(&path) {
            Err(Error::NotFound(_)) => format!("Created {path}{}", new_directories(tx, &path)?),
            old => is_replaceable(old?, &path)
                .map(|size| format!("Replaced the {size} bytes of {path}"))?,
        };
        Ok(tx.write(&path, &content)?)
    })?;
    Answer::committed(seq, done, session.source_warning(&[&path]))
}

/// A model that has read a document's text may take that for the file. Returns the file's size.
fn is_replaceable(mut old: FileReader, path: &VaultPath) -> Result<u64> {
    let media_type = old.content_type()?;
    if is_document(&media_type)
        || (old.fill_buf()?.contains(&0) && !media_type.starts_with("text/"))
    {
        return Err(Failure::invalid(format!(
            "{path} is {media_type}, and would become plain text. Write to another name, or delete_file it first."
        )));
    }
    Ok(old.size())
}

/// Names the directories that a write makes, since a model may have meant a path of the host.
fn new_directories(view: &View, path: &VaultPath) -> Result<String> {
    let mut topmost = None;
    for dir in std::iter::successors(path.parent(), VaultPath::parent) {
        topmost = if view.exists(&dir)? { break } else { Some(dir) };
    }
    match topmost {
        Some(dir) if dir == "/~" => {
            Err(Failure::invalid("the vault has no home directory. Give a path from its root, /."))
        }
        dir => Ok(dir.map_or(String::new(), |dir| format!(", in the vault's new directory {dir}"))),
    }
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct CreateDirectory {
    path: String,
}

fn create_directory(session: &mut Session, CreateDirectory { path }: CreateDirectory) -> Result {
    let path = VaultPath::new(path)?;
    Answer::committed(
        session.change(|tx| Ok(tx.create_dir_all(&path)?))?,
        format_args!("Created {path}"),
        session.source_warning(&[&path]),
    )
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Move {
    source: String,
    /// The whole new path, with the name.
    destination: String,
}

fn move_entry(session: &mut Session, Move { source, destination }: Move) -> Result {
    let (from, to) = (VaultPath::new(source)?, VaultPath::new(&destination)?);
    let seq = session.change(|tx| {
        if tx.stat(&to).is_ok_and(|entry| entry.is_dir()) {
            let inside = tx.destination(&from, &to)?;
            let problem = format!("{to} is a directory that exists. To move into it, give {inside} as the destination.");
            return Err(Failure::new(ErrorCode::AlreadyExists, problem));
        } else if tx.exists(&to)? {
            return Err(Error::AlreadyExists(to.clone()).into());
        } else if destination.ends_with('/') && !tx.stat(&from)?.is_dir() {
            return Err(Failure::invalid(
                "the destination ends with a slash. Add the file's name.",
            ));
        }
        to.parent().iter().try_for_each(|dir| tx.create_dir_all(dir))?;
        Ok(tx.rename(&from, &to)?)
    })?;
    Answer::committed(
        seq,
        format_args!("Moved {from} to {to}"),
        session.source_warning(&[&from, &to]),
    )
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Delete {
    path: String,
    /// Also remove a directory that is not empty.
    #[serde(default)]
    recursive: bool,
}

fn delete(session: &mut Session, Delete { path, recursive }: Delete) -> Result {
    let path = VaultPath::new(path)?;
    let seq = session
        .change(|tx| Ok(if recursive { tx.remove_all(&path) } else { tx.remove(&path) }?))?;
    Answer::committed(
        seq,
        format_args!("Moved {path} to the trash"),
        session.source_warning(&[&path]),
    )
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Tag {
    path: String,
    /// Tags to add.
    #[serde(default)]
    add: Vec<String>,
    /// Tags to take off.
    #[serde(default)]
    remove: Vec<String>,
    /// Metadata to set. An empty value removes its key.
    #[serde(default)]
    meta: BTreeMap<String, String>,
}

fn tag(session: &mut Session, Tag { path, add, remove, meta }: Tag) -> Result {
    if add.is_empty() && remove.is_empty() && meta.is_empty() {
        return Err(Failure::invalid(
            "give `add`, `remove` or `meta`. To see an entry's tags, use get_file_info.",
        ));
    }
    let path = VaultPath::new(path)?;
    let seq = session.change(|tx| {
        remove.iter().try_for_each(|tag| tx.untag(&path, tag).map(drop))?;
        add.iter().try_for_each(|tag| tx.tag(&path, tag).map(drop))?;
        Ok(meta.iter().try_for_each(|(key, value)| match value.is_empty() {
            true => tx.remove_meta(&path, key).map(drop),
            false => tx.set_meta(&path, key, value),
        })?)
    })?;
    Answer::committed(seq, format_args!("Labelled {path}"), "")
}
