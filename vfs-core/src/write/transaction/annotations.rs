//! Changing tags and metadata.

use super::Transaction;
use crate::base::model::{FileId, Label, Namespace, ToVaultPath};
use crate::read::view::{Color, existing_label};
use crate::storage::rows::TagRecord;
use crate::storage::rows::schema::{FILE_META, FILE_TAGS, TAG_FILES, TAGS};
use crate::{Error, Result};

const MAX_META_LEN: usize = 1 << 20;
/// The longest value that Linux takes for an extended attribute.
const MAX_XATTR_LEN: usize = 64 << 10;

impl Transaction {
    /// Gives an entry a tag, which is defined on first use. Returns whether the entry lacked it.
    pub fn tag(&mut self, path: impl ToVaultPath, tag: &str) -> Result<bool> {
        let (tag, node) = (self.tag_label(tag)?, self.point.locate(&path.to_vault_path()?)?);
        let summary = || format!("tag {} with {tag}", node.path);
        self.operation(summary, |tx| tx.attach_tag(node.id, &tag, tx.now))
    }

    /// Takes a tag off an entry. Returns whether the entry had it.
    pub fn untag(&mut self, path: impl ToVaultPath, tag: &str) -> Result<bool> {
        let (tag, node) = (self.tag_label(tag)?, self.point.locate(&path.to_vault_path()?)?);
        let had_it = self.point.get(&FILE_TAGS, &(node.id, tag.clone()))?.is_some();
        let untag = |tx: &mut Self| Ok(had_it.then(|| tx.detach_tag(node.id, &tag)).is_some());
        self.operation(|| format!("untag {tag} from {}", node.path), untag)
    }

    /// Renames a tag on every entry that has it.
    pub fn rename_tag(&mut self, old: &str, new: &str) -> Result<()> {
        let ((old, record), new) = (self.defined_tag(old)?, Label::new("tag", new)?);
        if self.tag_label(new.as_str())? != old && self.defined_tag(new.as_str()).is_ok() {
            return Err(Error::NameTaken { what: Namespace::Tag, name: new.into() });
        }
        let rename = |tx: &mut Self| {
            let tagged = tx.tagged(&old)?;
            tx.edit().delete(&TAGS, &old);
            tx.edit().put(&TAGS, &new, &record)?;
            tagged.into_iter().try_for_each(|id| {
                let since = tx.point.get(&FILE_TAGS, &(id, old.clone()))?.unwrap_or(tx.now);
                tx.detach_tag(id, &old);
                tx.attach_tag(id, &new, since).map(drop)
            })
        };
        self.operation(|| format!("rename tag {old} to {new}"), rename)
    }

    /// Takes a tag off every entry, and forgets it. Returns how many entries had it.
    pub fn delete_tag(&mut self, tag: &str) -> Result<u64> {
        let (tag, _) = self.defined_tag(tag)?;
        let delete = |tx: &mut Self| {
            let tagged = tx.tagged(&tag)?;
            tagged.iter().for_each(|&id| tx.detach_tag(id, &tag));
            tx.edit().delete(&TAGS, &tag);
            Ok(tagged.len() as u64)
        };
        self.operation(|| format!("delete tag {tag}"), delete)
    }

    /// Sets or clears the colour of a tag that exists.
    pub fn set_tag_color(&mut self, tag: &str, color: Option<Color>) -> Result<()> {
        let (tag, record) = self.defined_tag(tag)?;
        let record = TagRecord { color: color.map(|color| color.0), ..record };
        self.operation(|| format!("colour tag {tag}"), |tx| tx.edit().put(&TAGS, &tag, &record))
    }

    /// Sets one key of an entry's metadata to any text of up to 1 MiB.
    pub fn set_meta(&mut self, path: impl ToVaultPath, key: &str, value: &str) -> Result<()> {
        let node = self.point.locate(&path.to_vault_path()?)?;
        let slot = (node.id, self.meta_key(node.id, key)?.unwrap_or(Label::new("key", key)?));
        if value.len() > MAX_META_LEN {
            let problem = format!("the value of `{key}` is longer than the limit of 1 MiB");
            return Err(Error::InvalidInput(format!("{}: {problem}", node.path)));
        }
        let set = |tx: &mut Self| {
            tx.update_xattr_of(&slot, Some(value))?;
            tx.edit().put(&FILE_META, &slot, &value.to_owned())
        };
        self.operation(|| format!("set {key} on {}", node.path), set)
    }

    /// Removes one key of an entry's metadata. Returns whether the entry had it.
    pub fn remove_meta(&mut self, path: impl ToVaultPath, key: &str) -> Result<bool> {
        let node = self.point.locate(&path.to_vault_path()?)?;
        let stored = self.meta_key(node.id, key)?;
        let remove = |tx: &mut Self| {
            let Some(slot) = stored.map(|key| (node.id, key)) else { return Ok(false) };
            tx.update_xattr_of(&slot, None)?;
            tx.edit().delete(&FILE_META, &slot);
            Ok(true)
        };
        self.operation(|| format!("remove {key} from {}", node.path), remove)
    }

    /// The tag that `name` means: an existing one in either Unicode normal form, or else a new one.
    pub(crate) fn tag_label(&self, name: &str) -> Result<Label> {
        let label = Label::new("tag", name)?;
        let defined = existing_label(&label, |tag| Ok(self.point.get(&TAGS, tag)?.is_some()))?;
        Ok(defined.unwrap_or(label))
    }

    /// A mount stores `user.KEY` both as metadata and as an extended attribute. This keeps the two equal,
    /// except in a hard link, which a change to its attributes would part from its other names.
    fn update_xattr_of(&mut self, slot: &(FileId, Label), value: Option<&str>) -> Result<()> {
        let (mut record, name) =
            (self.point.record(slot.0)?, format!("user.{}", slot.1).into_bytes());
        let Some(old) = record.attributes.xattr(&name) else { return Ok(()) };
        let is_copy = self.point.get(&FILE_META, slot)?.is_some_and(|meta| meta.as_bytes() == old);
        if !is_copy || record.attributes.hard_link().is_some() {
            return Ok(());
        }
        let value = value.map(str::as_bytes).filter(|value| value.len() <= MAX_XATTR_LEN);
        record.attributes.put_xattr(&name, value);
        if record.attributes.fault().is_some() {
            record.attributes.put_xattr(&name, None);
        }
        self.put_entry(slot.0, record)
    }

    fn defined_tag(&self, name: &str) -> Result<(Label, TagRecord)> {
        let label = self.tag_label(name)?;
        let record =
            self.point.get(&TAGS, &label)?.ok_or_else(|| Error::unknown(Namespace::Tag, name))?;
        Ok((label, record))
    }

    fn tagged(&self, tag: &Label) -> Result<Vec<FileId>> {
        self.point.rows(&TAG_FILES, tag).map(|row| Ok(row?.0.1)).collect()
    }

    fn meta_key(&self, id: FileId, key: &str) -> Result<Option<Label>> {
        let exists = |key: &Label| Ok(self.point.get(&FILE_META, &(id, key.clone()))?.is_some());
        existing_label(&Label::new("key", key)?, exists)
    }
}
