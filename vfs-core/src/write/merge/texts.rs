//! The texts that a merge reads, and those that it makes.

use std::cell::RefCell;
use std::collections::HashMap;

use crate::Result;
use crate::base::model::{Content, Kind};
use crate::read::history::MAX_TEXT_LEN;
use crate::storage::content::Objects;
use crate::storage::rows::FileRecord;

/// Whether these bytes can be merged by line.
pub(crate) fn is_mergeable(bytes: &[u8]) -> bool {
    bytes.len() as u64 <= MAX_TEXT_LEN && vfs_search::is_text(bytes) && !bytes.contains(&0)
}

/// A merged text stays in memory, and is stored only if it is part of the result.
pub(super) struct Texts {
    pub objects: Objects,
    made: RefCell<HashMap<Content, Vec<u8>>>,
}

impl Texts {
    pub(super) fn new(objects: Objects) -> Self {
        Self { objects, made: RefCell::default() }
    }

    /// A file's bytes, if they can be merged by line.
    pub(super) fn of(&self, record: &FileRecord) -> Result<Option<Vec<u8>>> {
        let is_file = record.kind == Kind::File && record.size() <= MAX_TEXT_LEN;
        let Some(content) = record.content.filter(|_| is_file) else { return Ok(None) };
        let made = self.made.borrow().get(&content).cloned();
        match made.map_or_else(|| self.objects.read(content), Ok) {
            Ok(bytes) => Ok(Some(bytes).filter(|bytes| is_mergeable(bytes))),
            // If the branch was created after a prune, the base's content may be gone.
            Err(error) if error.is_loss() => Ok(None),
            Err(error) => Err(error),
        }
    }

    /// Gives `record` these bytes.
    pub(super) fn put(&self, record: &mut FileRecord, bytes: Vec<u8>) {
        let content = Content::of(&bytes);
        self.made.borrow_mut().insert(content, bytes);
        let mode = if record.kind == Kind::File { record.mode } else { Kind::File.default_mode() };
        *record = record.clone().edited((Kind::File, Some(content)), mode);
    }

    /// Takes out the bytes of a content that the merge made.
    pub(super) fn take(&self, content: Content) -> Option<Vec<u8>> {
        self.made.borrow_mut().remove(&content)
    }
}
