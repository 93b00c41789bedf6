//! Writing content.

use std::fmt;
use std::io::Read;

use super::{Transaction, WriteOptions};
use crate::base::model::{Content, ContentHash, FileId, Kind, ToVaultPath, VaultPath};
use crate::base::parallel::lock;
use crate::open::Stager;
use crate::read::view::{FileReader, Node};
use crate::storage::content::{Cutter, Piece, Precompressed, prepare};
use crate::storage::rows::FileRecord;
use crate::{Error, Result};

pub(crate) const MAX_TARGET_LEN: usize = 4095;

/// Content that [`Vault::stage`](crate::Vault::stage) has stored, and that no file refers to yet.
/// If this is dropped unused, a later `gc` frees the space.
pub struct Staged {
    pub(crate) stager: Stager,
    pub(crate) content: Content,
}

impl Staged {
    /// The content's hash.
    pub fn hash(&self) -> ContentHash {
        self.content.hash
    }

    /// The content's length.
    pub fn size(&self) -> u64 {
        self.content.size
    }
}

impl fmt::Debug for Staged {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Staged").field("content", &self.content).finish_non_exhaustive()
    }
}

impl Transaction {
    /// Creates a file, with any missing directories above it, or replaces its content.
    pub fn write(&mut self, path: impl ToVaultPath, bytes: impl AsRef<[u8]>) -> Result<()> {
        self.write_with(path, bytes, &WriteOptions::new())
    }

    /// [`write`](Self::write), with options.
    pub fn write_with(
        &mut self,
        path: impl ToVaultPath,
        bytes: impl AsRef<[u8]>,
        options: &WriteOptions,
    ) -> Result<()> {
        self.write_precompressed(&path.to_vault_path()?, (bytes.as_ref(), None), options)
    }

    /// [`write_with`](Self::write_with), which need not compress `bytes` if that was done `ahead`.
    pub(crate) fn write_precompressed(
        &mut self,
        path: &VaultPath,
        (bytes, ahead): (&[u8], Option<Precompressed>),
        options: &WriteOptions,
    ) -> Result<()> {
        self.operation(
            || format!("{} {path}", verb(options)),
            |tx| tx.write_bytes_with(path, (bytes, ahead), options).map(drop),
        )
    }

    /// [`write_with`](Self::write_with), for content that was too large to hold in memory.
    pub fn write_staged(
        &mut self,
        path: impl ToVaultPath,
        staged: Staged,
        options: &WriteOptions,
    ) -> Result<()> {
        let path = path.to_vault_path()?;
        let write = |tx: &mut Self| {
            let existing = options.check(tx, &path)?;
            let splice = tx.splice_for(&path, existing.as_ref(), staged.content.size, options)?;
            tx.adopt(staged.stager)?;
            let content = match splice {
                Some(splice) => {
                    let bytes = FileReader::new(tx.objects().reader(staged.content), path.clone());
                    tx.store_splice(&path, &splice, bytes)?
                }
                None => staged.content,
            };
            tx.put_file(&path, existing, content, options).map(drop)
        };
        self.operation(|| format!("{} {path}", verb(options)), write)
    }

    /// Creates a symlink, with any missing directories above it, or changes its target.
    pub fn symlink(&mut self, path: impl ToVaultPath, target: impl AsRef<[u8]>) -> Result<()> {
        let (path, target) = (path.to_vault_path()?, target.as_ref());
        if target.is_empty() || target.len() > MAX_TARGET_LEN || target.contains(&0) {
            let rule = format!("a symlink's target has 1 to {MAX_TARGET_LEN} bytes, and no NUL");
            return Err(Error::InvalidInput(format!("{path}: {rule}")));
        }
        let link = |tx: &mut Self| {
            let existing = tx.point.find(&path)?;
            if existing.as_ref().is_some_and(|node| node.record.kind != Kind::Symlink) {
                return Err(Error::AlreadyExists(path.clone()));
            }
            let content = tx.store(target, target.len() as u64, None)?;
            tx.put_content(&path, existing, (Kind::Symlink, content), None).map(drop)
        };
        self.operation(|| format!("link {path}"), link)
    }

