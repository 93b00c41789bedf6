//! Random edits, and their effect on the model, which is a map from paths to entries.

use fastrand::Rng;
use vfs_core::*;

use crate::fixture::{Shape, Tree, prose};

const NAMES: [&str; 8] = ["a", "b", "c", "d", "e", "f", "g", "h"];

pub fn top_level_paths() -> Vec<String> {
    NAMES.iter().map(|name| format!("/{name}")).collect()
}

#[derive(Debug)]
pub enum Edit {
    Write(String, u8, u8),
    MakeDirectory(String),
    Move(String, String),
    Copy(String, String),
    Remove(String),
    Tag(String, String),
    Untag(String, String),
    SetMeta(String, String),
    SetMode(String, u32),
}

/// Returns a text that is long enough to be stored as a delta. Edits to its first and last lines
/// merge without a conflict.
pub fn text(first: u8, last: u8) -> String {
    format!("word{first}\n{}word{last}\n", prose(1, 12))
}

impl Edit {
    pub fn random(rng: &mut Rng, tree: &Tree) -> Self {
        let any = |rng: &mut Rng| {
            (0..rng.usize(1..4))
                .map(|depth| format!("/{}", NAMES[rng.usize(..8 >> depth)]))
                .collect::<String>()
        };
        let (fresh, small) = (any(rng), rng.u8(..3));
        let existing = rng
            .choice(tree.keys())
            .cloned()
            .filter(|_| rng.u8(..10) > 0)
            .unwrap_or_else(|| any(rng));
        match rng.u8(..16) {
            0..3 => Self::Write(fresh, small, rng.u8(..3)),
            3..7 => Self::Write(existing, small, rng.u8(..3)),
            7 => Self::MakeDirectory(fresh),
            8 | 9 => Self::Move(existing, fresh),
            10 => Self::Copy(existing, fresh),
            11 => Self::Remove(existing),
            12 => Self::Tag(existing, format!("t{small}")),
            13 => Self::Untag(existing, format!("t{small}")),
            14 => Self::SetMeta(existing, small.to_string()),
            _ => Self::SetMode(existing, 0o700 | u32::from(small)),
        }
    }

    pub fn paths(&self) -> Vec<String> {
        match self {
            Self::Move(from, to) => vec![from.clone(), to.clone()],
            Self::Write(path, ..)
            | Self::MakeDirectory(path)
            | Self::Copy(_, path)
            | Self::Remove(path) => vec![path.clone()],
            Self::Tag(path, _)
            | Self::Untag(path, _)
            | Self::SetMeta(path, _)
            | Self::SetMode(path, _) => vec![path.clone()],
        }
    }

    pub fn apply(&self, tx: &mut Transaction) -> Result<()> {
        match self {
            Self::Write(path, first, last) => tx.write(path, text(*first, *last)),
            Self::MakeDirectory(path) => tx.create_dir_all(path),
            Self::Move(from, to) => tx.rename(from, to),
            Self::Copy(from, to) => tx.copy(from, to),
            Self::Remove(path) => tx.remove_all(path),
            Self::Tag(path, tag) => tx.tag(path, tag).map(drop),
            Self::Untag(path, tag) => tx.untag(path, tag).map(drop),
            Self::SetMeta(path, value) => tx.set_meta(path, "key", value),
            Self::SetMode(path, mode) => tx.set_mode(path, *mode),
        }
    }

    /// Returns whether the edit is valid. If it is not, the tree stays as it was.
    pub fn apply_to_model(&self, tree: &mut Tree) -> bool {
        let mut edited = tree.clone();
        self.try_on(&mut edited).map(|()| *tree = edited).is_some()
    }

    fn try_on(&self, tree: &mut Tree) -> Option<()> {
        match self {
            Self::Write(path, first, last) => {
                ensure(tree, path, Kind::File)?.hash =
                    Some(ContentHash::of(text(*first, *last).as_bytes()));
            }
            Self::MakeDirectory(path) => ensure(tree, path, Kind::Directory).map(drop)?,
            Self::Move(from, to) if from == to => tree.get(from).map(drop)?,
            Self::Move(from, to) => {
                let (kind, moved) = (tree.get(from)?.kind, take(tree, from));
                let replaced = take(tree, to);
                let is_free = replaced.len() <= 1 && replaced.values().all(|old| old.kind == kind);
                (is_free && has_directory_for(tree, to) && !from.starts_with(&format!("{to}/")))
                    .then_some(())?;
                tree.extend(
                    moved
                        .into_iter()
                        .map(|(path, shape)| (format!("{to}{}", &path[from.len()..]), shape)),
                );
            }
            Self::Copy(from, to) => {
                let source = tree
                    .get(from)
                    .filter(|source| source.kind == Kind::File && from != to)?
                    .clone();
                has_directory_for(tree, to).then_some(())?;
                let mode = tree.get(to).map_or(source.mode, |old| old.mode);
                let copy = ensure(tree, to, Kind::File)?;
                (copy.hash, copy.mode) = (source.hash, mode);
            }
            Self::Remove(path) => take(tree, path).get(path).map(drop)?,
            Self::Tag(path, tag) | Self::Untag(path, tag) => {
                let tags = &mut tree.get_mut(path)?.tags;
                tags.retain(|other| other != tag);
                tags.extend(matches!(self, Self::Tag(..)).then(|| tag.clone()));
                tags.sort();
            }
            Self::SetMeta(path, value) => {
                drop(tree.get_mut(path)?.meta.insert("key".into(), value.clone()))
            }
            Self::SetMode(path, mode) => tree.get_mut(path)?.mode = *mode,
        }
        Some(())
    }
}

fn parent(path: &str) -> Option<&str> {
    Some(path.rsplit_once('/')?.0).filter(|parent| !parent.is_empty())
}

fn has_directory_for(tree: &Tree, path: &str) -> bool {
    parent(path)
        .is_none_or(|parent| tree.get(parent).is_some_and(|dir| dir.kind == Kind::Directory))
}

fn ensure<'a>(tree: &'a mut Tree, path: &str, kind: Kind) -> Option<&'a mut Shape> {
    if let Some(parent) = parent(path) {
        ensure(tree, parent, Kind::Directory)?;
    }
    let mode = if kind == Kind::File { 0o644 } else { 0o755 };
    let new = Shape { kind, hash: None, mode, tags: Vec::new(), meta: Default::default() };
    Some(tree.entry(path.into()).or_insert(new)).filter(|shape| shape.kind == kind)
}

fn take(tree: &mut Tree, top: &str) -> Tree {
    tree.extract_if(.., |path, _| path == top || path.starts_with(&format!("{top}/"))).collect()
}
