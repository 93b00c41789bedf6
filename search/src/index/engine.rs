//! The indexes in this build, by name.

use std::path::Path;
use std::sync::Arc;

use crate::{Result, SearchIndex};

/// A kind of index that can be opened by its name.
#[derive(Debug)]
#[non_exhaustive]
pub struct IndexEngine {
    /// The engine's name, which is also that of its cargo feature.
    pub name: &'static str,
    open: fn(&Path) -> Result<Arc<dyn SearchIndex>>,
}

static BUILT_IN: &[IndexEngine] = &[
    #[cfg(feature = "fts5")]
    IndexEngine { name: "fts5", open: |dir| Ok(Arc::new(crate::Fts5Index::open(dir)?)) },
    #[cfg(feature = "tantivy")]
    IndexEngine { name: "tantivy", open: |dir| Ok(Arc::new(crate::TantivyIndex::open(dir)?)) },
];

impl IndexEngine {
    /// Every engine in this build.
    pub fn built_in() -> &'static [IndexEngine] {
        BUILT_IN
    }

    /// The engine called `name`, if this build has it.
    pub fn named(name: &str) -> Option<&'static IndexEngine> {
        BUILT_IN.iter().find(|engine| engine.name == name)
    }

    /// Opens the index in `dir`, which must hold nothing else. Both are created if they are
    /// missing.
    pub fn open(&self, dir: &Path) -> Result<Arc<dyn SearchIndex>> {
        (self.open)(dir)
    }
}
