//! The indexes in this build, by name.

use std::path::Path;
use std::sync::Arc;

use super::Index;
use super::exact::ExactIndex;
use crate::{Result, SearchIndex};

/// A kind of index that can be opened by its name.
#[derive(Debug)]
#[non_exhaustive]
pub struct IndexEngine {
    /// The engine's name, which is also that of its cargo feature.
    pub name: &'static str,
    open: fn(&Path) -> Result<Index>,
}

static BUILT_IN: &[IndexEngine] = &[
    #[cfg(feature = "fts5")]
    IndexEngine { name: "fts5", open: super::fts5::open },
    #[cfg(feature = "tantivy")]
    IndexEngine { name: "tantivy", open: super::tantivy::open },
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
        Ok(Arc::new(ExactIndex { index: (self.open)(dir)? }))
    }

    /// Like [`open`](Self::open), for a vault. No promise covers it.
    #[doc(hidden)]
    pub fn open_internal(&self, dir: &Path) -> Result<Index> {
        (self.open)(dir)
    }
}
