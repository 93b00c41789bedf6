//! What the `.gitignore` files of one view match.

use super::{FileReader, View};
use crate::Result;
use crate::base::gitignore::{FILE_NAME, TreeRules};
use crate::base::model::{Kind, VaultPath};

pub(crate) struct Ignored<'a> {
    view: &'a View,
    rules: TreeRules,
}

impl<'a> Ignored<'a> {
    pub(crate) fn new(view: &'a View) -> Self {
        Self { view, rules: TreeRules::default() }
    }

    /// Whether `path` is ignored. A `.gitignore` file is ignored only if its directory is, even if
    /// it matches itself: were it dropped, nothing could later tell which of its siblings were
    /// ignored.
    pub(crate) fn matches(&mut self, path: &VaultPath, is_dir: bool) -> Result<bool> {
        let view = self.view;
        let open = |path: &VaultPath| {
            let Some(file) = view.point.find(path)?.filter(|it| it.record.kind == Kind::File)
            else {
                return Ok(None);
            };
            Ok(Some(FileReader::new(view.objects().reader(view.content_of(&file)?), file.path)))
        };
        match path.split() {
            Some((dir, name)) if !is_dir && name.as_bytes() == FILE_NAME.as_bytes() => {
                self.rules.matches(&dir, true, open)
            }
            _ => self.rules.matches(path, is_dir, open),
        }
    }
}
