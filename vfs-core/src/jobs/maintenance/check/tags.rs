//! Whether a branch's `file_tags` and `tag_files` agree. Where they differ, the later row wins.

use super::tree::Tree;
use crate::Result;
use crate::base::model::{FileId, Label, Seq};
use crate::storage::rows::TagRecord;
use crate::storage::rows::schema::{FILE_TAGS, TAG_FILES, TAGS};

impl Tree<'_, '_> {
    pub(super) fn check_tags(&mut self) -> Result<()> {
        self.each_key(FILE_TAGS.current, |tree, (id, tag), since| tree.check_tag(id, tag, since))?;
        self.each_key(TAG_FILES.current, |tree, (tag, id), since| tree.check_tag(id, tag, since))
    }

    /// `since` is the seq of the row or tombstone that this branch has in one of the two
    /// collections.
    fn check_tag(&mut self, id: FileId, tag: Label, since: Seq) -> Result<()> {
        let (by_id, by_tag) = ((id, tag.clone()), (tag.clone(), id));
        let time = self.audit.actual.last_time;
        match (self.head.get_dated(&FILE_TAGS, &by_id)?, self.head.get_dated(&TAG_FILES, &by_tag)?)
        {
            (Some(_), Some(_)) if self.head.get(&TAGS, &tag)?.is_none() => {
                self.report(id, format!("its tag `{tag}` is not defined"));
                return self.put(
                    &TAGS,
                    &tag,
                    since,
                    Some(&TagRecord { color: None, created: time }),
                );
            }
            (Some(_), Some(_)) | (None, None) => return Ok(()),
            (Some(row), None) if row.since < since => self.put(&FILE_TAGS, &by_id, since, None)?,
            (None, Some(row)) if row.since < since => self.put(&TAG_FILES, &by_tag, since, None)?,
            (Some(_), None) => self.put(&TAG_FILES, &by_tag, since, Some(&()))?,
            (None, Some(_)) => self.put(&FILE_TAGS, &by_id, since, Some(&time))?,
        }
        self.report(id, format!("a record of its tag `{tag}` is missing"));
        Ok(())
    }
}
