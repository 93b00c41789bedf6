//! The operations that a transaction is made of.

use base64::prelude::{BASE64_STANDARD, Engine};
use schemars::JsonSchema;
use serde::Deserialize;
use vfs_core::{Error, ErrorCode, Seq, ToVaultPath, Transaction, VaultPath, Version, WriteOptions};

use crate::http::call::Call;
use crate::http::refusal::{Refusal, Result};

/// Text, or any bytes in base64.
#[derive(Deserialize, JsonSchema)]
#[serde(untagged, deny_unknown_fields, expecting = "expected a string, or an object with `base64`")]
pub(super) enum Bytes {
    Text(String),
    Encoded { base64: String },
}

impl Bytes {
    pub(super) fn decode(&self) -> vfs_core::Result<Vec<u8>> {
        match self {
            Self::Text(text) => Ok(text.clone().into()),
            Self::Encoded { base64 } => BASE64_STANDARD
                .decode(base64)
                .map_err(|error| Error::InvalidInput(format!("bad base64: {error}"))),
        }
    }

    fn of_a_file(&self) -> vfs_core::Result<VaultPath> {
        match self.decode()? {
            path if path.ends_with(b"/") => {
                Err(Error::InvalidInput("the path ends with a slash: add the file's name".into()))
            }
            path => VaultPath::new(path),
        }
    }
}

/// Unlike an `Option`, it cannot be left out by mistake.
#[derive(Deserialize, JsonSchema)]
#[serde(untagged, expecting = "expected a string or null")]
#[schemars(inline, description = "")]
pub(super) enum TextOrNull {
    Text(String),
    Null,
}

impl TextOrNull {
    fn text(&self) -> Option<&str> {
        if let Self::Text(text) = self { Some(text) } else { None }
    }
}

impl ToVaultPath for Bytes {
    fn to_vault_path(&self) -> vfs_core::Result<VaultPath> {
        VaultPath::new(self.decode()?)
    }
}

/// One step of a transaction. Each sees what those before it did.
#[derive(Deserialize, JsonSchema)]
#[serde(tag = "op", rename_all = "snake_case", deny_unknown_fields)]
pub(super) enum Operation {
    /// Creates a file, or replaces its content.
    Write {
        path: Bytes,
        content: Bytes,
    },
    /// Adds to the end of a file.
    Append {
        path: Bytes,
        content: Bytes,
    },
    /// Creates a directory, and any above it. It may exist already.
    Mkdir {
        path: Bytes,
    },
    /// Moves an entry to exactly `to`, which must be free unless `replace` is true.
    Move {
        path: Bytes,
        to: Bytes,
        replace: Option<bool>,
    },
    /// Copies an entry and all under it to exactly `to`, which must be free unless `replace` is true.
    Copy {
        path: Bytes,
        to: Bytes,
        replace: Option<bool>,
    },
    /// Moves an entry to the trash.
    Remove {
        path: Bytes,
        recursive: Option<bool>,
    },
    /// Brings back what was last removed from a path.
    RestoreFromTrash {
        path: Bytes,
    },
    /// Makes a path, and all under it, as it was at a seq, a snapshot or a time.
    Restore {
        path: Bytes,
        at: String,
    },
    /// Gives a file the content of one of its versions again.
    RestoreVersion {
        path: Bytes,
        version: u64,
    },
    Tag {
        path: Bytes,
        tag: String,
    },
    Untag {
        path: Bytes,
        tag: String,
    },
    /// Tags every entry that matches a query.
    TagWhere {
        query: String,
        tag: String,
    },
    UntagWhere {
        query: String,
        tag: String,
    },
    RenameTag {
        tag: String,
        to: String,
    },
    /// Takes a tag off every entry.
    DeleteTag {
        tag: String,
    },
    /// Sets a tag's colour, such as `#3a7d44`. Null removes it.
    SetTagColor {
        tag: String,
        color: TextOrNull,
    },
    SetMeta {
        path: Bytes,
        key: String,
        value: String,
    },
    RemoveMeta {
        path: Bytes,
        key: String,
    },
    /// Fails with 412 unless the file has this SHA-256.
    RequireHash {
        path: Bytes,
        hash: String,
    },
    /// Fails with 412 if anything is at the path.
    RequireAbsent {
        path: Bytes,
    },
    /// Fails with 412 unless the key has this value. Null requires that it has none.
    RequireMeta {
        path: Bytes,
        key: String,
        value: TextOrNull,
    },
    /// Fails with 412 unless this is the branch's last commit.
    RequireHead {
        seq: u64,
    },
}

