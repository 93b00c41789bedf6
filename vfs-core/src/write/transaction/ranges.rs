//! Changing part of a file: an append, a ranged write or a truncate.

use std::io::{self, Read};

use super::{Transaction, WriteOptions};
use crate::base::limits::MAX_HOLE;
use crate::base::model::{Content, ToVaultPath, VaultPath};
use crate::read::view::Node;
use crate::storage::content::Splice;
use crate::{Error, Result};

impl Transaction {
    /// Shortens an existing file to `size` bytes, or extends it with up to 64 GiB of zeros. It costs
    /// what a [ranged write](WriteOptions::offset) does. `options` may give a compare-and-swap and a
    /// mode.
    pub fn truncate(
        &mut self,
        path: impl ToVaultPath,
        size: u64,
        options: &WriteOptions,
    ) -> Result<()> {
        let path = path.to_vault_path()?;
        if options.is_partial() {
            let problem = "a truncate can neither append nor start at an offset";
            return Err(Error::InvalidInput(format!("{path}: {problem}")));
        }
        let truncate = |tx: &mut Self| {
            let file = options.check(tx, &path)?.ok_or_else(|| Error::NotFound(path.clone()))?;
            let old = tx.content_of(&file)?;
            check_hole(&path, old.size, size)?;
            let splice = Splice { old: Some(old), range: size..size, truncates: true };
            let content = tx.store_splice(&path, &splice, io::empty())?;
            tx.put_file(&path, Some(file), content, options).map(drop)
        };
        self.operation(|| format!("truncate {path}"), truncate)
    }

    /// What a write of `len` bytes does to `file`. `None` if those bytes are the whole new content.
    pub(super) fn splice_for(
        &self,
        path: &VaultPath,
        file: Option<&Node>,
        len: u64,
        options: &WriteOptions,
    ) -> Result<Option<Splice>> {
        if !options.is_partial() {
            return Ok(None);
        }
        let old = file.map(|file| self.content_of(file)).transpose()?;
        let size = old.map_or(0, |old| old.size);
        // As with `pwrite`, no bytes make no gap.
        let start = options.offset.filter(|_| len > 0).unwrap_or(size);
        check_hole(path, size, start)?;
        let splice = Splice { old, range: start..start.saturating_add(len), truncates: false };
        Ok((old.is_some() || start > 0).then_some(splice))
    }

    pub(super) fn store_splice(
        &mut self,
        path: &VaultPath,
        splice: &Splice,
        bytes: impl Read,
    ) -> Result<Content> {
        if let Some(old) = splice.old.filter(|old| splice.range == (old.size..old.size)) {
            return Ok(old);
        }
        let objects = self.objects();
        splice.run(&objects, bytes, self.piece_sink()).map_err(|error| error.at(path))
    }
}

fn check_hole(path: &VaultPath, size: u64, start: u64) -> Result<()> {
    match start.saturating_sub(size) {
        ..=MAX_HOLE => Ok(()),
        hole => Err(Error::InvalidInput(format!(
            "{path}: that would add {hole} zeros, which is past the limit of 64 GiB"
        ))),
    }
}
