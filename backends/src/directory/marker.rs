//! The file that says which engine's store a directory holds.
//!
//! The marker is written last. A store without it was therefore never finished, and a store that
//! has it but lacks any other file is damaged.

use std::fs::{self, File};
use std::io::{ErrorKind, Read, Write};
use std::path::Path;

use super::disk;
use crate::{Error, Result};

const FILE: &str = "engine";

/// The version of the layout of collections and keys within an engine.
const LAYOUT: u32 = 1;

/// Whether `dir` holds a store. A store of another engine or another layout is an error.
pub(super) fn exists(dir: &Path, engine: &str) -> Result<bool> {
    let path = dir.join(FILE);
    let mut text = Vec::with_capacity(64);
    match File::open(&path) {
        Ok(file) => file.take(64).read_to_end(&mut text)?,
        Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {
            return Ok(false);
        }
        Err(error) => return Err(error.into()),
    };
    let refuse = |what: String| Err(Error::Other(format!("{} holds {what}", dir.display()).into()));
    match parse(&text) {
        None => Err(Error::Damaged(format!("{} does not name an engine", path.display()))),
        Some((name, _)) if name != engine => refuse(format!("a store of {name}, not of {engine}")),
        Some((_, LAYOUT)) => Ok(true),
        Some((_, layout)) => refuse(format!("layout {layout}, and this program knows {LAYOUT}")),
    }
}

pub(super) fn write(dir: &Path, engine: &str) -> Result<()> {
    let draft = dir.join(FILE).with_extension("new");
    let mut file = File::create(&draft)?;
    file.write_all(format!("{engine} {LAYOUT}\n").as_bytes())?;
    file.sync_all()?;
    fs::rename(draft, dir.join(FILE))?;
    Ok(disk::sync(dir)?)
}

fn parse(text: &[u8]) -> Option<(&str, u32)> {
    let (name, layout) = str::from_utf8(text).ok()?.strip_suffix('\n')?.split_once(' ')?;
    name.bytes().all(|byte| byte.is_ascii_alphanumeric()).then_some((name, layout.parse().ok()?))
}