impl Operation {
    pub(super) fn needs_the_index(&self) -> bool {
        matches!(self, Self::TagWhere { query, .. } | Self::UntagWhere { query, .. } if vfs_core::has_words(query))
    }

    pub(super) fn apply(&self, tx: &mut Transaction, call: &Call, branch: &str) -> Result<()> {
        match self {
            Self::Write { path, content } => tx.write(path.of_a_file()?, content.decode()?)?,
            Self::Append { path, content } => tx.write_with(
                path.of_a_file()?,
                content.decode()?,
                &WriteOptions::new().append(true),
            )?,
            Self::Mkdir { path } => tx.create_dir_all(path)?,
            Self::Move { path, to, replace } => {
                clear_the_way(tx, (path, to), *replace).and_then(|()| tx.rename(path, to))?
            }
            Self::Copy { path, to, replace } => {
                clear_the_way(tx, (path, to), *replace).and_then(|()| tx.copy_all(path, to))?
            }
            Self::Remove { path, recursive: Some(true) } => tx.remove_all(path)?,
            Self::Remove { path, .. } => tx.remove(path)?,
            Self::RestoreFromTrash { path } => tx.restore_from_trash(path)?,
            Self::Restore { path, at } => {
                let when = call.when(tx, at)?;
                tx.restore(path, when)?;
            }
            Self::RestoreVersion { path, version } => {
                tx.restore_version(path, Version::new(*version))?
            }
            Self::Tag { path, tag } => _ = tx.tag(path, tag)?,
            Self::Untag { path, tag } => _ = tx.untag(path, tag)?,
            Self::TagWhere { query, tag } => _ = tx.tag_where(query, &[tag])?,
            Self::UntagWhere { query, tag } => _ = tx.untag_where(query, &[tag])?,
            Self::RenameTag { tag, to } => tx.rename_tag(tag, to)?,
            Self::DeleteTag { tag } => _ = tx.delete_tag(tag)?,
            Self::SetTagColor { tag, color } => {
                tx.set_tag_color(tag, color.text().map(str::parse).transpose()?)?
            }
            Self::SetMeta { path, key, value } => tx.set_meta(path, key, value)?,
            Self::RemoveMeta { path, key } => _ = tx.remove_meta(path, key)?,
            Self::RequireHash { path, hash } => tx.require_hash(path, hash.parse()?)?,
            Self::RequireAbsent { path } => require(!tx.exists(path)?, path, "exists")?,
            Self::RequireMeta { path, key, value } => {
                require(
                    tx.meta(path, key)?.as_deref() == value.text(),
                    path,
                    &format!("has another value for `{key}`"),
                )?;
            }
            Self::RequireHead { seq } => {
                let (expected, actual) = (Seq::new(*seq), tx.seq()?);
                if expected != actual {
                    let problem =
                        format!("the last commit of `{branch}` is {actual}, not {expected}");
                    return Err(Refusal::new(ErrorCode::VersionMismatch, problem));
                }
            }
        }
        Ok(())
    }
}

fn clear_the_way(
    tx: &mut Transaction,
    (from, to): (&Bytes, &Bytes),
    replace: Option<bool>,
) -> vfs_core::Result<()> {
    let from = tx.stat(from)?;
    let to = if from.is_dir() { to.to_vault_path() } else { to.of_a_file() }?;
    match tx.stat(&to) {
        Err(Error::NotFound(_)) => Ok(()),
        Ok(_) if replace != Some(true) => Err(Error::AlreadyExists(to)),
        // A copy would otherwise be mixed with what the directory holds.
        Ok(old) if old.is_dir() && from.is_dir() && from.path.strip_prefix(&old.path).is_none() => {
            tx.remove_all(&to)
        }
        found => found.map(drop),
    }
}

fn require(holds: bool, path: &Bytes, otherwise: &str) -> Result<()> {
    let path = path.to_vault_path()?;
    if holds {
        Ok(())
    } else {
        Err(Refusal::about(&path, ErrorCode::VersionMismatch, format!("{path} {otherwise}")))
    }
}