    pub(super) fn write_bytes(
        &mut self,
        path: &VaultPath,
        bytes: &[u8],
        options: &WriteOptions,
    ) -> Result<FileId> {
        self.write_bytes_with(path, (bytes, None), options)
    }

    fn write_bytes_with(
        &mut self,
        path: &VaultPath,
        (bytes, ahead): (&[u8], Option<Precompressed>),
        options: &WriteOptions,
    ) -> Result<FileId> {
        let existing = options.check(self, path)?;
        let content = match self.splice_for(path, existing.as_ref(), bytes.len() as u64, options)? {
            Some(splice) => self.store_splice(path, &splice, bytes)?,
            None => {
                let previous = existing.as_ref().and_then(|file| file.record.content);
                // An edit may make a delta.
                match ahead.filter(|it| {
                    previous.is_none() && it.dictionary == self.writer.state.dictionary
                }) {
                    Some(Precompressed { piece, .. }) => {
                        let content = Content { hash: piece.hash, size: bytes.len() as u64 };
                        self.piece_sink()(vec![piece]).map(|()| content)?
                    }
                    None => self.store(bytes, bytes.len() as u64, previous)?,
                }
            }
        };
        self.put_file(path, existing, content, options)
    }

    pub(super) fn put_file(
        &mut self,
        path: &VaultPath,
        existing: Option<Node>,
        content: Content,
        options: &WriteOptions,
    ) -> Result<FileId> {
        let id = self.put_content(path, existing, (Kind::File, content), options.mode)?;
        if let Some(modified) = options.modified {
            self.put_entry(id, FileRecord { modified, ..self.point.record(id)? })?;
        }
        Ok(id)
    }

    /// Stores a stream while the writer lock is held. Only the new chunks stay in memory.
    pub(crate) fn store(
        &mut self,
        source: impl Read,
        expected: u64,
        previous: Option<Content>,
    ) -> Result<Content> {
        let mut sink = self.piece_sink();
        Cutter::new(previous).run(source, expected, |pieces, _| sink(pieces))
    }

    /// A function that encodes pieces, and stores them in this transaction.
    pub(super) fn piece_sink(&mut self) -> impl FnMut(Vec<Piece>) -> Result<()> {
        let objects = self.objects();
        let dictionary = objects.current_dictionary(self.writer.state.dictionary);
        lock(&self.store.last_dictionary).clone_from(&dictionary);
        // A delta is not worth keeping every writer waiting for its base.
        let nearby = self.objects().without_requests();
        move |mut pieces| {
            prepare(&nearby, dictionary.as_deref(), None, &mut pieces)?;
            let stored = self.ledger.store(&mut self.writer, &objects, pieces);
            self.broken |= stored.is_err();
            stored
        }
    }

    /// Gives stored content to `existing`, or to a new entry at `path`. The same content again
    /// leaves the mtime alone.
    pub(super) fn put_content(
        &mut self,
        path: &VaultPath,
        existing: Option<Node>,
        (kind, content): (Kind, Content),
        mode: Option<u32>,
    ) -> Result<FileId> {
        let body = (kind, Some(content));
        let (id, record) = match existing {
            Some(Node { id, record, .. }) if record.body() == body => {
                self.claim_unchanged([id].into_iter())?;
                (id, record)
            }
            Some(Node { id, record, .. }) => {
                let mode = if record.kind == kind { record.mode } else { kind.default_mode() };
                (id, FileRecord { modified: self.now, ..record.edited(body, mode) })
            }
            None => {
                let (dir, name) = path.split().ok_or(Error::IsRoot)?;
                let parent = self.ensure_directory(&dir)?;
                self.new_entry((parent, name), body)
            }
        };
        let mode = mode.unwrap_or(record.mode);
        self.put_entry(id, record.edited(body, mode)).map(|()| id)
    }
}

fn verb(options: &WriteOptions) -> &'static str {
    match options.offset {
        Some(_) => "write into",
        None if options.append => "append to",
        None => "write",
    }
}
