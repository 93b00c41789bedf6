//! The primitive edits that every operation is made of. They keep `paths`, `tag_files` and version
//! numbers consistent, in whatever order they are applied. The caller must make sure that the
//! entries still form a tree.

use super::Transaction;
use crate::Result;
use crate::base::model::{Content, FileId, GlobalId, Kind, Label, Name, Time, Version};
use crate::read::view::Annotations;
use crate::storage::rows::schema::{FILE_META, FILE_TAGS, FILES, PATHS, TAG_FILES, TAGS, VERSIONS};
use crate::storage::rows::{FileRecord, TagRecord};

impl Transaction {
    /// An id and a record for an entry that [`put_entry`](Self::put_entry) is about to add.
    pub(crate) fn new_entry(
        &mut self,
        (parent, name): (FileId, Name),
        (kind, content): (Kind, Option<Content>),
    ) -> (FileId, FileRecord) {
        let (id, global_id) = self.new_ids();
        let (version, mode, now) = (Version::NONE, kind.default_mode(), self.now);
        let record = FileRecord {
            global_id,
            parent,
            name,
            kind,
            content,
            version,
            mode,
            created: now,
            modified: now,
            attributes: Default::default(),
        };
        (id, record)
    }

    pub(crate) fn new_ids(&mut self) -> (FileId, GlobalId) {
        let id = self.writer.state.next_file;
        self.writer.state.next_file = id.next();
        (id, self.new_global_id())
    }

    pub(super) fn new_global_id(&mut self) -> GlobalId {
        self.next_global_id = self.next_global_id.next();
        self.next_global_id
    }

    /// Adds, changes or moves an entry. Its version number is set here, by whether its content
    /// changed.
    pub(crate) fn put_entry(&mut self, id: FileId, mut record: FileRecord) -> Result<()> {
        let base = self.view.point.base();
        record.version = match base.get(&FILES, &id)? {
            _ if record.is_dir() => Version::NONE,
            Some(committed) if committed.body() == record.body() => committed.version,
            Some(committed) => committed.version.next(),
            None if self.point.is_new(id) => Version::NONE.next(),
            None => {
                let last = base.rows_backward(&VERSIONS, &id).next().transpose()?;
                last.map_or(Version::NONE, |((_, version), _)| version).next()
            }
        };
        let current = self.view.point.get(&FILES, &id)?;
        if current.as_ref() == Some(&record) {
            return Ok(());
        }
        if current.as_ref().is_none_or(|current| current.place() != record.place()) {
            current.iter().try_for_each(|current| self.vacate(id, current))?;
            self.edit().put(&PATHS, &record.place(), &id)?;
        }
        if current.is_some_and(|current| current.body() != record.body()) {
            self.origins.remove(&id);
        }
        self.edit().put(&FILES, &id, &record)
    }

    /// Removes one entry, with its tags and metadata.
    pub(crate) fn delete_entry(&mut self, id: FileId, record: &FileRecord) -> Result<()> {
        self.vacate(id, record)?;
        self.edit().delete(&FILES, &id);
        self.put_annotations(id, &Annotations::default())
    }

    /// Gives an entry exactly these tags and this metadata.
    pub(crate) fn put_annotations(&mut self, id: FileId, wanted: &Annotations) -> Result<()> {
        let current = self.view.point.annotations(id)?;
        for tag in current.tags.keys().filter(|tag| !wanted.tags.contains_key(tag)) {
            self.detach_tag(id, tag);
        }
        for (tag, time) in wanted.tags.iter().filter(|(tag, _)| !current.tags.contains_key(tag)) {
            self.attach_tag(id, tag, *time)?;
        }
        for key in current.meta.keys().filter(|key| !wanted.meta.contains_key(key)) {
            self.edit().delete(&FILE_META, &(id, key.clone()));
        }
        for (key, value) in &wanted.meta {
            if current.meta.get(key) != Some(value) {
                self.edit().put(&FILE_META, &(id, key.clone()), value)?;
            }
        }
        Ok(())
    }

    /// Defines the tag if it is new. Returns whether the entry lacked it.
    pub(crate) fn attach_tag(&mut self, id: FileId, tag: &Label, time: Time) -> Result<bool> {
        let key = (id, tag.clone());
        if self.view.point.get(&FILE_TAGS, &key)?.is_some() {
            return Ok(false);
        }
        if self.view.point.get(&TAGS, tag)?.is_none() {
            self.edit().put(&TAGS, tag, &TagRecord { color: None, created: time })?;
        }
        self.edit().put(&FILE_TAGS, &key, &time)?;
        self.edit().put(&TAG_FILES, &(key.1, id), &()).map(|()| true)
    }

    pub(super) fn detach_tag(&mut self, id: FileId, tag: &Label) {
        self.edit().delete(&FILE_TAGS, &(id, tag.clone()));
        self.edit().delete(&TAG_FILES, &(tag.clone(), id));
    }

    /// Frees an entry's name, unless another entry has just taken it.
    fn vacate(&mut self, id: FileId, record: &FileRecord) -> Result<()> {
        let place = record.place();
        if self.view.point.get(&PATHS, &place)? == Some(id) {
            self.edit().delete(&PATHS, &place);
        }
        Ok(())
    }
}
