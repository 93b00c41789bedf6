//! Guessing what a file holds.

use super::View;
use crate::Result;
use crate::base::model::{Kind, ToVaultPath};

impl View {
    /// An entry's media type, such as `text/markdown`, from its first bytes and then its name.
    pub fn content_type(&self, path: impl ToVaultPath) -> Result<String> {
        let node = self.point.locate(&path.to_vault_path()?)?;
        let head = match node.record.kind {
            Kind::Directory => return Ok("inode/directory".into()),
            Kind::Symlink => return Ok("inode/symlink".into()),
            Kind::Fifo => return Ok("inode/fifo".into()),
            Kind::Socket => return Ok("inode/socket".into()),
            Kind::CharDevice => return Ok("inode/chardevice".into()),
            Kind::BlockDevice => return Ok("inode/blockdevice".into()),
            Kind::File => self
                .objects()
                .read_start(self.content_of(&node)?, vfs_search::SNIFF_LEN as u64)
                .map_err(|error| error.at(&node.path))?,
        };
        Ok(guess(node.record.name.as_bytes(), &head).into())
    }
}

/// `head` is the file's first [`SNIFF_LEN`](vfs_search::SNIFF_LEN) bytes.
pub(super) fn guess(name: &[u8], head: &[u8]) -> &'static str {
    let name = String::from_utf8_lossy(name);
    let by_name = mime_guess::from_path(name.as_ref()).iter_raw();
    let by_bytes = || infer::get(head).map(|found| found.mime_type());
    if vfs_search::is_text(head) {
        // Short signatures such as `BM` also start ordinary sentences.
        let by_bytes =
            || by_bytes().filter(|found| is_textual(found) || *found == "application/pdf");
        by_name
            .into_iter()
            .find(|found| is_textual(found))
            .or_else(by_bytes)
            .unwrap_or("text/plain")
    } else {
        let by_name = by_name.into_iter().find(|found| !is_textual(found));
        by_bytes().or(by_name).unwrap_or("application/octet-stream")
    }
}

fn is_textual(media_type: &str) -> bool {
    const ENDINGS: [&str; 9] =
        ["json", "xml", "javascript", "yaml", "toml", "-sh", "sql", "rtf", "postscript"];
    media_type.starts_with("text/") || ENDINGS.iter().any(|ending| media_type.ends_with(ending))
}
