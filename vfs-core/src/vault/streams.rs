//! Writing content of any size, in bounded memory and without blocking other writers.

use std::fmt;
use std::io::{self, Read, Write};

use super::Vault;
use super::everyday::LARGEST_DIRECT_WRITE;
use crate::base::model::{Content, ToVaultPath, VaultPath};
use crate::base::progress::Phase;
use crate::open::{Stager, retrying};
use crate::storage::content::Cutter;
use crate::write::transaction::{Receipt, Staged, WriteOptions};
use crate::{Error, Result};

impl Vault {
    /// Writes a file from a stream.
    pub fn write_from(
        &self,
        path: impl ToVaultPath,
        mut source: impl Read,
        options: &WriteOptions,
    ) -> Result<Receipt> {
        let path = path.to_vault_path()?;
        let (previous, mut start) = (self.check_write(&path, options)?, Vec::new());
        // Staging would store a part of a file as a content of its own, which then is garbage.
        if options.is_partial() {
            source.by_ref().take(LARGEST_DIRECT_WRITE as u64 + 1).read_to_end(&mut start)?;
            if start.len() <= LARGEST_DIRECT_WRITE {
                let meter = self.context.observer.start(Phase::Storing, None, None);
                meter.advance(0, start.len() as u64)?;
                return self.write_with(&path, start, options);
            }
        }
        let staged = self.stage_over(start.as_slice().chain(source), previous)?;
        self.commit_staged(&path, staged, options)
    }

    /// A file to write to. Nothing changes until it is [committed](FileWriter::commit).
    pub fn writer(&self, path: impl ToVaultPath, options: &WriteOptions) -> Result<FileWriter> {
        let path = path.to_vault_path()?;
        let cutter = Cutter::new(self.check_write(&path, options)?);
        let stager = Some(Stager::new(self.connection.clone()));
        Ok(FileWriter { vault: self.clone(), path, options: options.clone(), cutter, stager })
    }

    /// Stores a stream for [`Transaction::write_staged`](crate::Transaction::write_staged), so that
    /// one commit can hold several large files. Call it before that transaction begins.
    pub fn stage(&self, source: impl Read) -> Result<Staged> {
        self.stage_over(source, None)
    }

    fn stage_over(&self, source: impl Read, previous: Option<Content>) -> Result<Staged> {
        let meter = self.context.observer.start(Phase::Storing, None, None);
        let mut stager = Stager::new(self.connection.clone());
        let content = Cutter::new(previous).run(source, 0, |pieces, len| {
            stager.encode_and_add(pieces)?;
            meter.advance(0, len)
        })?;
        stager.finish_uploads().map(|()| Staged { stager, content })
    }

    /// Commits staged content to `path`. A shared vault retries after a lost connection. The stream
    /// cannot be read again, so each attempt gets a clone of the stager.
    fn commit_staged(
        &self,
        path: &VaultPath,
        staged: Staged,
        options: &WriteOptions,
    ) -> Result<Receipt> {
        let write = |staged| self.transaction(|tx| tx.write_staged(path, staged, options));
        if self.connection.store()?.config.url.is_none() {
            return write(staged);
        }
        retrying(|| write(Staged { stager: staged.stager.clone(), content: staged.content }))
    }

    /// Checks the write's preconditions before any of the stream is read, so that it fails early.
    /// Returns the content that the write would replace, as a base for deltas.
    fn check_write(&self, path: &VaultPath, options: &WriteOptions) -> Result<Option<Content>> {
        let check = || {
            let view = self.view()?;
            self.context.check(view.session()).and_then(|()| options.check(&view, path))
        };
        match retrying(check) {
            Ok(existing) => {
                Ok(existing.and_then(|file| file.record.content).filter(|_| !options.is_partial()))
            }
            // This may be a retry, which is checked later against the view that its first attempt
            // saw.
            Err(_) if self.context.request.is_some() => Ok(None),
            Err(error) => Err(error),
        }
    }
}

/// A writer of a file's new content. If it is dropped without a commit, the file is unchanged.
pub struct FileWriter {
    vault: Vault,
    path: VaultPath,
    options: WriteOptions,
    cutter: Cutter,
    /// `None` after a failed write: part of the content is lost, so it must not be committed.
    stager: Option<Stager>,
}

impl FileWriter {
    /// Makes what was written the file's content.
    pub fn commit(self) -> Result<Receipt> {
        let (vault, path, options) = (self.vault.clone(), self.path.clone(), self.options.clone());
        vault.commit_staged(&path, self.into_staged()?, &options)
    }

    /// Ends the content without a commit, for
    /// [`Transaction::write_staged`](crate::Transaction::write_staged). Call it before that
    /// transaction begins.
    pub fn into_staged(self) -> Result<Staged> {
        let (mut stager, mut pieces) = (self.stager.ok_or(Error::Spoiled)?, Vec::new());
        let content = self.cutter.finish(&mut pieces);
        stager.encode_and_add(pieces)?;
        stager.finish_uploads().map(|()| Staged { stager, content })
    }
}

impl Write for FileWriter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let (mut stager, mut pieces) = (self.stager.take().ok_or(Error::Spoiled)?, Vec::new());
        let taken = self.cutter.push(bytes, &mut pieces);
        stager.encode_and_add(pieces)?;
        self.stager = Some(stager);
        Ok(taken)
    }

    /// Does nothing: only [`commit`](FileWriter::commit) makes anything durable.
    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl fmt::Debug for FileWriter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FileWriter").field("path", &self.path).finish_non_exhaustive()
    }
}
