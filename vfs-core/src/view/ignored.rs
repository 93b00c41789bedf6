//! What the `.gitignore` files of one view match.

use std::collections::HashMap;

use super::{FileReader, View};
use crate::Result;
use crate::gitignore::{FILE_NAME, IgnoreRules};
use crate::model::{Kind, VaultPath};

pub(crate) struct Ignored<'a> {
    view: &'a View,
    /// The rules inside each directory that has been met.
    rules: HashMap<VaultPath, IgnoreRules>,
}

impl<'a> Ignored<'a> {
    pub(crate) fn new(view: &'a View) -> Self {
        Self { view, rules: HashMap::new() }
    }

    /// A `.gitignore` that matches itself does not count: without it, nothing could tell later
    /// what was ignored beside it.
    pub(crate) fn matches(&mut self, path: &VaultPath, is_dir: bool) -> Result<bool> {
        let (mut reached, mut rules) = (VaultPath::root(), IgnoreRules::default());
        for name in path.steps() {
            rules = self.inside(&reached, rules)?;
            reached.descend(&name);
            let is_dir = is_dir || reached != *path;
            if (is_dir || name.as_bytes() != FILE_NAME.as_bytes())
                && rules.matches(&reached.as_bytes()[1..], is_dir)
            {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn inside(&mut self, dir: &VaultPath, mut rules: IgnoreRules) -> Result<IgnoreRules> {
        if let Some(known) = self.rules.get(dir) {
            return Ok(known.clone());
        }
        let file = dir.join(FILE_NAME).ok().map(|path| self.view.point.find(&path)).transpose()?;
        if let Some(file) = file.flatten().filter(|file| file.record.kind == Kind::File) {
            let content = self.view.objects().reader(self.view.content_of(&file)?);
            rules = rules.with_file(FileReader::new(content, file.path), &dir.as_bytes()[1..])?;
        }
        self.rules.insert(dir.clone(), rules.clone());
        Ok(rules)
    }
}
